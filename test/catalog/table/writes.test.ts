import { describe, expect, test } from 'vitest';
import { headOf } from '../../../catalog/format/table-metadata.js';
import { readManifestList } from '../../../catalog/table/manifests.js';
import { sumOf } from '../../../config/collections.js';
import type { Job } from '../../../jobs/job.js';
import { filesUnder } from '../../support/scratch.js';
import { coded, idRows, MERGE_ON_READ, range, T, TestWarehouse } from '../../support/warehouse.js';

test('row groups keep to the size that the table asks for', async () => {
  const properties = { 'write.parquet.row-group-size-bytes': '100000' };
  const warehouse = await TestWarehouse.with(
    'id int, noise string',
    { properties },
    idRows(0, 30_000, 'md5(id::VARCHAR) AS noise'),
  );
  const [{ splitOffsets = [], sizeBytes = 0, recordCount = 0 } = {}] = (
    await warehouse.plan()
  ).tasks.map(({ file }) => file);
  expect(recordCount).toBe(30_000);
  expect(sizeBytes / splitOffsets.length).toBeLessThan(100_000);
});

test('a value that would change on its way in is refused, and the table is unchanged', async () => {
  const warehouse = await TestWarehouse.with(
    'i int, d decimal(4, 2), day date, ts timestamp, f double, x fixed[2], s struct<r int not null>, l list<int>',
  );
  const before = await warehouse.load();
  for (const [sql, column] of [
    ...['2147483648', '1.5', "'1.5'", "'one'", "'NaN'::DOUBLE"].map((value) => [
      `${value} AS i`,
      'i',
    ]),
    ...['1.234', '100', "'1.001'"].map((value) => [`${value} AS d`, 'd']),
    ...["TIMESTAMP '2024-01-01 10:00'", "'01-02-03'", "'2024-02-30'", "'infinity'::DATE"].map(
      (value) => [`${value} AS day`, 'day'],
    ),
    ...["'2024-01-01 10:00:00+02:00'", "'2024-01-01 10:00:00.1234567'"].map((value) => [
      `${value} AS ts`,
      'ts',
    ]),
    ['9007199254740993 AS f', 'f'],
    ["'abc'::BLOB AS x", 'x'],
    ['{r: NULL::INT} AS s', 's.r'],
    ['[1, 2.5] AS l', 'l.element'],
  ]) {
    await expect(warehouse.write(`SELECT ${sql}`), sql).rejects.toMatchObject(
      coded('VALUE_DOES_NOT_FIT', `column ${column} `),
    );
  }
  await expect(warehouse.write('SELECT 1 AS other')).rejects.toMatchObject(
    coded('SCHEMA_MISMATCH', 'other'),
  );
  expect(await warehouse.load()).toEqual(before);
  expect(filesUnder(before.metadata.location)).toHaveLength(1);
});

test('a double goes into a decimal as it is spelled', async () => {
  const doubles = 'SELECT unnest([1e-7, 1.1, 123456.789, 123456789]::DOUBLE[]) AS d';
  const warehouse = await TestWarehouse.with('d decimal(38, 18)', {}, doubles);
  expect((await warehouse.rows(T, "rtrim(d::VARCHAR, '0')")).flat()).toEqual([
    '0.0000001',
    '1.1',
    '123456.789',
    '123456789.',
  ]);
  await expect(warehouse.write('SELECT 1.2345e-17 AS d')).rejects.toMatchObject(
    coded('VALUE_DOES_NOT_FIT'),
  );
});

test('partition values stay text in paths', async () => {
  const values = [
    '../../up',
    'a/b',
    'a b',
    '%2F',
    '+',
    '#?',
    '*',
    '',
    'null',
    'A',
    'a',
    'x'.repeat(400),
  ];
  const warehouse = await TestWarehouse.with(
    'p string',
    { partitionBy: ['p'] },
    `SELECT unnest([${values.map((each) => `'${each}'`).join()}, NULL]) AS p`,
  );
  await warehouse.optimize('orphans', { olderThan: '0s', force: true });
  expect((await warehouse.rows()).flat()).toEqual([...values.toSorted(), null]);
  const { location } = (await warehouse.load()).metadata;
  expect(filesUnder(`${location}/data`)).toHaveLength(values.length + 1);
});

test("the table's write properties and sort order shape its files", async () => {
  const properties = {
    'write.target-file-size-bytes': '100000',
    'write.metadata.metrics.column.noise': 'none',
    'commit.manifest.min-count-to-merge': '3',
  };
  const warehouse = await TestWarehouse.with(
    'id long, noise string',
    { properties, sortBy: ['id desc'] },
    idRows(0, 20_000, 'md5(id::VARCHAR) AS noise'),
  );
  const { tasks } = await warehouse.plan();
  expect(tasks.length).toBeGreaterThan(2);
  for (const { file } of tasks)
    expect([
      file.sizeBytes < 125_000,
      file.sortOrderId,
      [...(file.lowerBounds ?? [])].length,
    ]).toEqual([true, 1, 1]);
  expect(
    await warehouse.rows(
      `(SELECT id > lag(id) OVER (PARTITION BY _file ORDER BY _pos) AS rises FROM ${T}) WHERE rises`,
    ),
  ).toEqual([]);

  for (const id of range(0, 5)) await warehouse.write(idRows(-id - 1, -id));
  const head = headOf((await warehouse.load()).metadata);
  expect(head && (await readManifestList(warehouse.storage, head)).length).toBeLessThan(4);
  expect(await warehouse.rows(T, 'count(*)')).toEqual([['20005']]);
});

const MODES = [
  ['copy-on-write in v1', { 'format-version': '1' }],
  ['copy-on-write in v3', { 'format-version': '3' }],
  ['merge-on-read in v2', MERGE_ON_READ],
  ['merge-on-read in v3', { ...MERGE_ON_READ, 'format-version': '3' }],
] as const;

describe.for(MODES)('%s', ([, properties]) => {
  const open = () =>
    TestWarehouse.with(
      'id int, p int, note string',
      { partitionBy: ['p'], properties },
      idRows(0, 6, 'id % 2 AS p', "nullif('n' || id, 'n5') AS note"),
    );

  test('an update takes no expression that adds rows or reads other rows', async () => {
    const warehouse = await open();
    for (const note of [
      "unnest(['a', 'b'])",
      "regexp_split_to_table(note, '')",
      'max(note) OVER ()',
    ])
      await expect(warehouse.job((job) => job.table(T).update({ note }, 'true'))).rejects.toThrow(
        'must give one value from its own row',
      );
    expect(await warehouse.ids()).toEqual(range(0, 6));
  });

  test('delete, update, upsert and overwrite change just their rows, and keep the totals true', async () => {
    const warehouse = await open();
    await warehouse.job(async (job) => {
      expect(await job.table(T).delete("note <> 'n0' AND id < 2")).toEqual({
        rowsAdded: 0,
        rowsRemoved: 1,
      });
      await job.table(T).update({ p: '7', note: 'note || p' }, 'id = 2');
      await job
        .sql('SELECT unnest([3, 9]) AS id, 0 AS p')
        .writeTo(T, { mode: 'upsert', key: ['id'] });
      await job
        .sql("SELECT 40 AS id, 1 AS p, 'n4' AS note")
        .writeTo(T, { mode: 'overwrite', where: "note = 'n4'" });
    });
    expect(await warehouse.rows()).toEqual([
      [0, 0, 'n0'],
      [2, 7, 'n20'],
      [3, 0, 'n3'],
      [5, 1, null],
      [9, 0, null],
      [40, 1, 'n4'],
    ]);
    const { tasks, deleteFiles } = await warehouse.plan();
    expect(headOf((await warehouse.load()).metadata)?.summary).toMatchObject({
      'total-records': String(sumOf(tasks, ({ file }) => file.recordCount)),
      'total-data-files': String(tasks.length),
      'total-delete-files': String(deleteFiles.length),
    });
  });

  test('a change loses to another of the same rows, and to rows that it should have seen', async () => {
    const warehouse = await open();
    const racing = (own: (job: Job) => Promise<unknown>, other: () => Promise<unknown>) =>
      warehouse.job((job) => own(job).then(other));
    const conflict = coded('CONCURRENT_CHANGE');
    await expect(
      racing(
        (job) => job.table(T).update({ note: "'x'" }, 'id = 0'),
        () => warehouse.delete('id = 0'),
      ),
    ).rejects.toMatchObject(conflict);
    await expect(
      racing(
        (job) => job.table(T).delete('id > 4'),
        () => warehouse.write(idRows(7, 8, '0 AS p')),
      ),
    ).rejects.toMatchObject(conflict);
    await expect(
      racing(
        (job) => job.table(T).delete('id = 2'),
        () => warehouse.optimize('compaction'),
      ),
    ).rejects.toMatchObject(conflict);
    const upsert = (job: Job) =>
      job.sql('SELECT 20 AS id').writeTo(T, { mode: 'upsert', key: ['id'] });
    await expect(racing(upsert, () => warehouse.job(upsert))).rejects.toMatchObject(conflict);
    await racing(
      (job) => job.table(T).delete('id = 1'),
      () => warehouse.write(idRows(30, 31)),
    );
    expect(await warehouse.ids()).toEqual([2, 3, 4, 5, 7, 20, 30]);
    expect(await warehouse.optimize('orphans', { olderThan: '0s', force: true })).toMatchObject({
      metrics: { filesDeleted: 0 },
    });
  });
});

test('an updated row keeps its id, and only it takes a new sequence number', async () => {
  const warehouse = await TestWarehouse.with(
    'id int, n int',
    { properties: { 'format-version': '3' } },
    idRows(0, 3),
  );
  await warehouse.write('SELECT unnest([1, 5]) AS id, 1 AS n', { mode: 'upsert', key: ['id'] });
  const rows = await warehouse.rows(T, 'id, _row_id, _last_updated_sequence_number');
  expect(rows.slice(0, 3)).toEqual([
    [0, '0', '1'],
    [1, '1', '2'],
    [2, '2', '1'],
  ]);
  expect(Number(rows[3]?.[1])).toBeGreaterThan(2);
});

test('overwriting partitions replaces their rows under older specs too', async () => {
  const warehouse = await TestWarehouse.with(
    'id int, p int',
    {},
    idRows(0, 4, 'nullif(id % 2, 0) AS p'),
  );
  await warehouse.alter({ partitionBy: ['p'] });
  await warehouse.write(idRows(4, 8, 'nullif(id % 2, 0) AS p'));
  await warehouse.write('SELECT 10 AS id, NULL::INT AS p', { mode: 'overwrite-partitions' });
  await warehouse.write('SELECT 11 AS id, 1 AS p WHERE false', { mode: 'overwrite-partitions' });
  expect(await warehouse.ids()).toEqual([1, 3, 5, 7, 10]);
});

test('partitions are overwritten whatever their columns are called', async () => {
  const rows = (from: number, to: number) => idRows(from, to, 'id % 2 AS col1', '0 AS replaced');
  const columns = 'id int, col1 int, replaced int';
  const warehouse = await TestWarehouse.with(columns, { partitionBy: ['col1'] }, rows(0, 2));
  await warehouse.write(rows(2, 3), { mode: 'overwrite-partitions' });
  expect(await warehouse.ids()).toEqual([1, 2]);
});

test('rows that were deleted before are not counted when their file goes', async () => {
  const layout = { partitionBy: ['p'], properties: MERGE_ON_READ };
  const warehouse = await TestWarehouse.with('id int, p int', layout, idRows(0, 5, '1 AS p'));
  await warehouse.delete('id < 2');
  const { metrics } = await warehouse.write(idRows(9, 10, '1 AS p'), {
    mode: 'overwrite-partitions',
  });
  expect(metrics).toMatchObject({ rowsAdded: 1, rowsRemoved: 3 });
});

test('ambiguous changes are refused', async () => {
  const warehouse = await TestWarehouse.with('id int', {}, idRows(0, 2));
  await expect(
    warehouse.write('SELECT unnest([1, 1]) AS id', { mode: 'upsert', key: ['id'] }),
  ).rejects.toThrow('2 rows with the key (id) = (1)');
  await expect(warehouse.write(idRows(0, 1), { mode: 'upsert' })).rejects.toThrow('needs a key');
  await expect(
    warehouse.write(idRows(5, 6), { mode: 'overwrite', where: 'id < 1' }),
  ).rejects.toThrow('does not match the filter');
  await expect(warehouse.write(idRows(5, 6), { partitionBy: ['id'] })).rejects.toThrow(
    'is not partitioned by id',
  );
  await expect(warehouse.delete('true) OR (false')).rejects.toMatchObject(coded('INVALID_SQL'));
  expect(await warehouse.ids()).toEqual([0, 1]);
});

test('an overwrite computed from the table does not erase rows that arrived meanwhile', async () => {
  const warehouse = await TestWarehouse.with('id int', {}, idRows(0, 1), idRows(1, 2));
  const double = (meanwhile: () => Promise<unknown>) =>
    warehouse.job((job) =>
      job.read
        .table(T)
        .withColumn('id', 'id * 2')
        .writeTo(T, { mode: 'overwrite' })
        .then(meanwhile),
    );
  await double(() => warehouse.optimize('compaction'));
  await expect(double(() => warehouse.write(idRows(9, 10)))).rejects.toMatchObject(
    coded('CONCURRENT_CHANGE'),
  );
  expect(await warehouse.ids()).toEqual([0, 2, 9]);
});

test('-0 stays apart from 0 through a write and a sort, at any depth', async () => {
  const zero = "(CASE WHEN id % 2 = 0 THEN '0' ELSE '-0' END)::DOUBLE";
  const columns = 'id int, f double, m map<int, list<float>>';
  for (const [value, shown] of [
    [`${zero} AS f`, 'f'],
    [`MAP {1: [${zero}]} AS m`, 'm[1][1]'],
  ] as const) {
    const warehouse = await TestWarehouse.with(columns, {}, idRows(0, 100, value));
    await warehouse.optimize('compaction', { strategy: 'sort', columns: ['f'], checksum: true });
    expect(await warehouse.rows(`${T} GROUP BY 1`, `${shown}::VARCHAR, count(*)`)).toEqual([
      ['-0.0', '50'],
      ['0.0', '50'],
    ]);
  }
});
