import { readFile } from 'node:fs/promises';
import type { Browser, Locator, Page } from 'playwright-core';
import { afterAll, afterEach, beforeAll, expect, test } from 'vitest';
import type { SnapshotJson } from '../../src/api/native/table-json.js';
import type { RunJson } from '../../src/runs/run-records.js';
import { launchBrowser } from '../support/browser.js';
import { TestDaemon } from '../support/daemon.js';
import { idRows } from '../support/warehouse.js';

let daemon: TestDaemon;
/** Another catalog, whose tables `daemon` maintains. */
let other: TestDaemon;
let browser: Browser;
let page: Page;
/** Script errors, breaches of the content security policy, alerts, and requests to anywhere else. */
let faults: string[] = [];

async function signedIn(token = ''): Promise<Page> {
  const own = await (
    await browser.newContext({ viewport: { width: 1400, height: 900 } })
  ).newPage();
  own.setDefaultTimeout(45_000);
  own.on('pageerror', ({ message }) => faults.push(message));
  own.on(
    'console',
    (message) => /Content.Security.Policy/i.test(message.text()) && faults.push(message.text()),
  );
  own.on('dialog', (dialog) => void (faults.push(dialog.message()), dialog.accept()));
  own.on(
    'request',
    (request) =>
      request.url().startsWith(daemon.url) ||
      /^(data|blob):/.test(request.url()) ||
      faults.push(request.url()),
  );
  await own.goto(daemon.url);
  await own.getByLabel('Token').fill(token);
  await own.keyboard.press('Enter');
  return own;
}

beforeAll(async () => {
  [other, browser] = await Promise.all([TestDaemon.start(), launchBrowser()]);
  const config = other.dir.write('far.yaml', `catalogs: [{ name: far, url: '${other.url}' }]`);
  daemon = await TestDaemon.start(
    '--auth',
    'on',
    '--config',
    config,
    '--allow-location',
    other.dir.path,
  );
  page = await signedIn(daemon.token);
});
afterEach(() => {
  const found = faults;
  faults = [];
  expect(found).toEqual([]);
});
afterAll(() => Promise.all([browser.close(), daemon.close(), other.close()]));

const open = (...parts: string[]) =>
  page.goto(`${daemon.url}/#/${parts.map(encodeURIComponent).join('/')}`);
const press = (name: string, within: Page | Locator = page) =>
  within.getByRole('button', { name, exact: true }).click();
const follow = (name: string, within: Page | Locator = page) =>
  within.getByRole('link', { name, exact: true }).click();
const field = (name: string) => page.getByLabel(name, { exact: true });
const dialog = () => page.getByRole('dialog');
const card = (name: string) => page.getByRole('region', { name, exact: true });
const grid = (name: string) => page.getByRole('table', { name, exact: true });
const shows = (text: string | RegExp, within: Page | Locator = page) =>
  within.getByText(text).first().waitFor();

async function rowsIn(name: string): Promise<string[][]> {
  const rows = await grid(name).getByRole('rowgroup').getByRole('row').all();
  return Promise.all(rows.map((row) => row.getByRole('cell').allTextContents()));
}

const eventually = <Value>(read: () => Promise<Value>) => expect.poll(read, { timeout: 45_000 });

async function upload(table: string, content: string): Promise<void> {
  await open('tables');
  await press('Upload files');
  await dialog()
    .getByLabel('Files')
    .first()
    .setInputFiles({ name: 'rows.csv', mimeType: 'text/csv', buffer: Buffer.from(content) });
  await field('Table').fill(table);
  await press('Load');
  await page.getByRole('heading', { name: table, exact: true }).waitFor();
}

test('a CSV is uploaded, queried with completion, and downloaded', async () => {
  await shows('No tables yet');
  await upload('shop.people', 'id,name\n1,Ann\n2,Bo\n9007199254740993,Cy\n');
  await follow('SQL');
  await page.getByRole('textbox', { name: 'Query' }).pressSequentially('FROM shop.p');
  await page.getByRole('option', { name: 'shop.people' }).click();
  await page.keyboard.type(' SELECT id, na');
  await page.getByRole('option', { name: /^name/ }).click();
  await page.keyboard.press('Control+Enter');
  await eventually(() => rowsIn('Result')).toEqual([
    ['1', 'Ann'],
    ['2', 'Bo'],
    ['9007199254740993', 'Cy'],
  ]);
  await shows(/3 rows .* scanned 1 file .* skipped 0/);
  await press('Download');
  const [download] = await Promise.all([
    page.waitForEvent('download'),
    press('Download', dialog()),
  ]);
  expect(await readFile(await download.path(), 'utf8')).toBe(
    '\uFEFFid,name\n1,Ann\n2,Bo\n9007199254740993,Cy\n',
  );
  for (const key of ['Control+a', 'Backspace'])
    await page.getByRole('textbox', { name: 'Query' }).press(key);
  await page.keyboard.type('FROM shop.none');
  await press('Run');
  await shows('Table does not exist: shop.none', page.getByRole('alert'));
});

test('compaction is previewed and enabled, and the count of files falls', async () => {
  await daemon.job(
    'fill',
    `for (let id = 0; id < 12; id++) { await job.sql(\`SELECT \${id} AS id, \${id % 2 + 1} AS person\`).writeTo('shop.orders'); await job.commit(); }`,
  );
  await daemon.firn('job', 'run', 'fill');
  await open();
  await follow('shop.orders', grid('Tables that need attention'));
  await eventually(() => field('Data files').textContent()).toBe('12');
  await press('Run compaction');
  await press('Preview a dry run');
  await shows('Would rewrite 12 files', dialog());
  await press('Cancel');
  await follow('Optimizers', page.getByRole('navigation', { name: 'Sections' }));
  await press('Enable', card('Compaction'));
  await field('Every').fill('1s');
  await field('Min input files').fill('2');
  await press('Save');
  await eventually(() =>
    rowsIn('Optimizer runs').then((rows) =>
      rows
        .at(-1)
        ?.slice(3, 5)
        .map((text) => text.split(',')[0]),
    ),
  ).toEqual(['12 files', '1 file']);
  await press('Disable', card('Compaction'));
  await follow('Summary');
  await eventually(() => field('Data files').textContent()).toBe('1');
});

test('an old snapshot is queried, compared and rolled back to, by its exact id', async () => {
  await daemon.write('shop.log', idRows(0, 2));
  await daemon.write('shop.log', idRows(2, 3));
  const [{ snapshotId: first = '' } = {}] = await daemon.api<SnapshotJson[]>(
    'GET',
    '/tables/shop.log/history',
  );
  const row = () => grid('Snapshots').getByRole('row').filter({ hasText: first });
  await open('tables', 'shop.log', 'snapshots');
  await follow('Query', row());
  await eventually(() => rowsIn('Result')).toEqual([['0'], ['1']]);
  await field('Snapshot of shop.log').selectOption('');
  await eventually(() => rowsIn('Result')).toHaveLength(3);

  await open('tables', 'shop.log', 'snapshots');
  await field(`Compare ${first}`).click();
  await follow('Show the rows that differ');
  await eventually(() => rowsIn('Result')).toEqual([['added', '2']]);
  await page.goBack();
  await press('Roll back', row());
  await shows(/loses the changes of 1 later commit, and goes from 3 to 2 rows/, dialog());
  await press('Roll back', dialog());
  await eventually(async () => (await daemon.table('shop.log')).currentSnapshotId).toBe(first);
});

test('a job is drawn, previewed and run, and its rows are found', async () => {
  const node = (id: string) => page.getByTestId(`rf__node-${id}`);
  const add = async (type: string) => (await press('Add node'), press(type));
  await open('jobs');
  await press('New job');
  await field('Name').fill('report');
  await press('Open the editor');
  await press('ReadTable');
  await shows('table is missing', node('read_table'));
  await field('Table').fill('shop.people');
  await add('ReadTable');
  await field('Table').fill('shop.orders');
  await add('Join');
  await field('Keys 1').fill('person');
  await field('Other keys 1').fill('id');
  await field('Prefix').fill('person_');
  await node('read_table').locator('.source').dragTo(node('join').locator('.target'));
  await node('join').click();
  await eventually(() => field('Input 2').inputValue()).toBe('read_table');
  await add('Filter');
  await field('Condition').fill("name = 'Bo' AND id < 4");
  await press('Preview');
  await eventually(async () => (await rowsIn('Preview')).map(([id]) => id).sort()).toEqual([
    '1',
    '3',
  ]);
  await field('Show').selectOption('schema');
  expect((await rowsIn('Output schema')).at(-1)).toEqual(['name', 'string']);
  await add('WriteTable');
  await field('Table').fill('shop.report');

  await node('filter').click();
  await press('Delete node');
  await node('write_table').click();
  expect(await field('Input').inputValue()).toBe('join');
  await press('Undo');
  await eventually(() => field('Input').inputValue()).toBe('filter');
  await follow('Script');
  await shows(/\.writeTo\('shop\.report'/);
  await follow('Tables');
  await shows('The changes to this job are lost', dialog());
  await press('Cancel');
  await press('Save and run');
  await shows(/^Added 2 rows/);
  await open('tables', 'shop.report', 'rows');
  await eventually(async () =>
    (await rowsIn('Rows')).map((cells) => `${cells[0]} ${cells.at(-1)}`).sort(),
  ).toEqual(['1 Bo', '3 Bo']);
  await follow('Lineage');
  await follow('report');
  await press('Clone');
  await press('Clone', dialog());
  await page.getByRole('heading', { name: 'report-copy' }).waitFor();
});

test("a custom transform's form comes from the parameters that it declares", async () => {
  const module = daemon.dir.write(
    'top.ts',
    `import { defineTransform } from 'firn';
export default defineTransform({ name: 'Top', parameters: { howMany: { type: 'integer' } }, run: (frame, { howMany }) => frame.limit(howMany) });`,
  );
  const nodes = [
    { id: 'log', type: 'ReadTable', table: 'shop.log' },
    { id: 'top', type: 'CustomTransform', input: 'log', module },
  ];
  await daemon.api('PUT', '/jobs/custom', {
    fileName: 'custom.json',
    source: JSON.stringify({ nodes }),
  });
  await open('jobs', 'custom');
  await page.getByTestId('rf__node-top').click();
  await press('Show the parameters that it declares');
  await field('Parameters how many').fill('1');
  await press('Preview');
  await eventually(() => rowsIn('Preview')).toEqual([['0']]);
  await press('Save');
  await shows('Saved custom');
});

test('a workflow is created, fails, and is resumed; a trigger and a crawler are created and run', async () => {
  await daemon.job(
    'moody',
    `console.log('mood', job.args.mood); if (job.args.mood !== 'good') throw new Error('not today');`,
  );
  await open('workflows');
  await press('New workflow');
  await field('Name').fill('daily');
  await press('Add to Nodes');
  await field('Nodes 1 name').fill('only');
  await field('Nodes 1 value job').fill('moody');
  await press('Create');
  await page.getByRole('heading', { name: 'daily' }).waitFor();
  await press('Run');
  await shows('not today', page.getByRole('alert'));
  await shows('failed', page.getByTestId('rf__node-only'));
  await press('Resume');
  await press('Add to Properties');
  await field('Properties 1 name').fill('mood');
  await field('Properties 1 value').fill('good');
  await press('Resume', dialog());
  await shows('1 node succeeded');
  await follow('only');
  await shows('mood good', card('Log'));

  await open('jobs', 'moody', 'schedules');
  await press('Add a schedule');
  await field('Schedule').fill('0 0 29 2 *');
  await press('Add a schedule', dialog());
  await press('Fire');
  await eventually(
    async () => (await daemon.api<RunJson[]>('GET', '/runs?job=moody'))[0]?.triggerName,
  ).toBe('moody-schedule');

  daemon.dir.write('raw/cities/a.csv', 'city,people\nOslo,7\n');
  await open('crawlers');
  await press('New crawler');
  await field('Name').fill('raw');
  await press('Add to Targets');
  await field('Targets 1 path').fill(daemon.dir.at('raw'));
  await field('Namespace').fill('raw');
  await press('Create');
  await press('Crawl');
  await shows('Found 1 table');
  await open('external', 'raw.cities');
  await eventually(() => rowsIn('Rows')).toEqual([['Oslo', '7']]);
});

test("a job's source is unchanged by being shown, and undoing goes back no further than it", async () => {
  await daemon.api('PUT', '/jobs/windows', {
    fileName: 'windows.py',
    source: 'one = 1\r\ntwo = 2\r\n',
  });
  await open('jobs', 'windows');
  const editor = page.getByRole('textbox', { name: 'Source' });
  await shows('two = 2', editor);
  await editor.press('Control+z');
  expect([await editor.textContent(), await page.getByText('unsaved').count()]).toEqual([
    'one = 1two = 2',
    0,
  ]);
  await editor.press('#');
  await shows('unsaved');
  await press('Save');
  await shows('Saved windows');
});

test("an optimizer's run on another catalog's table is run again there", async () => {
  await other.api('POST', '/tables', { name: 'ns.t', columns: 'id int' });
  const { id } = await daemon.json('optimizer', 'run', 'ns.t', 'manifests', '--catalog', 'far');
  await open('runs', id);
  await press('Run again');
  await press('Run again', dialog());
  await eventually(() => daemon.api('GET', '/runs?kind=manifests')).toMatchObject([
    { catalog: 'far', state: 'succeeded' },
    { id },
  ]);
});

test("what runs next names another catalog's policy as that, and none that has no table", async () => {
  const policies = [
    { optimizer: 'statistics', catalog: 'far', every: '10m' },
    { optimizer: 'statistics', namespace: 'vacant', every: '1s' },
  ];
  await other.api('POST', '/tables', { name: 'ns.next', columns: 'id int' });
  await daemon.request('POST', '/v1/namespaces', { namespace: ['vacant'] });
  for (const policy of policies) await daemon.api('PUT', '/policies', policy);
  await eventually(async () => JSON.stringify(await daemon.api('GET', '/overview'))).toContain(
    '"far"',
  );
  await open();
  await eventually(async () =>
    (await rowsIn('What runs next')).flatMap(([kind, of]) => (kind === 'statistics' ? of : [])),
  ).toEqual(['far: every table']);
});

test("a job's settings that are cleared are unset", async () => {
  const settings = { timeout: '1h', memoryLimit: '1GB', threads: 1, maxRetries: 2, secrets: ['A'] };
  await daemon.job('tuned', '', { ...settings, maxConcurrentRuns: 3 });
  await open('jobs', 'tuned', 'details');
  for (const name of ['Timeout', 'Memory limit', 'Threads', 'Max retries', 'Secrets 1'])
    await field(name).fill('');
  await press('Save details');
  await shows('Saved the details');
  const job = await daemon.api('GET', '/jobs/tuned');
  expect([...Object.keys(settings), 'maxConcurrentRuns'].map((name) => job[name])).toEqual([
    null,
    undefined,
    undefined,
    0,
    [],
    3,
  ]);
});

test('a table, a column, a value and a log made of HTML stay text', async () => {
  const html = '<img src=x onerror=alert(1)>';
  await upload(`shop.${html}`, `id,${html}\n1,${html}\n`);
  await follow('Schema');
  await eventually(async () => (await rowsIn('Columns')).map(([, name]) => name)).toEqual([
    'id',
    html,
  ]);
  await follow('Query');
  await eventually(() => rowsIn('Result')).toEqual([['1', html]]);
  await daemon.job(
    'loud',
    `console.log(${JSON.stringify(html)}); throw new Error(${JSON.stringify(html)});`,
  );
  await open('runs', (await daemon.api<RunJson>('POST', '/jobs/loud/runs')).id);
  await shows(html, card('Log'));
  await shows(html, page.getByRole('alert'));
  expect(await page.locator('main img').count()).toBe(0);
  expect((await fetch(daemon.url)).headers.get('content-security-policy')).toMatch(
    /^default-src 'none'; script-src 'self';/,
  );
});

test('a wrong token is refused, and a reader is offered only what a reader may do', async () => {
  page = await signedIn('nonsense');
  await shows('unknown, revoked or expired', page.getByRole('alert'));
  page = await signedIn((await daemon.holderOf('reader', 'read:shop.log')).token);
  await follow('Tables');
  await eventually(async () => (await rowsIn('Iceberg tables')).map(([name]) => name)).toEqual([
    'shop.log',
  ]);
  await open('tables', 'shop.log', 'snapshots');
  await grid('Snapshots').waitFor();
  expect([
    await page.locator('main button').count(),
    await page.getByRole('link', { name: 'Jobs' }).count(),
  ]).toEqual([0, 0]);
  await open('runs');
  await shows('No run matches');
  await eventually(() => field('Succeeded').textContent()).toBe('0');
  await press('Sign out reader');
  await shows('Sign in to Firn');
});
