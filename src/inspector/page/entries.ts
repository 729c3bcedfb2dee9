/** The page's script, part three: one region's entries. */
export const ENTRIES = String.raw`
const dialog = document.querySelector('dialog');
/** The region, and the offset of each page up to the one that is shown. */
let browsing;

function browse(region) {
  browsing = { region, offsets: [0] };
  byId('search').value = '';
  show('region-name', region);
  show('entries');
  dialog.showModal();
  turnTo(browsing.offsets);
}

function turnTo(offsets) {
  const asked = (browsing = { region: browsing.region, offsets });
  const query = { data: 'entries', region: asked.region, offset: offsets.at(-1), search: byId('search').value };
  return call(query).then(
    (page) => asked === browsing && showEntries(page),
    (error) => show('entries', empty(error.message)));
}

function showEntries({ entries, next }) {
  browsing.next = next;
  byId('previous').disabled = browsing.offsets.length === 1;
  byId('next').disabled = next === undefined;
  const names = [...new Set(entries.flatMap((entry) => Object.keys(entry.values ?? {})))];
  const cell = (value) => (value === null ? styled('muted', 'NULL') : styled('value', String(value ?? '')));
  const rows = entries.map(({ entity, key, values, bytes: size, ageMs }) => [
    [h('code', {}, key ?? 'hidden'), !values && styled('badge', 'no such row')],
    ...names.map((name) => (values ? cell(values[name]) : '')),
    bytes(size), duration(ageMs),
    key !== undefined && button('Evict', 'Evict ' + entity + ' ' + key, () => evict({ evict: 'row', entity, key })),
  ]);
  show('entries', rows.length > 0 ? table(['Key', ...names, '>Size', '>Age', '>'], rows) : empty('No entries.'));
}

byId('search').addEventListener('input', () => turnTo([0]));
byId('previous').addEventListener('click', () => turnTo(browsing.offsets.slice(0, -1)));
byId('next').addEventListener('click', () => turnTo([...browsing.offsets, browsing.next]));
byId('done').addEventListener('click', () => dialog.close());
`;
