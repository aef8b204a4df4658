import { afterAll, beforeAll, expect, test } from 'vitest';
import type { RunJson } from '../../src/runs/run-records.js';
import { TestDaemon } from '../support/daemon.js';
import { pathOf } from '../support/scratch.js';

const SECRET = '31337';

let admin: TestDaemon;
let writer: TestDaemon;

beforeAll(async () => {
  admin = await TestDaemon.start('--auth', 'on');
  writer = await admin.holderOf('writer', 'write,maintain:shop.*');
  await create('hr.pay');
  await load(admin, 'hr.pay', SECRET);
});
afterAll(() => admin.close());

const create = (name: string, properties = {}) =>
  admin.api('POST', '/tables', { name, columns: 'id long, note string', properties });

const run = async (by: TestDaemon, route: string, body: object = {}) =>
  admin.ended((await by.api<RunJson>('POST', route, body)).id);

const load = (by: TestDaemon, table: string, id: string, ...flags: string[]) =>
  by.attempt('load', table, admin.dir.write('row.csv', `id,note\n${id},x\n`), ...flags);

const restPath = (table: string) => `/v1/namespaces/${table.replace('.', '/tables/')}`;

/** Makes another table's files the current snapshot's, as any REST client can. */
async function pointAt(table: string, other: string) {
  type Loaded = { metadata: { snapshots: object[] } };
  const [snapshot] = (await admin.request<Loaded>('GET', restPath(other))).body.metadata.snapshots;
  const own = { 'snapshot-id': 7, 'sequence-number': 9, 'timestamp-ms': Date.now() };
  const updates = [
    { action: 'add-snapshot', snapshot: { ...snapshot, ...own } },
    { action: 'set-snapshot-ref', 'ref-name': 'main', type: 'branch', 'snapshot-id': 7 },
  ];
  const reply = await writer.request('POST', restPath(table), { requirements: [], updates });
  expect(reply.status).toBe(200);
}

test('an expression reads no file, of the daemon or of another table', async () => {
  await create('shop.a');
  await load(writer, 'shop.a', '1');
  const canary = admin.dir.write('data/canary.txt', `canary${SECRET}\n1\n`);
  const own = pathOf((await admin.table('shop.a')).location);
  const pay = pathOf((await admin.table('hr.pay')).location);
  const said: unknown[] = [];
  for (const source of [
    `read_csv(''${canary}'', header = true)`,
    `read_csv(''${own}/../../../canary.txt'', header = true)`,
    `read_parquet(''${pay}/**/*.parquet'')`,
  ]) {
    const plan = (columns: string) =>
      `json_serialize_plan('SELECT ${columns} FROM ${source}' || repeat(' ', id))::VARCHAR`;
    const note = `${plan('nope')} || ${plan('*')}`;
    const where = `(${note})::INT = 1`;
    expect((await run(writer, '/tables/shop.a/update', { set: { note } })).state).toBe('succeeded');
    said.push(await writer.sql('FROM shop.a'));
    said.push((await run(writer, '/tables/shop.a/delete', { where })).error);
    said.push((await load(writer, 'shop.a', '2', '--mode', 'overwrite', '--where', where)).stderr);
  }
  const leak = new RegExp(`canary${SECRET}|pay-\\w+/data/`);
  expect(said.filter((each) => leak.test(JSON.stringify(each)))).toEqual([]);
  expect(said.filter((each) => !/Cannot access file/.test(JSON.stringify(each)))).toEqual([]);
});

test("no spelling of a write path leads into another table's folder", async () => {
  await create('shop.b');
  const own = (await admin.table('shop.b')).location;
  const pay = (await admin.table('hr.pay')).location.split('/').at(-1) ?? '';
  for (const key of ['write.data.path', 'write.metadata.path'])
    for (const path of [`${own}/../../hr/${pay}/data`, `${own}/./x/..//../../hr/${pay}`]) {
      const setProperties = { [key]: path };
      const reply = await writer.request('PATCH', '/api/v1/tables/shop.b', { setProperties });
      expect([key, path, reply.status]).toEqual([key, path, 403]);
    }
});

test("a snapshot that names another table's files gives none of their rows or bounds", async () => {
  await create('shop.c');
  await pointAt('shop.c', 'hr.pay');
  // The administrator may read them, which also fills the caches.
  expect(await admin.sql('SELECT id FROM shop.c')).toEqual([{ id: SECRET }]);
  const replies = [
    await writer.request('POST', '/api/v1/sql', { sql: 'FROM shop.c' }),
    await writer.request('POST', '/api/v1/sql', { sql: 'FROM shop.c.files' }),
    await writer.request('GET', '/api/v1/tables/shop.c/files'),
    await writer.request('POST', `${restPath('shop.c')}/plan`, {}),
  ];
  expect(replies.map(({ status }) => status)).toEqual([403, 403, 403, 403]);
  const runs = [
    await run(writer, '/tables/shop.c/update', { set: { note: "'mine'" } }),
    await run(writer, '/tables/shop.c/optimizers/compaction/runs'),
    await run(writer, '/tables/shop.c/optimizers/statistics/runs'),
  ];
  expect(runs.map(({ error }) => error?.code)).toEqual(['FORBIDDEN', 'FORBIDDEN', 'FORBIDDEN']);
});

test("in a shared data path, each table's rights reach its own files alone", async () => {
  const properties = { 'write.data.path': admin.dir.at('shared') };
  for (const [table, id] of [
    ['hr.bonus', SECRET],
    ['shop.d', '1'],
  ] as const) {
    await create(table, properties);
    await load(admin, table, id);
  }
  const update = () => run(writer, '/tables/shop.d/update', { set: { id: 'id + 1' } });
  expect((await update()).state).toBe('succeeded');
  expect(await writer.sql('SELECT id FROM shop.d')).toEqual([{ id: '2' }]);

  const [bonus] = await admin.api<{ path: string }[]>('GET', '/tables/hr.bonus/files');
  await run(admin, '/tables/shop.d/add-files', { locations: [bonus?.path] });
  expect((await writer.request('POST', '/api/v1/sql', { sql: 'FROM shop.d' })).status).toBe(403);
  expect((await update()).error?.code).toBe('FORBIDDEN');
});

test('long names do not overflow the headers of a reply', async () => {
  const table = `"${'库'.repeat(250)}"."${'表'.repeat(250)}"`;
  await create(table);
  const from = Array.from({ length: 6 }, (_, index) => `${table} t${index}`).join(', ');
  const { stdout } = await admin.firn(
    'sql',
    `SELECT count(*) AS n FROM ${from}`,
    '--format',
    'csv',
  );
  expect(stdout).toBe('n\n0\n');
});
