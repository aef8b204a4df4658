import { describe, expect, test } from 'vitest';
import { headOf } from '../../catalog/format/table-metadata.js';
import { addSnapshot } from '../../catalog/table/commit/add-snapshot.js';
import { rollBack } from '../../catalog/table/commit/ref-steps.js';
import { writePositionFiles } from '../../catalog/table/rows/position-deletes.js';
import { required } from '../../config/errors.js';
import { compaction } from '../../optimizers/compaction/compaction.js';
import { optimize } from '../../optimizers/optimize.js';
import type { OptimizerOptions } from '../../optimizers/option-list.js';
import { filesUnder } from '../support/scratch.js';
import { coded, idRows, MERGE_ON_READ, range, T, TestWarehouse } from '../support/warehouse.js';

const NOISE = 'md5(id::VARCHAR) AS noise';
const countFiles = async (warehouse: TestWarehouse) => (await warehouse.plan()).tasks.length;

/** Plans a compaction, lets others write, and only then runs it. */
async function racing(
  warehouse: TestWarehouse,
  meanwhile: () => Promise<unknown>,
  options: OptimizerOptions<'compaction'> = {},
) {
  const context = await warehouse.context();
  const plan = await compaction.plan(context, options);
  await meanwhile();
  return compaction.run(context, plan);
}

test('binpack joins small files, cuts a huge one, leaves the rest, and then has nothing to do', async () => {
  const sizes = [
    [0, 12_000],
    [12_000, 15_000],
    ...range(0, 12).map((n) => [15_000 + n * 500, 15_500 + n * 500]),
  ];
  const warehouse = await TestWarehouse.with(
    'id int, noise string',
    {},
    ...sizes.map(([from = 0, to = 0]) => idRows(from, to, NOISE)),
  );
  const fine = required(
    (await warehouse.plan()).tasks.find(({ file }) => file.recordCount === 3000),
    'file',
  ).file;
  const options = { targetFileSize: String(fine.sizeBytes), checksum: true };

  const files = filesUnder(warehouse.dir.at('warehouse'));
  const dry = await optimize(await warehouse.context(), 'compaction', options, { dryRun: true });
  expect(filesUnder(warehouse.dir.at('warehouse'))).toEqual(files);
  expect((await warehouse.optimize('compaction', options)).metrics.bytesRewritten).toBe(
    dry.metrics.bytesRewritten,
  );

  const { tasks } = await warehouse.plan();
  expect(tasks.map(({ file }) => file.path)).toContain(fine.path);
  expect(tasks.length).toBeLessThanOrEqual(8);
  expect(tasks.filter(({ file }) => file.sizeBytes > fine.sizeBytes * 1.25)).toEqual([]);
  expect(await warehouse.ids()).toEqual(range(0, 21_000));
  expect((await warehouse.optimize('compaction', options)).summary).toBe('Nothing to compact');
});

test('a schedule waits for 100 small files, but not with a delete', async () => {
  const warehouse = await TestWarehouse.with(
    'id int',
    { properties: MERGE_ON_READ },
    idRows(0, 2),
    idRows(2, 4),
  );
  const scheduled = () => warehouse.optimize('compaction', {}, { schedule: { enabledAtMs: 0 } });
  expect((await scheduled()).summary).toBe('Nothing to compact');
  await warehouse.delete('id = 0');
  expect((await scheduled()).metrics).toMatchObject({
    filesRewritten: 2,
    filesWritten: 1,
    deleteFilesRemoved: 1,
  });
});

test('large row groups are joined undecoded, with statistics that still prune', async () => {
  const more = [
    "CASE WHEN id = 7 THEN 'NaN' ELSE id::DOUBLE END AS f",
    'CASE WHEN id >= 60000 THEN id END AS late',
  ];
  const warehouse = await TestWarehouse.with(
    'id long, f double, late long',
    {},
    idRows(0, 60_000, ...more),
    idRows(60_000, 120_000, ...more),
  );
  expect((await warehouse.optimize('compaction', { checksum: true })).metrics).toMatchObject({
    groupsJoined: 1,
    filesWritten: 1,
  });
  expect(await warehouse.ids(`${T} WHERE f > 119998 OR late = 60000`)).toEqual([
    7, 60_000, 119_999,
  ]);
  expect(
    (await warehouse.query(`FROM ${T} WHERE late < 60000 OR id >= 120000`)).scans,
  ).toMatchObject([{ filesScanned: 0 }]);

  await warehouse.alter({ renameColumns: { f: 'g' } });
  await warehouse.write(idRows(120_000, 180_000));
  expect((await warehouse.optimize('compaction')).metrics).toMatchObject({
    groupsJoined: 0,
    filesWritten: 1,
  });
});

test('files move to a coarser spec, stay in a finer one unless told, and either way a second run is idle', async () => {
  const rows = (from: number) =>
    idRows(from, from + 6, "TIMESTAMP '2024-01-01' + to_hours(id * 9) AS ts");
  const warehouse = await TestWarehouse.with(
    'id int, ts timestamp',
    { partitionBy: ['hour(ts)'] },
    rows(0),
  );
  const compact = async (options: OptimizerOptions<'compaction'> = {}) => {
    await warehouse.optimize('compaction', options);
    expect((await warehouse.optimize('compaction', options)).summary).toBe('Nothing to compact');
    return warehouse.rows(`${T}.files`, 'spec_id, record_count');
  };
  await warehouse.alter({ partitionBy: ['month(ts)'] });
  await warehouse.write(rows(6));
  expect(await compact()).toEqual([[1, '12']]);
  await warehouse.alter({ partitionBy: ['truncate(6, id)'] });
  await warehouse.write(rows(0));
  expect(await compact()).toEqual([
    [1, '12'],
    [2, '6'],
  ]);
  expect(await compact({ repartition: true })).toEqual([
    [2, '6'],
    [2, '12'],
  ]);
  expect(await warehouse.ids(`${T} WHERE id = 3`)).toEqual([3, 3]);
});

test('a delete file stays while any file that it covers does', async () => {
  const warehouse = await TestWarehouse.with(
    'id int',
    { properties: MERGE_ON_READ },
    idRows(0, 3),
    idRows(3, 6),
  );
  await warehouse.delete('id IN (0, 3)');
  expect((await warehouse.optimize('compaction', { where: 'id < 3' })).metrics).toMatchObject({
    filesRewritten: 1,
    deleteFilesRemoved: 0,
  });
  expect(await warehouse.ids()).toEqual([1, 2, 4, 5]);
  expect((await warehouse.optimize('compaction')).metrics).toMatchObject({ deleteFilesRemoved: 1 });
  expect(headOf((await warehouse.load()).metadata)?.summary).toMatchObject({
    'total-records': '4',
    'total-position-deletes': '0',
    'total-data-files': '1',
  });
});

test('a Puffin file stays while any of its vectors does', async () => {
  const warehouse = await TestWarehouse.with(
    'id int',
    { properties: { ...MERGE_ON_READ, 'format-version': '3' } },
    idRows(0, 3),
    idRows(3, 6),
  );
  await warehouse.delete('id IN (0, 3)');
  await warehouse.optimize('compaction', { where: 'id < 3' });
  await warehouse.optimize('retention', { olderThan: '0s' });
  await warehouse.optimize('orphans', { olderThan: '0s', force: true });
  expect([await warehouse.ids(), (await warehouse.plan()).deleteFiles.length]).toEqual([
    [1, 2, 4, 5],
    1,
  ]);
});

test('row lineage outlasts an upgrade, a sort and a manifest rewrite', async () => {
  const warehouse = await TestWarehouse.with('id int', {}, idRows(0, 3), idRows(3, 6));
  await warehouse.alter({ formatVersion: 3 });
  await warehouse.write(idRows(6, 9));
  const lineage = () => warehouse.rows(T, 'id, _row_id, _last_updated_sequence_number');
  const before = await lineage();
  expect(new Set(before.map(([, rowId]) => rowId).filter(Boolean)).size).toBe(9);
  await warehouse.optimize('manifests');
  expect(await lineage()).toEqual(before);
  await warehouse.optimize('compaction', {
    strategy: 'sort',
    columns: ['id desc'],
    checksum: true,
  });
  expect([await countFiles(warehouse), await lineage()]).toEqual([1, before]);
});

test('a file that is not the one its manifest describes is not replaced, but other groups are', async () => {
  const warehouse = await TestWarehouse.with(
    'id int, p int',
    { partitionBy: ['p'] },
    ...[0, 4].map((from) => idRows(from, from + 4, 'id % 2 AS p')),
  );
  const { file } = required((await warehouse.plan()).tasks[0], 'task');
  await warehouse.commit((attempt) =>
    addSnapshot(attempt, {
      operation: 'replace',
      added: [{ ...file, recordCount: 3, sizeBytes: file.sizeBytes + 1 }],
      removes: ({ path }) => path === file.path,
    }),
  );
  await expect(warehouse.optimize('compaction')).rejects.toMatchObject(
    coded('VERIFICATION_FAILED', `${file.path} has 2 rows`),
  );
  expect([await countFiles(warehouse), await warehouse.ids()]).toEqual([3, range(0, 8)]);
});

test('a null variant is refused, since it could not be written back as it was', async () => {
  const warehouse = await TestWarehouse.with(
    'id int, v variant',
    { properties: { 'format-version': '3' } },
    ...[0, 1].map((id) => idRows(id, id + 1, '{a: id}::VARIANT AS v')),
  );
  await warehouse.optimize('compaction');
  expect(await warehouse.rows(T, 'id, v::JSON::VARCHAR')).toEqual([
    [0, '{"a":0}'],
    [1, '{"a":1}'],
  ]);
  await expect(warehouse.write(idRows(2, 3))).rejects.toMatchObject(
    coded('UNSUPPORTED', 'variant column v has a null'),
  );
});

describe.for(['2', '3'])('while others write to a v%s table', (version) => {
  const open = () =>
    TestWarehouse.with(
      'id int, f double',
      { properties: { ...MERGE_ON_READ, 'format-version': version } },
      idRows(0, 4),
      idRows(4, 8),
    );

  test('appends and equality deletes hold', async () => {
    const warehouse = await open();
    const report = await racing(warehouse, () =>
      warehouse
        .deleteByKey(idRows(2, 3), ['id'])
        .then(() => warehouse.write(idRows(2, 3, '1 AS f'))),
    );
    expect(report.metrics).toMatchObject({ filesRewritten: 2, groupsOvertaken: 0 });
    expect(await warehouse.rows(`${T} WHERE id BETWEEN 1 AND 3`)).toEqual([
      [1, null],
      [2, 1],
      [3, null],
    ]);
  });

  test('position deletes and updates are carried over to the outputs', async () => {
    const warehouse = await open();
    await warehouse.delete('id = 0');
    const meanwhile = () =>
      warehouse
        .delete('id IN (1, 6)')
        .then(() => warehouse.job((job) => job.table(T).update({ id: '70' }, 'id = 7')));
    const report = await racing(warehouse, meanwhile, { strategy: 'sort', columns: ['id desc'] });
    expect(report.metrics).toMatchObject({
      filesRewritten: 2,
      groupsOvertaken: 0,
      deleteFilesCarried: 1,
    });
    expect(await warehouse.ids()).toEqual([2, 3, 4, 5, 70]);
  });

  test('a rollback, a copy-on-write delete or another compaction is never undone or doubled', async () => {
    const warehouse = await open();
    const start = { snapshotId: await warehouse.head() };
    await warehouse.delete('id = 0');
    await racing(warehouse, () =>
      warehouse.commit(rollBack(start)).then(() => warehouse.delete('id = 1')),
    );
    expect(await warehouse.ids()).toEqual([0, 2, 3, 4, 5, 6, 7]);

    await warehouse.write(idRows(8, 10));
    await warehouse.alter({ removeProperties: ['write.delete.mode'] });
    expect(
      (await racing(warehouse, () => warehouse.delete('id = 8'))).metrics.groupsOvertaken,
    ).toBe(1);
    expect(
      (await racing(warehouse, () => warehouse.optimize('compaction'))).metrics.filesWritten,
    ).toBe(0);
    expect(await warehouse.ids()).toEqual([0, 2, 3, 4, 5, 6, 7, 9]);
    expect(
      (await warehouse.optimize('orphans', { olderThan: '0s', force: true })).metrics.filesDeleted,
    ).toBe(0);
  });
});

test('of equal rows, as many are deleted from the output as were from the input', async () => {
  const rows = "SELECT 1 AS id, unnest([0, 0, '-0.0'::DOUBLE]) AS f";
  const warehouse = await TestWarehouse.with('id int, f double', {}, rows, rows);
  await racing(warehouse, async () => {
    const { file } = required((await warehouse.plan()).tasks[0], 'task');
    const sql = `SELECT '${file.path}' AS file_path, unnest([0, 1])::BIGINT AS pos`;
    const added = await writePositionFiles(warehouse, (await warehouse.load()).metadata, sql, file);
    await warehouse.commit((attempt) => addSnapshot(attempt, { operation: 'delete', added }));
  });
  expect(await warehouse.rows(`${T} GROUP BY 1`, 'f::VARCHAR, count(*)')).toEqual([
    ['-0.0', '2'],
    ['0.0', '2'],
  ]);
});

test('rows do not change partition under an equality delete that arrives meanwhile', async () => {
  const warehouse = await TestWarehouse.with(
    'id int, p int',
    { partitionBy: ['p'] },
    idRows(0, 2, '1 AS p'),
    idRows(2, 4, '1 AS p'),
  );
  await warehouse.alter({ partitionBy: ['truncate(10, p)'] });
  await racing(warehouse, () => warehouse.deleteByKey(idRows(1, 2, '1 AS p'), ['id']));
  expect([
    await warehouse.ids(),
    await warehouse.rows(`${T}.files WHERE content = 0`, 'spec_id'),
  ]).toEqual([range(0, 4), [[0]]]);
});
