/** The page's script, part four: the token, requests and refreshing. */
export const APP = String.raw`
const REFRESH_MS = 2000;
const TOKEN = 'dormouse-token ' + location.pathname;
let timer;

async function call(query, method = 'GET') {
  const token = sessionStorage.getItem(TOKEN);
  const headers = { 'X-Dormouse-Inspector': '1', ...(token && { Authorization: 'Bearer ' + token }) };
  const response = await fetch('?' + new URLSearchParams(query), { method, headers, signal: AbortSignal.timeout(15000) });
  if (response.ok) return response.json();
  const { error } = await response.json().catch(() => ({}));
  throw Object.assign(new Error(error ?? 'The server answered ' + response.status + '.'), { status: response.status });
}

function report(problem) {
  byId('problem').hidden = !problem;
  show('problem', problem);
}

function admit(admitted) {
  byId('login').hidden = admitted;
  byId('clear').hidden = document.querySelector('main').hidden = !admitted;
}

async function refresh() {
  try {
    showOverview(await call({ data: 'overview' }));
    admit(true);
    report('');
  } catch (error) {
    if (error.status === 401) {
      report(sessionStorage.getItem(TOKEN) ? 'That token is wrong.' : '');
      sessionStorage.removeItem(TOKEN);
      admit(false);
      return byId('token').focus();
    }
    report('These figures are not up to date. ' + error.message);
  }
  clearTimeout(timer);
  timer = setTimeout(() => document.hidden || refresh(), REFRESH_MS);
}

async function evict(query) {
  // A row that has gone by itself is as good as evicted.
  await call(query, 'POST').catch((error) => error.status === 404 || alert('Nothing was evicted. ' + error.message));
  if (dialog.open) await turnTo(browsing.offsets);
  await refresh();
}

/** A fragment never reaches the server's logs, and this takes it out of the address bar. */
function start() {
  const token = /^#token=(.+)/.exec(location.hash)?.[1];
  if (token) {
    sessionStorage.setItem(TOKEN, token.replace(/%([0-7][0-9a-f])/gi, (escaped) => decodeURIComponent(escaped)));
    history.replaceState(null, '', location.pathname + location.search);
  }
  refresh();
}

byId('login').addEventListener('submit', (event) => {
  event.preventDefault();
  sessionStorage.setItem(TOKEN, byId('token').value);
  byId('token').value = '';
  refresh();
});
byId('clear').addEventListener('click', () => {
  if (confirm('Evict everything? Reads go to the database until the caches have filled again.')) evict({ evict: 'all' });
});
document.addEventListener('visibilitychange', () => document.hidden || refresh());
addEventListener('hashchange', start);
start();
`;
