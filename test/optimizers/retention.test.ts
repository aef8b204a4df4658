import { existsSync, rmSync } from 'node:fs';
import { expect, test } from 'vitest';
import { headOf } from '../../catalog/format/table-metadata.js';
import { addSnapshot } from '../../catalog/table/commit/add-snapshot.js';
import { createRef, rollBack } from '../../catalog/table/commit/ref-steps.js';
import { appendFiles } from '../../catalog/table/commit/write-steps.js';
import { parseDuration } from '../../config/units.js';
import { optimize } from '../../optimizers/optimize.js';
import { retention } from '../../optimizers/retention/retention.js';
import { latestStatistics } from '../../optimizers/statistics/stored.js';
import { filesUnder, pathOf, writeAt } from '../support/scratch.js';
import { coded, idRows, T, TestWarehouse } from '../support/warehouse.js';

const NOW = { olderThan: '0s' };
const later = (duration: string) => ({ nowMs: Date.now() + parseDuration(duration) });
const snapshotIds = async (warehouse: TestWarehouse) => [
  ...(await warehouse.load()).metadata.snapshots.keys(),
];
const filesOf = async (warehouse: TestWarehouse) =>
  (await warehouse.plan()).tasks.map(({ file }) => file);

/** Three snapshots, each of which replaces the one before. */
async function overwritten(properties: Record<string, string> = {}) {
  const warehouse = await TestWarehouse.with('id int', { properties });
  for (const id of [0, 1, 2]) await warehouse.write(idRows(id, id + 1), { mode: 'overwrite' });
  return warehouse;
}

test("the default is five days and one snapshot, and the table's properties come before it", async () => {
  const warehouse = await overwritten();
  const dry = async (age: string) =>
    (await optimize(await warehouse.context(later(age)), 'retention', {}, { dryRun: true }))
      .metrics;
  expect([(await dry('4d')).snapshotsExpired, (await dry('6d')).snapshotsExpired]).toEqual([0, 2]);
  await warehouse.alter({
    setProperties: {
      'history.expire.max-snapshot-age-ms': '1000',
      'history.expire.min-snapshots-to-keep': '2',
    },
  });
  const [planned, before] = [await dry('1m'), filesUnder(warehouse.dir.at('warehouse')).length];
  expect((await warehouse.optimize('retention', {}, later('1m'))).metrics).toEqual(planned);
  expect(planned).toMatchObject({ snapshotsExpired: 1, dataFilesDeleted: 1, filesDeleted: 3 });
  expect([
    filesUnder(warehouse.dir.at('warehouse')).length,
    await warehouse.missingFiles(),
  ]).toEqual([before - 3 + 1, []]);
});

test('a tag or branch keeps its files, by its own rules, until it ages out itself', async () => {
  const warehouse = await overwritten();
  const [first = 0n, second = 0n] = await snapshotIds(warehouse);
  await warehouse.commit(
    createRef('tag', 'tag', {
      asOf: { snapshotId: first },
      maxRefAgeMs: BigInt(parseDuration('1d')),
    }),
  );
  await warehouse.commit(createRef('branch', 'branch', { minSnapshotsToKeep: 2 }));
  await warehouse.write(idRows(3, 4), { mode: 'overwrite' });
  expect((await warehouse.optimize('retention', NOW)).summary).toBe('Nothing to expire');
  expect((await warehouse.optimize('retention', NOW, later('2d'))).metrics).toMatchObject({
    refsExpired: 1,
    snapshotsExpired: 1,
    dataFilesDeleted: 1,
  });
  expect([
    await warehouse.ids(`${T} FOR VERSION AS OF ${second}`),
    await warehouse.ids(),
    await warehouse.missingFiles(),
  ]).toEqual([[1], [3], []]);
});

test('a file that an expired snapshot removed stays if a kept one has it, however that spells it', async () => {
  const warehouse = await TestWarehouse.with('id int', {}, idRows(0, 1));
  const files = await filesOf(warehouse);
  await warehouse.delete('true');
  await warehouse.commit(appendFiles(files.map((file) => ({ ...file, path: pathOf(file.path) }))));
  expect((await warehouse.optimize('retention', NOW)).metrics).toMatchObject({
    snapshotsExpired: 2,
    dataFilesDeleted: 0,
  });
  expect(await warehouse.ids()).toEqual([0]);
});

test('staged and rolled-back snapshots stay until they are old, and their shared files after that', async () => {
  const warehouse = await TestWarehouse.with('id int', {}, idRows(0, 1), idRows(1, 2));
  const start = { snapshotId: await warehouse.head() };
  await warehouse.optimize('compaction');
  await warehouse.commit(rollBack(start));
  await warehouse.write(idRows(2, 3));
  const published = await filesOf(warehouse);
  await warehouse.commit(rollBack(start));
  await warehouse.commit(appendFiles(published.slice(0, 1)));
  expect(
    (await warehouse.optimize('retention', { olderThan: '1h' })).metrics.snapshotsExpired,
  ).toBe(0);
  expect((await warehouse.optimize('retention', NOW)).metrics).toMatchObject({
    snapshotsExpired: 4,
    dataFilesDeleted: 1,
  });
  expect(await warehouse.ids()).toEqual([0, 1, 2]);
});

test.for([
  ['tagged', (snapshotId: bigint) => createRef('keep', 'tag', { asOf: { snapshotId } })],
  ['rolled back to', (snapshotId: bigint) => rollBack({ snapshotId })],
] as const)('a snapshot that is %s after planning stays whole', async ([, stepFor]) => {
  const warehouse = await overwritten();
  const [context, [first = 0n]] = [await warehouse.context(), await snapshotIds(warehouse)];
  const plan = await retention.plan(context, NOW);
  await warehouse.commit(stepFor(first));
  expect((await retention.run(context, plan)).metrics).toMatchObject({
    snapshotsExpired: 1,
    dataFilesDeleted: 1,
  });
  expect([
    await warehouse.ids(`${T} FOR VERSION AS OF ${first}`),
    await warehouse.missingFiles(),
  ]).toEqual([[0], []]);
});

test.for([
  ['Flink', (id: string) => ({ 'flink.job-id': id, 'flink.max-committed-checkpoint-id': '7' })],
  ['Kafka Connect', (id: string) => ({ [`kafka.connect.offsets.control.${id}`]: '{"0":7}' })],
  [
    'Spark',
    (id: string) => ({ 'spark.sql.streaming.queryId': id, 'spark.sql.streaming.epochId': '7' }),
  ],
] as const)("the way back to each %s writer's last commit stays, for a time", async ([, mark]) => {
  const warehouse = await TestWarehouse.with('id int', {}, idRows(0, 1), idRows(1, 2));
  for (const writer of ['a', 'b', 'a', 'a']) {
    await warehouse.commit((attempt) =>
      addSnapshot(attempt, { operation: 'append', added: [], summary: mark(writer) }),
    );
  }
  await warehouse.optimize('compaction');
  const sinceLastOfB = (await snapshotIds(warehouse)).slice(3);
  await warehouse.optimize('retention', NOW);
  expect(await snapshotIds(warehouse)).toEqual(sinceLastOfB);
  await warehouse.optimize('retention', NOW, later('8d'));
  expect(await snapshotIds(warehouse)).toEqual([await warehouse.head()]);
});

test('statistics outlive the snapshots before a rewrite, and no change of rows', async () => {
  const warehouse = await TestWarehouse.with('id int', {}, idRows(0, 2), idRows(2, 5));
  const latest = async () => latestStatistics(warehouse.storage, (await warehouse.load()).metadata);
  await warehouse.optimize('statistics');
  for (const rewrite of ['manifests', 'compaction'] as const) {
    await warehouse.optimize(rewrite);
    expect((await warehouse.optimize('retention', NOW)).metrics.snapshotsExpired).not.toBe(0);
    expect(await latest()).toMatchObject({
      snapshotId: await warehouse.head(),
      columns: [{ column: 'id', distinct: 5 }],
    });
  }
  await warehouse.write(idRows(5, 6));
  await warehouse.optimize('compaction');
  expect((await latest())?.snapshotId).not.toBe(await warehouse.head());
});

test('a statistics file goes with the last snapshot that uses it', async () => {
  const warehouse = await overwritten();
  const statisticsPath = writeAt(
    `${pathOf((await warehouse.load()).metadata.location)}/metadata/shared.stats`,
    'x',
  );
  const shared = {
    statisticsPath,
    fileSizeInBytes: 1n,
    fileFooterSizeInBytes: 1n,
    blobMetadata: [],
  };
  const ids = (await snapshotIds(warehouse)).slice(0, 2);
  await warehouse.commit(() =>
    ids.map((snapshotId) => ({ action: 'set-statistics', statistics: { snapshotId, ...shared } })),
  );
  for (const keep of [2, 1]) {
    await warehouse.optimize('retention', { ...NOW, keep });
    expect([
      existsSync(statisticsPath),
      (await warehouse.load()).metadata.statistics.length,
    ]).toEqual([keep === 2, keep - 1]);
  }
});

test('old metadata files, and schemas and specs that nothing uses, go too', async () => {
  const warehouse = await TestWarehouse.with(
    'id int, p int',
    { partitionBy: ['p'], properties: { 'write.metadata.previous-versions-max': '2' } },
    idRows(0, 2, '1 AS p'),
  );
  await warehouse.alter({ partitionBy: [], dropColumns: ['p'] });
  await warehouse.write(idRows(2, 3));
  expect((await warehouse.optimize('retention', NOW)).metrics).toMatchObject({
    specsRemoved: 0,
    schemasRemoved: 0,
  });
  await warehouse.optimize('compaction');
  await warehouse.write(idRows(3, 4));
  expect((await warehouse.optimize('retention', NOW)).metrics).toMatchObject({
    specsRemoved: 1,
    schemasRemoved: 1,
  });
  await warehouse.optimize('retention');
  expect(
    filesUnder(warehouse.dir.at('warehouse')).filter((path) => path.endsWith('.json')),
  ).toHaveLength(3);
  expect(await warehouse.ids()).toEqual([0, 1, 2, 3]);
});

test('with gc.enabled off nothing is deleted, and only --keep-files expires', async () => {
  const warehouse = await overwritten({ 'gc.enabled': 'no' });
  const files = filesUnder(warehouse.dir.at('warehouse'));
  for (const kind of ['retention', 'orphans'] as const)
    await expect(warehouse.optimize(kind)).rejects.toMatchObject(
      coded('DELETE_REFUSED', 'gc.enabled'),
    );
  expect(
    (await warehouse.optimize('retention', { ...NOW, keepFiles: true })).metrics,
  ).toMatchObject({ snapshotsExpired: 2, filesDeleted: 0 });
  expect(filesUnder(warehouse.dir.at('warehouse'))).toEqual(expect.arrayContaining(files));
});

test('an unreadable old snapshot expires but deletes nothing; an unreadable kept one stops the run', async () => {
  const warehouse = await overwritten();
  const { metadata } = await warehouse.load();
  rmSync(pathOf([...metadata.snapshots.values()][0]?.manifestList ?? ''));
  expect(await warehouse.optimize('retention', { ...NOW, keep: 2 })).toMatchObject({
    notes: [expect.stringContaining('No file is deleted')],
    metrics: { snapshotsExpired: 1, filesDeleted: 0 },
  });
  writeAt(pathOf(headOf(metadata)?.manifestList ?? ''), 'damaged');
  await expect(warehouse.optimize('retention', NOW)).rejects.toMatchObject(coded('CORRUPT_FILE'));
  expect(await snapshotIds(warehouse)).toHaveLength(2);
});
