import type { Figure } from './rounds';

export function number(value: number): string {
  return value.toLocaleString('en-US', { maximumSignificantDigits: 3 });
}

export function withSpread(figure: Figure | undefined): string {
  return figure ? `${number(figure.median)} ±${Math.round(figure.spread * 100)}%` : '';
}

export function verdict(ratio: number, target: number, direction: 'at least' | 'at most'): string {
  const met = direction === 'at least' ? ratio >= target : ratio <= target;
  return `${number(ratio)}× (${direction === 'at least' ? '≥' : '≤'} ${target}${met ? '' : ', missed'})`;
}

/** Markdown, so that it can go into the manual as it is. */
export function printTable(title: string, rows: readonly (readonly string[])[]): void {
  const widths = rows[0].map((_, column) => Math.max(3, ...rows.map((row) => row[column].length)));
  const line = (cells: readonly string[]) => `| ${cells.map((cell, at) => cell.padEnd(widths[at])).join(' | ')} |`;
  const rule = line(widths.map((width) => '-'.repeat(width)));
  console.log(['', title, '', line(rows[0]), rule, ...rows.slice(1).map(line)].join('\n'));
}
