import { existsSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { createInspector, type Inspector } from 'dormouse-orm/inspector';
import { chromium, type Browser, type Page } from 'playwright-core';
import { openDatabase, type TestDatabase } from '../support';
import { entities, Member, serve, TOKEN, Visit, type Served } from './support';

const MARKUP = '<b id="markup">Ada</b> & <img src="nowhere.png">';

const executablePath = ['chromium', 'chromium-browser', 'google-chrome']
  .flatMap((name) => (process.env.PATH ?? '').split(delimiter).map((folder) => join(folder, name)))
  .find((path) => existsSync(path));
if (!executablePath && process.env.CI === 'true') throw new Error('With CI=true, Chromium must be on PATH.');

(executablePath ? describe : describe.skip)("the inspector's page (needs Chromium on PATH)", () => {
  let db: TestDatabase;
  let inspector: Inspector;
  let server: Served;
  let browser: Browser;
  let page: Page;
  let url: string;
  const requested: string[] = [];
  const errors: string[] = [];
  const click = (name: string | RegExp) => page.getByRole('button', { name, exact: true }).click();

  beforeAll(async () => {
    db = await openDatabase('embedded', { entities });
    inspector = createInspector(db.factory, { token: TOKEN });
    server = await serve(inspector);
    url = `${server.url}/admin/caches`;
    const members = db.factory.getRepository(Member);
    const ids = Array.from({ length: 60 }, (_, at) => at + 1);
    await members.insert(ids.map((id) => ({ id, name: id === 1 ? MARKUP : `Member ${id}` })));
    await members.findByIds(ids);
    await db.factory.withSession(async () => {
      for (const id of ids) await db.factory.getRepository(Visit).findById(id);
    });

    const quiet = ['--disable-gpu', '--disable-quic', '--disable-background-networking', '--disable-component-update'];
    browser = await chromium.launch({ executablePath, args: [...quiet, '--disable-sync', '--no-first-run'] });
    page = await browser.newPage();
    page.on('request', (request) => requested.push(request.url()));
    page.on('pageerror', (error) => errors.push(error.message));
    page.on('console', (message) => /Content Security Policy/i.test(message.text()) && errors.push(message.text()));
  }, 90_000);
  afterAll(async () => {
    await browser?.close();
    inspector.close();
    await Promise.all([server.close(), db.close()]);
  });
  afterEach(() => {
    expect(errors).toEqual([]);
    expect(requested.filter((each) => !each.startsWith(url) || each.includes(TOKEN))).toEqual([]);
  });

  const open = async () => {
    await page.goto('about:blank');
    await page.goto(`${url}#token=${TOKEN}`);
    await page.locator('#regions table').waitFor();
    requested.splice(0, Infinity, ...requested.map((each) => each.replace(/#.*/, '')));
  };

  it('asks for the token, and says when it is wrong', async () => {
    await page.goto(url);
    await page.getByLabel('Token').fill('wrong');
    await click('Open');
    await page.getByText('That token is wrong.').waitFor();
    expect(await page.locator('main').isVisible()).toBe(false);

    await page.getByLabel('Token').fill(TOKEN);
    await click('Open');

    expect(await page.getByRole('row', { name: /^Member/ }).innerText()).toMatch(/Member\s+0\.0%\s+60\s+[\d.]+ KiB/);
  });

  it('takes the token out of the address, and shows a likely N+1 loop in light and in dark', async () => {
    await open();
    await click(/^Likely N\+1/);
    await page.getByRole('button', { name: /^Likely/, pressed: true }).waitFor();

    expect(page.url()).toBe(url);
    expect(await page.locator('#statements tbody').innerText()).toMatch(/^SELECT .* FROM visit.*\s+N\+1: up to 60 in/);
    const background = () => page.evaluate('getComputedStyle(document.body).backgroundColor');
    const light = await background();
    await page.emulateMedia({ colorScheme: 'dark' });
    expect(await background()).not.toBe(light);
  });

  it('shows cached text as text, turns pages, and evicts', async () => {
    await open();
    await click('Browse Member');
    await page.getByText(MARKUP, { exact: true }).waitFor();
    expect(await page.locator('#markup, img').count()).toBe(0);

    await click('Next');
    await click('Evict Member 60');
    await page.getByText('Member 60').waitFor({ state: 'detached' });
    expect([59, 60].map((id) => db.factory.cache.contains(Member, id))).toEqual([true, false]);

    await click('Close');
    await click('Evict Member');
    await page.getByRole('row', { name: /^Member.* 0 0 B/ }).waitFor();
    expect(db.factory.cache.contains(Member, 59)).toBe(false);
  });
});
