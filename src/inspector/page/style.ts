export const STYLE = `
:root {
  color-scheme: light dark;
  --page: #f6f4f0; --card: #fff; --edge: #e6e1d8; --soft: #f1eee8; --text: #231f1a; --muted: #6f675c;
  --hits: #0d8a72; --sent: #cf7213; --plain: #7a86a8; --good: #0a725e; --warn: #9c5208; --bad: #bb2f2f; --keyword: #4a5ba8;
  --mono: ui-monospace, 'SF Mono', Menlo, Consolas, 'DejaVu Sans Mono', monospace;
}
@media (prefers-color-scheme: dark) {
  :root {
    --page: #141312; --card: #1e1c1a; --edge: #33302c; --soft: #2a2724; --text: #ede8e1; --muted: #a39a8e;
    --hits: #3fcfae; --sent: #f2a549; --plain: #8f9cc4; --good: #5ad8ba; --warn: #f2b162; --bad: #ff8b84; --keyword: #a3b3f5;
  }
}
* { box-sizing: border-box; margin: 0; }
[hidden] { display: none !important; }
body {
  max-width: 1360px; margin: auto; padding: 20px 28px 28px; background: var(--page); color: var(--text);
  font: 14px/1.45 Inter, system-ui, -apple-system, 'Segoe UI', Roboto, sans-serif; font-variant-numeric: tabular-nums;
}
h1 { font-size: 20px; letter-spacing: -0.02em; }
h1 span { font-weight: 400; color: var(--muted); }
h2 { font-size: 15px; font-weight: 600; }
b { font-weight: 600; }
code { font: 12.5px/1.5 var(--mono); overflow-wrap: anywhere; }
code em { font-style: normal; color: var(--keyword); }
button, input { font: inherit; color: inherit; background: var(--card); border: 1px solid var(--edge); border-radius: 7px; padding: 5px 12px; }
button { cursor: pointer; font-size: 13px; white-space: nowrap; }
button:hover { background: var(--soft); }
button:disabled { opacity: 0.45; cursor: default; }
:focus-visible { outline: 2px solid var(--keyword); outline-offset: 1px; }
.muted, .empty, #about, .title p { color: var(--muted); }
.empty { padding: 36px 0; text-align: center; }

header { display: flex; flex-wrap: wrap; align-items: center; gap: 12px; margin-bottom: 18px; }
header svg { width: 32px; height: 32px; }
#about { margin-left: auto; font-size: 13px; }
#problem { margin-bottom: 14px; padding: 10px 16px; border: 1px solid; border-radius: 10px; color: var(--bad); }
#login { display: grid; gap: 10px; max-width: 340px; margin: 14vh auto; }

main { display: grid; grid-template-columns: repeat(5, minmax(0, 1fr)); gap: 14px; }
main > section { grid-column: 1 / -1; }
.card { padding: 14px 18px; background: var(--card); border: 1px solid var(--edge); border-radius: 12px; }
.title { display: flex; flex-wrap: wrap; align-items: center; gap: 8px; min-height: 28px; margin-bottom: 8px; }
.title h2 { margin-right: auto; }
.title p { font-size: 12.5px; }
#tiles { display: grid; grid-template-columns: repeat(auto-fit, minmax(170px, 1fr)); gap: 14px; }
@media (min-width: 1000px) {
  main > :nth-child(2) { grid-column: span 3; }
  main > :nth-child(3) { grid-column: span 2; }
}

.tile { display: flex; flex-direction: column; }
.tile h2 { font-size: 13px; font-weight: 500; color: var(--muted); }
.tile strong { display: block; margin-bottom: 4px; font-size: 27px; font-weight: 600; letter-spacing: -0.02em; }
.tile p { display: flex; flex: 1; flex-direction: column; font-size: 12.5px; color: var(--muted); }
.tile .meter { margin: auto 0 5px; }
.tile .figure:has(+ .meter) { margin-bottom: 8px; }
.figure { display: flex; flex-wrap: wrap; gap: 0 10px; }
.figure span { white-space: nowrap; }
.figure b { margin-left: auto; font-weight: 500; color: var(--text); text-align: right; overflow-wrap: anywhere; }
.state { font-size: 22px; }
.state::before { content: ''; display: inline-block; width: 10px; height: 10px; margin: 0 9px 2px 0; border-radius: 50%; background: currentColor; }
.good { color: var(--good); } .warn { color: var(--warn); } .bad { color: var(--bad); } .off { color: var(--muted); }
.badge { margin-left: 8px; padding: 2px 8px; border-radius: 99px; font-size: 11.5px; font-weight: 500; white-space: nowrap;
  background: color-mix(in srgb, currentColor 11%, transparent); }
.meter { display: block; height: 5px; border-radius: 3px; background: var(--soft); overflow: hidden; }
.meter i { display: block; height: 100%; border-radius: 3px; background: var(--hits); }

.hits { --ink: var(--hits); } .sent { --ink: var(--sent); } .plain { --ink: var(--plain); }
.legend span::before { content: ''; display: inline-block; width: 14px; height: 3px; margin: 0 6px 3px 16px; border-radius: 2px; background: var(--ink); }
.line, .grid { fill: none; vector-effect: non-scaling-stroke; }
.line { stroke: var(--ink); stroke-width: 1.5; stroke-linejoin: round; }
.grid { stroke: var(--edge); }
.area { fill: var(--ink); opacity: 0.13; }
.chart { display: grid; grid-template-columns: auto 1fr; gap: 5px 10px; margin-top: 14px; font-size: 11.5px; color: var(--muted); }
.chart .y { display: flex; flex-direction: column; justify-content: space-between; margin: -8px 0; text-align: right; }
.chart .x { grid-column: 2; display: flex; justify-content: space-between; }
.plot { width: 100%; height: 140px; overflow: visible; }
.plot .line { stroke-width: 2; }
.trend { display: flex; align-items: center; gap: 10px; }
.trend b { font-weight: 400; white-space: nowrap; }
.spark { order: -1; flex: none; width: 88px; height: 20px; overflow: visible; }

#invalidations ul { max-height: 172px; padding: 0; overflow: auto; list-style: none; }
#invalidations li { display: flex; flex-wrap: wrap; align-items: baseline; gap: 2px 8px; margin-bottom: 7px; font-size: 13px; }
#invalidations b { margin-left: auto; font-weight: 400; }
#invalidations .badge { margin: 0; padding-block: 0; }
#invalidations .meter { width: 100%; --hits: var(--sent); }

.scroll { overflow: auto; }
table { width: 100%; border-collapse: collapse; }
th { font-size: 12px; font-weight: 500; color: var(--muted); text-align: left; white-space: nowrap; }
th, td { padding: 6px 10px; }
td { height: 37px; border-top: 1px solid var(--edge); }
tr > :first-child { padding-left: 0; } tr > :last-child { padding-right: 0; }
.number { text-align: right; white-space: nowrap; }
td button { margin-left: 6px; padding: 1px 10px; font-size: 12.5px; }
#statements td:first-child { width: 100%; min-width: 320px; }
.statement { display: flex; flex-wrap: wrap; align-items: center; gap: 2px 0; }
.statement code { margin-right: auto; }
#statements .number { min-width: 76px; }
#tabs { display: flex; flex-wrap: wrap; gap: 2px; padding: 2px; border-radius: 9px; background: var(--soft); }
#tabs button { padding: 3px 12px; border-color: transparent; background: none; color: var(--muted); }
#tabs [aria-pressed='true'] { border-color: var(--edge); background: var(--card); color: var(--text); }
#tabs .badge { padding: 0 6px; }

dialog { width: min(1100px, 94vw); margin: 7vh auto auto; padding: 16px 20px; border: 1px solid var(--edge); border-radius: 14px;
  background: var(--card); color: inherit; }
dialog::backdrop { background: #0008; }
dialog .scroll { max-height: 72vh; }
dialog th { position: sticky; top: 0; background: var(--card); }
dialog code { white-space: nowrap; }
.value { display: block; width: max-content; max-width: 340px; overflow-wrap: anywhere; }
`;
