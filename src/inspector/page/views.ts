/** The page's script, part two: the overview. */
export const VIEWS = String.raw`
const TABS = {
  frequent: ['Most frequent', 'Nothing has been sent since the inspector started.'],
  savable: ['Caching would save', 'No SELECT was often repeated with the same values while its tables stayed the same.'],
  loops: ['Likely N+1', 'No session ran one SELECT ten times.'],
};
let tab = 'frequent';

const cachesOf = (sample) => [...Object.values(sample.regions), sample.lookups, sample.queries];
const total = (sample, name) => cachesOf(sample).reduce((sum, cache) => sum + cache[name], 0);
const steps = (history, between) => history.slice(1).map((sample, at) => between(history[at], sample));
const rates = (history, read) => steps(history, (a, b) => (1000 * (read(b) - read(a))) / Math.max(1, b.time - a.time));

function showOverview(data) {
  const { history } = data;
  const spanMs = history.at(-1).time - history[0].time;
  const engine = { mysql: 'MySQL', mariadb: 'MariaDB', embedded: 'Embedded database' }[data.engine];
  show('about', engine + ' · process ' + data.pid);
  show('span', 'Lines show the last ' + duration(spanMs));
  const hits = rates(history, (sample) => total(sample, 'hits'));
  show('traffic', chart({ hits, sent: rates(history, (sample) => sample.statements) }, spanMs));
  showTiles(data);
  showInvalidations(data.invalidations);
  showRegions(data);
  showStatements(data.statements);
}

const figure = (name, value) => styled('figure', h('span', {}, name), h('b', {}, value));

function tile(name, value, ...notes) {
  return h('div', { class: 'card tile' }, h('h2', {}, name), h('strong', {}, value), h('p', {}, ...notes));
}

function linkTile(name, status) {
  if (!status) return tile(name, styled('state off', 'Off'), 'Not set up');
  const { healthy, ...rest } = status;
  const words = (key) => key.replace(/[A-Z]/g, (letter) => ' ' + letter.toLowerCase());
  const text = (value) => (typeof value === 'number' ? count(value) : String(value));
  const state = healthy ? styled('state good', 'Healthy') : styled('state bad', 'Bypassing');
  return tile(name, state, Object.entries(rest).map(([key, value]) => figure(words(key), text(value))));
}

function showTiles({ statistics, maxBytes }) {
  const [hits, misses, used] = ['hits', 'misses', 'bytes'].map((name) => total(statistics, name));
  const rate = hitRate({ hits, misses });
  show('tiles',
    tile('Hit rate', percent(rate), figure('hits', count(hits)), figure('misses', count(misses)), meter(rate || 0)),
    tile('Memory', bytes(used),
      figure('limit', bytes(maxBytes)), figure('entries', count(total(statistics, 'entries'))),
      figure('pushed out', count(total(statistics, 'evictions'))), meter(used / maxBytes)),
    tile('Statements', count(statistics.statements),
      figure('flushes', count(statistics.flushes)), figure('conflicts', count(statistics.conflicts))),
    linkTile('Redis', statistics.redis),
    linkTile('Binlog', statistics.binlog));
}

function showInvalidations(all) {
  const rows = all.map(({ table, op, count: times, wholeTable }) =>
    h('li', {},
      h('code', {}, table === '*' ? 'all tables' : table),
      styled('muted', op),
      wholeTable > 0 && table !== '*' && styled('badge warn', count(wholeTable) + ' whole table'),
      h('b', {}, count(times)),
      meter(times / all[0].count)));
  show('invalidations', rows.length > 0 ? h('ul', {}, rows) : empty('Nothing has been written.'));
}

function showRegions({ statistics, history }) {
  const row = (name, read, actions) => {
    const now = read(statistics);
    const over = (figure) => history.map((sample) => read(sample)[figure]);
    const lately = steps(history.map(read), (a, b) => hitRate({ hits: b.hits - a.hits, misses: b.misses - a.misses }));
    return [
      name,
      trend(percent(hitRate(now)), lately, 'hits', 1),
      trend(count(now.entries), over('entries'), 'plain'),
      trend(bytes(now.bytes), over('bytes'), 'plain'),
      count(now.hits), count(now.misses), count(now.evictions), actions,
    ];
  };
  const regions = Object.keys(statistics.regions).map((region) =>
    row(
      [h('b', {}, region), statistics.preloaded.includes(region) && styled('badge', 'preloaded')],
      (sample) => sample.regions[region],
      [
        button('Browse', 'Browse ' + region, () => browse(region)),
        button('Evict', 'Evict ' + region, () => evict({ evict: 'region', region })),
      ]));
  show('regions', table(['Region', 'Hit rate', 'Entries', 'Size', '>Hits', '>Misses', '>Pushed out', '>'], [
    ...regions,
    row(styled('muted', 'Unique keys and collections'), (sample) => sample.lookups, ''),
    row(styled('muted', 'Cached queries'), (sample) => sample.queries, ''),
  ]));
}

/** Without quotes and long lists of columns. The whole text is in the tooltip. */
function sqlOf(sql) {
  const brief = sql.replace(/[\x60"]/g, '').replace(/^(SELECT (?:DISTINCT )?)(.*?)( FROM )/i,
    (all, head, list, from) => (list.length > 24 ? head + '…' + from : all));
  const keyword = /\b(SELECT|FROM|WHERE|(?:LEFT |INNER )?JOIN|(?:ORDER|GROUP) BY|LIMIT|INSERT INTO|VALUES|UPDATE|SET|DELETE)\b/;
  return h('code', { title: sql }, brief.split(keyword).map((part, at) => (at % 2 ? h('em', {}, part) : part)));
}

function showStatements(statements) {
  show('tabs', Object.entries(TABS).map(([name, [title]]) =>
    h('button', { 'aria-pressed': name === tab, click: () => ((tab = name), refresh()) },
      title, name !== 'frequent' && statements[name].length > 0 && styled('badge', statements[name].length))));
  const savable = new Set(statements.savable.map((each) => each.sql));
  const rows = statements[tab].map((each) => [
    h('div', { class: 'statement' },
      sqlOf(each.sql),
      each.loops > 0 && styled('badge warn', 'N+1: up to ' + count(each.longestLoop) + ' in a session'),
      savable.has(each.sql) && styled('badge good', 'caching would save ' + Math.round((100 * each.savable) / each.count) + '%'),
      each.failures > 0 && styled('badge bad', plural(each.failures, 'failure'))),
    count(each.count), duration(each.totalMs / each.count), duration(each.totalMs),
  ]);
  show('statements', rows.length > 0 ? table(['SQL', '>Runs', '>Mean', '>Total'], rows) : empty(TABS[tab][1]));
}
`;
