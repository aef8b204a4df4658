import { readFileSync, rmSync, truncateSync } from 'node:fs';
import { expect, test } from 'vitest';
import { headOf } from '../../../catalog/format/table-metadata.js';
import { appendFiles } from '../../../catalog/table/commit/write-steps.js';
import { planScan } from '../../../catalog/table/scan/plan-scan.js';
import { writeDataFiles } from '../../../catalog/table/write/write-files.js';
import { pathOf, writeAt } from '../../support/scratch.js';
import { coded, idRows, MERGE_ON_READ, range, T, TestWarehouse } from '../../support/warehouse.js';

test('columns are matched by id at every depth, before and after compaction', async () => {
  const columns =
    'id int, a string, s struct<x int, y string>, l list<struct<n int>>, m map<string, struct<v float>>';
  const warehouse = await TestWarehouse.with(
    columns,
    { properties: { 'format-version': '3' } },
    "SELECT 1 AS id, 'old' AS a, {x: 2, y: 'y'} AS s, [{n: 3}, NULL] AS l, MAP {'k': {v: 1.5}} AS m",
  );
  await warehouse.alter({
    dropColumns: ['a'],
    renameColumns: { 's.x': 'first', 'l.element.n': 'number', 'm.value.v': 'w' },
    addColumns: ['a string', 's.x int', "l.element.kind string default 'k'"],
    promoteColumns: { 's.first': 'long', 'm.value.w': 'double' },
    moveColumns: { 's.y': '', a: 'id' },
  });
  await warehouse.write('SELECT 2 AS id');
  const expected = [
    [
      1,
      null,
      { y: 'y', first: '2', x: null },
      [{ number: 3, kind: 'k' }, null],
      { keys: ['k'], values: [{ w: 1.5 }] },
    ],
    [2, null, null, null, null],
  ];
  expect(await warehouse.rows()).toEqual(expected);
  await warehouse.optimize('compaction', { checksum: true });
  expect(await warehouse.rows()).toEqual(expected);
  await expect(warehouse.alter({ promoteColumns: { id: 'string' } })).rejects.toMatchObject(
    coded('INVALID_SCHEMA', 'from int to string'),
  );
});

test.for(['2', '3'])(
  'positions count from the start of the file, whatever a filter skips (v%s)',
  async (version) => {
    const warehouse = await TestWarehouse.with(
      'id long',
      { properties: { ...MERGE_ON_READ, 'format-version': version } },
      idRows(0, 300_000),
    );
    await warehouse.delete('id = 290000');
    await warehouse.delete('id = 290002');
    expect(await warehouse.ids(`${T} WHERE id BETWEEN 289999 AND 290003`)).toEqual([
      289_999, 290_001, 290_003,
    ]);
    expect((await warehouse.plan()).deleteFiles).toHaveLength(version === '3' ? 1 : 2);
  },
);

test('an equality delete reaches only older rows of its own partition, or all when unpartitioned', async () => {
  const warehouse = await TestWarehouse.with('id int, p int');
  await warehouse.alter({ partitionBy: ['p'] });
  await warehouse.write('SELECT id, p FROM range(3) t(id), range(2) u(p)');
  await warehouse.deleteByKey('SELECT 0 AS id, 0 AS p', ['id']);
  await warehouse.deleteByKey('SELECT 1 AS id', ['id'], { global: true });
  await warehouse.write('SELECT 1 AS id, 0 AS p');
  const expected = [
    [0, 1],
    [1, 0],
    [2, 0],
    [2, 1],
  ];
  expect(await warehouse.rows()).toEqual(expected);
  await warehouse.optimize('compaction', { where: 'p = 0' });
  expect(await warehouse.rows()).toEqual(expected);
});

test('a null key matches only null, and a key that was dropped still counts', async () => {
  const warehouse = await TestWarehouse.with(
    'id int, k int',
    {},
    'FROM (VALUES (1, 1), (2, 2), (3, NULL), (4, 4)) t(id, k)',
  );
  await warehouse.deleteByKey('SELECT 1 AS k', ['k']);
  expect(await warehouse.ids()).toEqual([2, 3, 4]);
  await warehouse.deleteByKey('SELECT NULL::INT AS k', ['k']);
  await warehouse.alter({ dropColumns: ['k'] });
  await warehouse.write(idRows(5, 6));
  await warehouse.optimize('retention', { olderThan: '0s' });
  expect(await warehouse.ids()).toEqual([2, 4, 5]);
  await warehouse.optimize('compaction');
  expect([await warehouse.ids(), (await warehouse.plan()).deleteFiles]).toEqual([[2, 4, 5], []]);
});

test('sequence number 0 is a real one: deletes hold on rows from before an upgrade', async () => {
  const warehouse = await TestWarehouse.with(
    'id int, p int',
    { partitionBy: ['p'], properties: { 'format-version': '1' } },
    idRows(0, 3, '0 AS p'),
  );
  await warehouse.alter({ formatVersion: 2 });
  await warehouse.deleteByKey('SELECT 1 AS id, 0 AS p', ['id']);
  for (const id of [3, 4]) await warehouse.write(idRows(id, id + 1, '1 AS p'));
  await warehouse.optimize('compaction', { minDeleteFiles: 9 });
  expect(await warehouse.ids()).toEqual([0, 2, 3, 4]);
});

test("an added file's values stay with their column when another takes its name", async () => {
  const warehouse = await TestWarehouse.with('id int, a string, b string');
  const path = warehouse.dir.at('plain.parquet');
  await warehouse.engine.run(`COPY (SELECT 1 AS id, 'x' AS a, 'y' AS b) TO '${path}'`);
  await warehouse.job((job) => job.table(T).addFiles(path));
  await warehouse.alter({ renameColumns: { a: 'old' }, dropColumns: ['b'] });
  await warehouse.alter({ addColumns: ['a string', 'b string'] });
  expect(await warehouse.rows(`${T} WHERE old = 'x'`)).toEqual([[1, 'x', null, null]]);
});

test('added files are read through the name mapping and their Hive folders', async () => {
  const warehouse = await TestWarehouse.with('id long, s struct<a int>, p string', {
    partitionBy: ['p'],
  });
  const copy = async (path: string, sql: string) =>
    warehouse.engine.run(
      `COPY (${sql}) TO '${writeAt(warehouse.dir.at(path), '')}' (FORMAT parquet)`,
    );
  await copy('in/p=a%2Fb/1.parquet', 'SELECT {a: 5} AS s, 1::INT AS id');
  await copy('in/p=a%2Fb/2.parquet', 'SELECT 2::BIGINT AS id');
  await copy('in/p=__HIVE_DEFAULT_PARTITION__/3.parquet', 'SELECT 3::BIGINT AS id');
  warehouse.dir.write('in/_SUCCESS', '');
  const add = (path: string) =>
    warehouse.job((job) => job.table(T).addFiles(warehouse.dir.at(path)));
  await add('in');
  await warehouse.alter({ renameColumns: { id: 'n', 's.a': 'b' } });
  const expected = [
    ['1', { b: 5 }, 'a/b'],
    ['2', null, 'a/b'],
    ['3', null, null],
  ];
  expect([await warehouse.rows(), await warehouse.rows(`${T} WHERE p IS NULL`)]).toEqual([
    expected,
    expected.slice(2),
  ]);
  await expect(add('in')).rejects.toMatchObject(coded('INVALID_INPUT', 'already'));

  await warehouse.optimize('compaction');
  await warehouse.optimize('retention', { olderThan: '0s' });
  expect(await warehouse.rows()).toEqual(expected);
  // It lies outside the table, so it is not Firn's to delete.
  expect(readFileSync(warehouse.dir.at('in/p=a%2Fb/1.parquet')).length).toBeGreaterThan(0);

  for (const [sql, problem] of [
    ["SELECT unnest(['x', 'y']) AS p", 'several partitions'],
    ["SELECT 'x' AS p, 1 AS extra", 'column extra'],
    ["SELECT 'x' AS p, 'one' AS n", 'as string'],
    ['SELECT 1::BIGINT AS n', 'nor a folder'],
  ] as const) {
    await copy('bad.parquet', sql);
    await expect(add('bad.parquet')).rejects.toThrow(problem);
  }
  await warehouse.alter({ removeProperties: ['schema.name-mapping.default'] });
  await expect(warehouse.rows()).rejects.toMatchObject(coded('UNSUPPORTED', 'no name mapping'));
});

test('files that a job wrote can be added, whatever their folders had to escape', async () => {
  const warehouse = await TestWarehouse.with('id long, "a#b" string', { partitionBy: ['"a#b"'] });
  const out = warehouse.dir.at('out');
  await warehouse.job((job) =>
    job
      .sql(idRows(0, 1, `'x/y' AS "a#b"`))
      .writeFiles(out, { format: 'parquet', partitionBy: ['a#b'] }),
  );
  await warehouse.job((job) => job.table(T).addFiles(out));
  expect(await warehouse.rows()).toEqual([['0', 'x/y']]);
});

test("an added file's folder gives a null over a default, and escapes that are not UTF-8 stay apart", async () => {
  const warehouse = await TestWarehouse.with('id int', { properties: { 'format-version': '3' } });
  await warehouse.alter({ addColumns: ["p string default 'web'"] });
  await warehouse.alter({ partitionBy: ['p'] });
  for (const [id, value] of ['__HIVE_DEFAULT_PARTITION__', '%FC', '%F6', '%C3%A4'].entries()) {
    const path = writeAt(warehouse.dir.at('in', `p=${value}`, 'f.parquet'), '');
    await warehouse.engine.run(`COPY (SELECT ${id} AS id) TO '${path}'`);
  }
  await warehouse.job((job) => job.table(T).addFiles(warehouse.dir.at('in')));
  expect((await warehouse.rows()).map(([, p]) => p)).toEqual([null, 'ü', 'ö', 'ä']);
});

test('a filtered plan is the same from storage, from remembered bytes and from entries', async () => {
  const warehouse = await TestWarehouse.with('id int', { properties: { 'format-version': '3' } });
  const { metadata: empty } = await warehouse.load();
  const written = range(0, 4).map((id) =>
    writeDataFiles(warehouse, empty, idRows(2 * id, 2 * id + 2)),
  );
  await warehouse.commit(appendFiles((await Promise.all(written)).flat()));
  const { metadata } = await warehouse.load();
  const storage = { ...warehouse.storage };
  const plan = () =>
    planScan(
      storage,
      metadata,
      headOf(metadata),
      { op: 'eq', fieldId: 1, value: 5 },
      { onlyToRead: true },
    );

  const first = await plan();
  expect(first).toMatchObject({ tasks: [{ file: { firstRowId: 4n } }], skippedFiles: 3 });
  expect([await plan(), await plan()]).toMatchObject([first, first]);
});

test('a file that is missing, cut short or of another format is an error that names it', async () => {
  const warehouse = await TestWarehouse.with('id int', {}, idRows(0, 9));
  const [{ file } = { file: undefined }] = (await warehouse.plan()).tasks;
  const path = pathOf(file?.path ?? '');
  await warehouse.commit(
    appendFiles(file ? [{ ...file, path: `${path}.orc`, format: 'ORC' }] : [], { branch: 'orc' }),
  );
  await expect(warehouse.rows(`${T} FOR VERSION AS OF 'orc'`)).rejects.toMatchObject(
    coded('UNSUPPORTED', 'ORC'),
  );
  truncateSync(path, 50);
  await expect(warehouse.rows()).rejects.toMatchObject(coded('CORRUPT_FILE', path));
  rmSync(path);
  await expect(warehouse.rows()).rejects.toMatchObject(coded('FILE_NOT_FOUND', path));
});

test.for(['timestamptz_ns', 'geometry'])(
  'a %s column is stored and served, and refused by name where rows are needed',
  async (type) => {
    const warehouse = await TestWarehouse.with(
      'id int',
      { properties: { 'format-version': '3' } },
      idRows(0, 1),
      idRows(1, 2),
    );
    await warehouse.alter({ addColumns: [`odd ${type}`] });
    expect(await warehouse.ids()).toEqual([0, 1]);
    for (const attempt of [
      () => warehouse.rows(),
      () => warehouse.write(idRows(2, 3)),
      () => warehouse.optimize('compaction'),
    ]) {
      await expect(attempt()).rejects.toMatchObject(coded('UNSUPPORTED', type));
    }
  },
);
