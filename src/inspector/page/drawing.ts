/** The page's script, part one: elements, numbers and charts. Data only ever becomes text nodes and numbers. */
export const DRAWING = String.raw`
const byId = (id) => document.getElementById(id);

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === 'function') element.addEventListener(name, value);
    else element.setAttribute(name, value);
  }
  element.append(...children.flat().filter((child) => child || child === 0));
  return element;
}
const h = (tag, attributes, ...children) => fill(document.createElement(tag), attributes, children);
const svg = (tag, attributes, ...children) =>
  fill(document.createElementNS('http://www.w3.org/2000/svg', tag), attributes, children);
const styled = (name, ...children) => h('span', { class: name }, ...children);
const button = (text, label, click) => h('button', { 'aria-label': label, click }, text);
const empty = (text) => h('p', { class: 'empty' }, text);

/** Leaves alone what has not changed or is being selected, and keeps the keyboard's place. */
function show(id, ...children) {
  const place = byId(id);
  const fresh = h('div', {}, ...children);
  const selection = getSelection();
  if (fresh.innerHTML === place.innerHTML || (!selection.isCollapsed && place.contains(selection.anchorNode))) return;
  const focused = [...place.querySelectorAll('button')].indexOf(document.activeElement);
  place.replaceChildren(...fresh.childNodes);
  place.querySelectorAll('button')[focused]?.focus({ preventScroll: true });
}

/** A heading that starts with > is over numbers. */
function table(headings, rows) {
  const align = (at) => (headings[at].startsWith('>') ? { class: 'number' } : {});
  return h('table', {},
    h('thead', {}, h('tr', {}, headings.map((text, at) => h('th', align(at), text.replace(/^>/, ''))))),
    h('tbody', {}, rows.map((cells) => h('tr', {}, cells.map((cell, at) => h('td', align(at), cell))))));
}

const count = (value) => Math.round(value).toLocaleString('en');
const plural = (value, noun) => count(value) + ' ' + noun + (value === 1 ? '' : 's');
const short = (value) => value.toLocaleString('en', { notation: 'compact', maximumFractionDigits: 1 });
const percent = (share) => (Number.isNaN(share) ? '–' : (Math.floor(share * 1000) / 10).toFixed(1) + '%');
const hitRate = ({ hits, misses }) => hits / (hits + misses);

function bytes(value) {
  const step = Math.min(3, Math.floor(Math.log2(value || 1) / 10));
  return Number((value / 1024 ** step).toFixed(1)) + ' ' + ['B', 'KiB', 'MiB', 'GiB'][step];
}

function duration(ms) {
  if (ms >= 120000) return Math.round(ms / 60000) + ' min';
  if (ms >= 1000) return Number((ms / 1000).toFixed(ms < 10000 ? 1 : 0)) + ' s';
  return ms.toFixed(ms < 10 ? 2 : 0) + ' ms';
}

function meter(share) {
  const bar = h('i', {});
  bar.style.width = Math.min(100, share * 100) + '%';
  return styled('meter', bar);
}

/** A line over its area, in a box of 100 by 100. NaN is a time with nothing to tell. */
function curve(values, top, name) {
  const all = values.length === 1 ? [values[0], values[0]] : values;
  const points = all
    .map((value, at) => [(100 * at) / (all.length - 1), 100 - (100 * value) / top])
    .filter(([, y]) => !Number.isNaN(y));
  if (points.length === 0) return svg('g', {});
  const line = 'M' + points.map((point) => point.map((part) => part.toFixed(1))).join('L');
  return svg('g', { class: name },
    svg('path', { class: 'area', d: line + 'V100H' + points[0][0] + 'Z' }),
    svg('path', { class: 'line', d: line }));
}

const plot = (name, ...children) =>
  svg('svg', { class: name, viewBox: '0 0 100 100', preserveAspectRatio: 'none', 'aria-hidden': true }, ...children);

function trend(text, values, name, top = Math.max(1, ...values) * 1.15) {
  return styled('trend', h('b', {}, text), plot('spark', curve(values, top, name)));
}

/** Series by class name, on one scale. */
function chart(series, spanMs) {
  const most = Math.max(2, ...Object.values(series).flat());
  const unit = 10 ** Math.floor(Math.log10(most));
  const top = unit * [1, 1.2, 1.6, 2, 3, 4, 5, 6, 8, 10].find((step) => step * unit >= most);
  return h('div', { class: 'chart' },
    styled('y', [top, top / 2, 0].map((value) => h('span', {}, short(value)))),
    plot('plot',
      svg('path', { class: 'grid', d: 'M0 0H100M0 50H100M0 100H100' }),
      Object.entries(series).map(([name, values]) => curve(values, top, name))),
    styled('x', h('span', {}, duration(spanMs) + ' ago'), h('span', {}, 'now')));
}
`;
