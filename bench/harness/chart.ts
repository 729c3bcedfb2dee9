import { number } from './report';

export interface Panel {
  readonly title: string;
  readonly bars: readonly { readonly name: string; readonly value: number }[];
}

const WIDTH = 440;
const LABEL = 150;
const LONGEST_BAR = 215;
const ROW = 20;

/** Small multiples, each on a linear scale of its own. The colours follow the reader's theme. */
export function drawChart(panels: readonly Panel[]): string {
  const parts: string[] = [];
  let top = 8;
  for (let first = 0; first < panels.length; first += 2) {
    const pair = panels.slice(first, first + 2);
    pair.forEach((panel, column) => parts.push(drawPanel(panel, 12 + column * WIDTH, top)));
    top += 44 + ROW * Math.max(...pair.map((panel) => panel.bars.length));
  }
  return `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${2 * WIDTH + 12} ${top}" font-family="system-ui, sans-serif" font-size="12" role="img" aria-label="Benchmark results">
<style>
.page { fill: #fff } text { fill: #1f2328 } .other { fill: #afb8c1 } .own { fill: #c2571a }
@media (prefers-color-scheme: dark) { .page { fill: #0d1117 } text { fill: #e6edf3 } .other { fill: #57606a } .own { fill: #f0883e } }
</style>
<rect class="page" width="100%" height="100%"/>
${parts.join('\n')}
</svg>
`;
}

function drawPanel({ title, bars }: Panel, left: number, top: number): string {
  const longest = Math.max(...bars.map((bar) => bar.value));
  const rows = bars.map(({ name, value }, at) => {
    const y = top + 28 + at * ROW;
    const length = Math.max(1.5, (value / longest) * LONGEST_BAR);
    return (
      `<text x="${left + LABEL - 8}" y="${y + 11}" text-anchor="end">${name}</text>` +
      `<rect class="${name.startsWith('Dormouse') ? 'own' : 'other'}" x="${left + LABEL}" y="${y}" width="${length.toFixed(1)}" height="14" rx="2"/>` +
      `<text x="${(left + LABEL + length + 6).toFixed(1)}" y="${y + 11}">${number(value)}</text>`
    );
  });
  return [`<text x="${left}" y="${top + 16}" font-weight="600" font-size="13">${title}</text>`, ...rows].join('\n');
}
