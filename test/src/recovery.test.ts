import { cpSync, readdirSync, renameSync, rmSync, statSync } from 'node:fs';
import { expect, onTestFinished, test } from 'vitest';
import type { HistoriesJson } from '../../src/recovery/reconcile.js';
import type { RunJson } from '../../src/runs/run-records.js';
import { TestDaemon } from '../support/daemon.js';
import { filesUnder } from '../support/scratch.js';
import { idRows } from '../support/warehouse.js';

/** A daemon whose warehouse lies outside its data directory, and so outlives it. */
async function open(...flags: string[]) {
  const daemon = new TestDaemon();
  onTestFinished(() => daemon.close());
  const [data, warehouse] = [daemon.dir.at('data'), daemon.dir.at('warehouse')];
  await daemon.launch(['--warehouse', warehouse, ...flags]);
  const state = async (...args: string[]) =>
    (await daemon.firn('state', ...args, '--data-dir', data, '--warehouse', warehouse)).stdout;
  const loseState = () => daemon.stop().then(() => rmSync(data, { recursive: true }));
  return {
    daemon,
    data,
    warehouse,
    state,
    loseState,
    backUp: () => state('backup', 'state.gz'),
    restore: async () => {
      await loseState();
      const said = await state('restore', 'state.gz');
      await daemon.launch();
      return said;
    },
  };
}

const idsOf = async (daemon: TestDaemon, table = 'ns.t') =>
  (await daemon.sql(`SELECT id FROM ${table} ORDER BY id`)).map(({ id }) => Number(id));

async function expire(daemon: TestDaemon) {
  const body = { options: { olderThan: '0s' } };
  const run = await daemon.api<RunJson>('POST', '/tables/ns.t/optimizers/retention/runs', body);
  return daemon.ended(run.id);
}

test('a restored state neither deletes from nor commits to a table that is ahead, until a history is chosen', async () => {
  const { daemon, warehouse, backUp, restore } = await open();
  await daemon.write('ns.t', idRows(0, 3));
  const good = (await daemon.table('ns.t')).currentSnapshotId;
  await daemon.write('ns.t', idRows(9, 10), { mode: 'overwrite' });
  await backUp();
  await daemon.api('POST', '/tables/ns.t/rollback', { version: good });
  expect(await restore()).toMatch(/ns.t is behind .*firn table reconcile/s);

  const before = filesUnder(warehouse);
  expect((await expire(daemon)).error?.code).toBe('DELETE_REFUSED');
  const change = await daemon.request('PATCH', '/api/v1/tables/ns.t', {
    setProperties: { a: 'b' },
  });
  expect([change.status, filesUnder(warehouse)]).toEqual([400, before]);
  expect(await daemon.api('GET', '/tables/ns.t/health')).toMatchObject({
    score: 0,
    diverged: expect.stringContaining('ns.t has diverged') as string,
  });
  const { histories } = await daemon.json<HistoriesJson>('table', 'reconcile', 'ns.t');
  expect(histories.map(({ inCatalog, records }) => [inCatalog, records])).toEqual([
    [true, '1'],
    [false, '3'],
  ]);

  await daemon.firn('table', 'reconcile', 'ns.t', '--keep', 'other');
  expect([(await expire(daemon)).state, await idsOf(daemon)]).toEqual(['succeeded', [0, 1, 2]]);
});

test('a restore names the tables that were renamed or dropped after its backup', async () => {
  const { daemon, backUp, restore } = await open();
  for (const table of ['ns.a', 'ns.b', 'ns.c']) await daemon.write(table, idRows(0, 1));
  await backUp();
  await daemon.firn('table', 'rename', 'ns.a', 'ns.z');
  await daemon.firn('table', 'drop', 'ns.b');
  const lines = (await restore()).trim().split('\n').slice(1);
  expect(lines.sort()).toEqual([
    'ns.a has its old name: it became ns.z after the backup',
    'ns.b is back: it was dropped after the backup',
  ]);
});

test('a restore finds commits whose metadata has moved, or has replaced all that it knows', async () => {
  const { daemon, warehouse, backUp, restore } = await open();
  const changes = {
    'ns.t': { 'write.metadata.path': `${warehouse}/elsewhere` },
    'ns.trimmed': {
      'write.metadata.delete-after-commit.enabled': 'true',
      'write.metadata.previous-versions-max': '1',
    },
  };
  for (const table of Object.keys(changes)) await daemon.write(table, idRows(0, 1));
  await backUp();
  for (const [table, setProperties] of Object.entries(changes)) {
    await daemon.api('PATCH', `/tables/${table}`, { setProperties });
    await daemon.write(table, idRows(1, 2));
  }
  const said = await restore();
  expect(said).toMatch(/ns.t is behind .*elsewhere/);
  expect(said).toMatch(/ns.trimmed is now at /);
  expect((await expire(daemon)).error?.code).toBe('DELETE_REFUSED');
  await daemon.firn('table', 'reconcile', 'ns.t', '--keep', 'other');
  expect([await idsOf(daemon), await idsOf(daemon, 'ns.trimmed')]).toEqual([
    [0, 1],
    [0, 1],
  ]);
  expect((await expire(daemon)).state).toBe('succeeded');
});

test("keeping the catalog's history makes orphans of the other's files", async () => {
  const { daemon, warehouse, backUp, restore } = await open();
  await daemon.write('ns.t', idRows(0, 1));
  await backUp();
  await daemon.write('ns.t', idRows(1, 2));
  await restore();
  await daemon.firn('table', 'reconcile', 'ns.t', '--keep', 'catalog');
  await daemon.write('ns.t', idRows(2, 3));
  const now = ['--older-than', '0s', '--force', '--quarantine', '0s'];
  await daemon.firn('optimizer', 'run', 'ns.t', 'orphans', ...now);
  const dataFiles = filesUnder(warehouse).filter((path) => path.endsWith('.parquet'));
  expect([dataFiles.length, await idsOf(daemon)]).toEqual([2, [0, 2]]);
});

test('a restore calls off the purge of a table that has come back into use', async () => {
  const { daemon, warehouse, backUp, restore } = await open();
  await daemon.write('ns.t', idRows(0, 1));
  await daemon.firn('table', 'drop', 'ns.t', '--purge');
  await backUp();
  await daemon.firn('table', 'restore', 'ns.t');
  await daemon.write('ns.t', idRows(1, 2));
  const { location } = await daemon.table('ns.t');
  const tableFiles = () => filesUnder(`${warehouse}/ns`);
  const before = tableFiles();
  daemon.shiftClock(30 * 86_400_000);
  expect(await restore()).toContain('The purge of ns.t is called off');
  await expect.poll(() => daemon.api('GET', '/dropped-tables'), { timeout: 20_000 }).toEqual([]);
  await daemon.firn('table', 'register', 'ns.t', location);
  expect([tableFiles(), await idsOf(daemon)]).toEqual([before, [0, 1]]);
});

test('a restore holds a bookmarked job whose table is ahead, however the table catches up', async () => {
  const { daemon, backUp, restore } = await open();
  await daemon.job('load', "await (await job.read.csv('in', { bookmark: 'in' })).writeTo('ns.t');");
  daemon.dir.write('in/1.csv', 'id\n1\n');
  await daemon.firn('job', 'run', 'load');
  await backUp();
  daemon.dir.write('in/2.csv', 'id\n2\n');
  await daemon.firn('job', 'run', 'load');
  expect(await restore()).toContain('The job load is held');
  const { location } = await daemon.table('ns.t');
  await daemon.firn('table', 'drop', 'ns.t');
  await daemon.firn('table', 'register', 'ns.t', location);
  expect((await daemon.attempt('job', 'run', 'load')).stderr).toContain('could load rows twice');
  expect(await idsOf(daemon)).toEqual([1, 2]);

  renameSync(daemon.dir.at('in', '2.csv'), daemon.dir.at('2.csv'));
  daemon.dir.write('in/3.csv', 'id\n3\n');
  await daemon.firn('job', 'bookmark', 'release', 'load');
  await daemon.firn('job', 'run', 'load');
  expect(await idsOf(daemon)).toEqual([1, 2, 3]);
});

test('a copied data directory deletes nothing until it is confirmed, and a moved one goes on', async () => {
  const { daemon, data, warehouse } = await open();
  for (const id of [0, 1]) await daemon.write('ns.t', idRows(id, id + 1));
  await daemon.stop();
  const copy = new TestDaemon();
  onTestFinished(() => copy.close());
  cpSync(data, copy.dir.at('data'), { recursive: true });
  await copy.launch(['--warehouse', warehouse]);
  expect(copy.log).toContain('This state is a copy of');
  const before = filesUnder(warehouse);
  expect((await expire(copy)).error?.message).toContain('firn state confirm');
  expect(filesUnder(warehouse)).toEqual(before);

  const moved = daemon.dir.at('moved');
  renameSync(data, moved);
  await daemon.launch(['--warehouse', warehouse, '--data-dir', moved]);
  expect((await expire(daemon)).state).toBe('succeeded');
  await daemon.stop();

  const place = ['--data-dir', copy.dir.at('data'), '--warehouse', warehouse];
  expect((await copy.firn('state', 'confirm', ...place)).stdout).toContain('ns.t is behind');
  await copy.firn('table', 'reconcile', 'ns.t', '--keep', 'other');
  expect([(await expire(copy)).state, await idsOf(copy)]).toEqual(['succeeded', [0, 1]]);
});

test('a lost state is rebuilt from the warehouse, with the names that tables and views had last', async () => {
  const { daemon, warehouse, state, loseState } = await open();
  await daemon.write('ns.old', idRows(0, 2));
  await daemon.api('POST', '/tables', { name: 'ns.gone', columns: 'id int' });
  await daemon.firn('table', 'drop', 'ns.gone');
  await daemon.firn('table', 'rename', 'ns.old', '"a b".c.t');
  await daemon.firn('view', 'create', 'ns.v', 'FROM "a b".c.t WHERE id > 0');
  await daemon.write('"a b".c.t', idRows(2, 3));
  const tables = await daemon.api('GET', '/tables');
  await daemon.stop();
  const drill = await daemon.firn(
    'state',
    'rebuild',
    '--data-dir',
    'drill',
    '--warehouse',
    warehouse,
  );
  expect(drill.stdout).toMatch(/^Added 2 of.*deletes nothing/s);
  await loseState();
  expect(await state('rebuild')).toMatch(/^Added 2 of(?!.*deletes nothing)/s);
  expect(await state('rebuild')).toMatch(/^Added 0 of/);
  await daemon.launch();
  expect([await daemon.api('GET', '/tables'), await idsOf(daemon, 'ns.v')]).toEqual([
    tables,
    [1, 2],
  ]);
});

test("a new data directory and its state are the owner's alone", async () => {
  const { data } = await open();
  const paths = readdirSync(data).flatMap((name) => (/^state/.test(name) ? `${data}/${name}` : []));
  expect(paths.length).toBeGreaterThan(0);
  expect([data, ...paths].filter((path) => statSync(path).mode & 0o077)).toEqual([]);
});
