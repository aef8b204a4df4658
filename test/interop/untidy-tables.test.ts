import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import type { FileJson } from '../../src/api/native/table-json.js';
import { TestDaemon } from '../support/daemon.js';
import { useSignedBounds } from '../support/foreign-parquet.js';
import { writeAt } from '../support/scratch.js';
import { Peer } from './peers/peer.js';

/** Tables and files as other writers leave them. Those writers' own readers give the right rows. */

let daemon: TestDaemon;
const peer = new Peer();

beforeAll(async () => {
  daemon = await TestDaemon.start();
  await peer.sparkCatalog('firn', { type: 'rest', uri: daemon.url });
  await peer.spark('CREATE NAMESPACE firn.ns');
});
afterAll(() => Promise.all([peer.close(), daemon.close()]));

const firnRows = (from: string) => peer.firn(daemon.url, `SELECT * FROM ${from}`);
const sparkRows = (from: string) => peer.spark(`SELECT * FROM firn.${from}`);
const filesOf = (table: string) => daemon.json<FileJson[]>('table', 'files', table);
const deleteWhere = (table: string, where: string) =>
  daemon.firn('table', 'delete', table, '--where', where);
const compact = (table: string, ...flags: string[]) =>
  daemon.firn('optimizer', 'run', table, 'compaction', ...flags);
const idRows = (...ids: number[]) => ids.map((id) => [String(id)]);

async function expectBoth(from: string, rows: unknown[][]) {
  expect(await sparkRows(from), 'Spark').toEqual(rows);
  expect(await firnRows(from), 'Firn').toEqual(rows);
}

/** Runs Python with Iceberg Java's `table`, and `tasks()` for the plan of its scan. */
const inJava = <Result>(name: string, code: string, values: object = {}) =>
  peer.python<Result>(
    `
    iceberg = spark()._jvm.org.apache.iceberg
    table = iceberg.spark.Spark3Util.loadIcebergTable(spark()._jsparkSession, "firn." + name)
    def tasks():
        return list(iceberg.relocated.com.google.common.collect.Lists.newArrayList(table.newScan().planFiles()))
    ${code.trim()}`,
    { name, ...values },
  );

/** Has PyArrow write the table that `columns` gives. */
async function arrowFile(name: string, columns: string, options = '') {
  const path = writeAt(daemon.dir.at('lake', `${name}.parquet`), '');
  const write = `pq.write_table(pa.table(${columns}), path, store_schema=False, ${options})`;
  await peer.python(`import pyarrow.parquet as pq\n${write}`, { path });
  return path;
}

const arrowRows = (path: string) =>
  peer.python<unknown[][]>(
    'import pyarrow.parquet as pq\nresult = arrow_rows(pq.read_table(path))',
    { path },
  );

async function tableOf(name: string, columns: string, path: string, properties = {}) {
  await daemon.api('POST', '/tables', { name, columns, properties });
  await daemon.firn('table', 'add-files', name, path);
}

describe.for(['copy-on-write', 'merge-on-read'])('a delete by %s', (mode) => {
  const create = (name: string) =>
    peer.spark(`CREATE TABLE firn.${name} TBLPROPERTIES ('write.delete.mode' = '${mode}')
      AS SELECT id FROM range(1, 5, 1, 1)`);

  test('keeps the other rows of a file that is listed twice', async () => {
    const name = `ns.twice_${mode.slice(0, 4)}`;
    await create(name);
    await inJava(name, 'table.newFastAppend().appendFile(tasks()[0].file()).commit()');
    await expectBoth(name, idRows(1, 1, 2, 2, 3, 3, 4, 4));
    await deleteWhere(name, 'id <= 2');
    await expectBoth(name, idRows(3, 3, 4, 4));
  });

  test('keeps the other rows of a file whose count is too low', async () => {
    const name = `ns.miscounted_${mode.slice(0, 4)}`;
    await create(name);
    await inJava(
      name,
      `
    file = tasks()[0].file()
    copy = iceberg.DataFiles.builder(table.spec()).copy(file).withRecordCount(2).build()
    table.newRewrite().deleteFile(file).addFile(copy).commit()`,
    );
    await expectBoth(name, idRows(1, 2, 3, 4));
    await deleteWhere(name, 'id <= 2');
    await expectBoth(name, idRows(3, 4));
  });
});

test('position deletes hold on a file that Iceberg Java has listed anew', async () => {
  await peer.spark(
    `CREATE TABLE firn.ns.anew TBLPROPERTIES ('write.delete.mode' = 'merge-on-read')
      AS SELECT id FROM range(1, 4, 1, 1)`,
    'DELETE FROM firn.ns.anew WHERE id = 2',
  );
  await inJava(
    'ns.anew',
    `
    file = tasks()[0].file()
    copy = iceberg.DataFiles.builder(table.spec()).copy(file).build()
    rewrite = table.newRewrite().validateFromSnapshot(table.currentSnapshot().snapshotId())
    rewrite.deleteFile(file).addFile(copy).dataSequenceNumber(1).commit()`,
  );
  await expectBoth('ns.anew', idRows(1, 3));
  await compact('ns.anew');
  await expectBoth('ns.anew', idRows(1, 3));
  expect(await peer.pyiceberg(daemon.url, 'ns.anew')).toEqual(idRows(1, 3));
});

test("neither Spark's bloom filters nor Firn's hide binary values", async () => {
  const rows = "SELECT id, unhex(elt(CAST(id % 3 + 1 AS INT), '00', '9c01', 'ff')) AS b FROM range";
  await peer.spark(
    `CREATE TABLE firn.ns.bloom TBLPROPERTIES ('write.parquet.bloom-filter-enabled.column.b' = 'true')
      AS ${rows}(0, 3, 1, 1)`,
    `INSERT INTO firn.ns.bloom ${rows}(3, 6, 1, 1)`,
  );
  const matching = "ns.bloom WHERE b = unhex('9c01')";
  const found = [1, 4].map((id) => [String(id), '9c01']);
  await expectBoth(matching, found);
  await compact('ns.bloom');
  await expectBoth(matching, found);
  await deleteWhere('ns.bloom', "b = unhex('9c01')");
  expect(await peer.spark('SELECT id FROM firn.ns.bloom')).toEqual(idRows(0, 2, 3, 5));
});

test('bounds in signed byte order hide no row of a file that Spark adds', async () => {
  const names = ['Zoe', 'Émile', 'Adam'];
  const path = await arrowFile('signed', `{"name": ${JSON.stringify(names)}}`);
  const stored = names.map((name) => Buffer.from(name));
  useSignedBounds(path, 0, stored);
  await peer.spark(
    'CREATE TABLE firn.ns.signed (name string)',
    `CALL firn.system.add_files('firn.ns.signed', '\`parquet\`.\`${path}\`')`,
  );
  for (const name of names) await expectBoth(`ns.signed WHERE name = '${name}'`, [[name]]);
  await deleteWhere('ns.signed', "name = 'Adam'");
  await expectBoth('ns.signed', [['Zoe'], ['Émile']]);
});

test.for([
  ['string', "'2024'", 'int', '7'],
  ['bigint', '2024', 'double', '0.5'],
  ['date', "DATE '2024-01-02'", 'timestamp', "TIMESTAMP '2001-01-01 00:00:00'"],
] as const)(
  'a snapshot is filtered by its own %s once Spark has replaced the table',
  async ([before, value, after, later]) => {
    const name = `ns.replaced_${before}`;
    const [[version] = []] = await peer.spark(
      `CREATE TABLE firn.${name} AS SELECT CAST(${value} AS ${before}) AS code`,
      `SELECT snapshot_id FROM firn.${name}.snapshots`,
    );
    await peer.spark(`REPLACE TABLE firn.${name} AS SELECT CAST(${later} AS ${after}) AS code`);
    const old = `${name} VERSION AS OF ${String(version)}`;
    const rows = await sparkRows(old);
    expect(rows).toHaveLength(1);
    await expectBoth(`${old} WHERE code = ${value}`, rows);
  },
);

test('an equality delete has only the file rewritten that Iceberg Java applies it to', async () => {
  await peer.spark('CREATE TABLE firn.ns.keyed AS SELECT id FROM range(0, 6000, 1, 6)');
  const reached = await inJava<string[]>(
    'ns.keyed',
    `
    import pyarrow.parquet as pq
    path = table.location().removeprefix("file://") + "/data/keys.parquet"
    schema = pa.schema([pa.field("id", pa.int64(), metadata={"PARQUET:field_id": "1"})])
    pq.write_table(pa.table({"id": [2500]}, schema), path)
    stored = table.io().newInputFile("file://" + path)
    ids = spark()._sc._gateway.new_array(spark()._jvm.int, 1)
    ids[0] = 1
    metrics = iceberg.parquet.ParquetUtil.fileMetrics(stored, iceberg.MetricsConfig.getDefault())
    builder = iceberg.FileMetadata.deleteFileBuilder(table.spec()).ofEqualityDeletes(ids)
    table.newRowDelta().addDeletes(builder.withInputFile(stored).withMetrics(metrics).build()).commit()
    result = [task.file().location() for task in tasks() if not task.deletes().isEmpty()]`,
  );
  expect(reached).toHaveLength(1);
  const before = (await filesOf('ns.keyed')).filter(({ content }) => content === 'data');
  await compact('ns.keyed', '--min-input-files', '9', '--target-file-size', `${before[0]?.bytes}B`);
  const after = (await filesOf('ns.keyed')).map(({ path }) => path);
  expect(before.map(({ path }) => path).filter((path) => !after.includes(path))).toEqual(reached);
  expect(await peer.spark('SELECT count(*), count_if(id = 2500) FROM firn.ns.keyed')).toEqual([
    ['5999', '0'],
  ]);
});

test.for([
  ['date', 'timestamp', 'pa.array([0], pa.date32())'],
  ['unsigned', 'decimal(20, 0)', 'pa.array([1], pa.uint64())'],
  ['fixed', 'string', 'pa.array([b"ab"], pa.binary(2))'],
  ['longer', 'fixed[4]', 'pa.array([b"1234567"], pa.binary(7))'],
] as const)(
  'a %s column is not added as a %s, which PyIceberg cannot read',
  async ([id, type, x]) => {
    const name = `ns.refused_${id}`;
    const schema = `pa.schema([pa.field("x", (${x}).type, metadata={"PARQUET:field_id": "1"})])`;
    const path = await arrowFile(name, `{"x": ${x}}, ${schema}`);
    await expect(tableOf(name, `x ${type}`, path)).rejects.toThrow(
      `, not ${type}; load it instead`,
    );
    await inJava(
      name,
      `
    file = iceberg.DataFiles.builder(table.spec()).withInputFile(table.io().newInputFile("file://" + path))
    table.newFastAppend().appendFile(file.withRecordCount(1).build()).commit()`,
      { path },
    );
    await expect(peer.pyiceberg(daemon.url, name)).rejects.toThrow(/_to_requested_schema/);
  },
);

test('Spark and PyIceberg read the narrower types that add-files takes', async () => {
  const path = await arrowFile(
    'narrow',
    '{"a": pa.array([-1], pa.int8()), "b": pa.array([2], pa.int32()), "c": pa.array([0.5], pa.float32())}',
  );
  await tableOf('ns.narrow', 'a int, b long, c double', path);
  await expectBoth('ns.narrow', [['-1', '2', '0.5']]);
  expect(await peer.pyiceberg(daemon.url, 'ns.narrow')).toEqual([['-1', '2', '0.5']]);
});

test("Firn reads Spark's legacy lists and maps as PyArrow does, and Spark reads them rewritten", async () => {
  const folder = daemon.dir.at('lake', 'legacy');
  const path = await peer.python<string>(
    `
    import glob
    spark().conf.set("spark.sql.parquet.writeLegacyFormat", "true")
    rows = "SELECT id, array(named_struct('sku', id), named_struct('sku', 7L)) AS items, map('k', id) AS m FROM range(0, 3, 1, 1)"
    spark().sql(rows).write.parquet(folder)
    spark().conf.unset("spark.sql.parquet.writeLegacyFormat")
    [result] = glob.glob(folder + "/*.parquet")`,
    { folder },
  );
  const rows = await arrowRows(path);
  expect(rows[0]).toEqual(['0', [['0'], ['7']], [['k', '0']]]);
  await tableOf('ns.legacy', 'id long, items list<struct<sku long>>, m map<string, long>', path);
  expect(await firnRows('ns.legacy')).toEqual(rows);
  await deleteWhere('ns.legacy', 'items[1].sku = 2');
  await expectBoth('ns.legacy', rows.slice(0, 2));
});

test("Firn reads and compacts Spark's lz4, with pages of many blocks", async () => {
  const totals =
    'SELECT count(*), sum(id)::BIGINT, md5(min(note) || max(note)), sum(length(note))::BIGINT';
  const rows = await peer.spark(
    `CREATE TABLE firn.ns.lz4 TBLPROPERTIES ('write.parquet.compression-codec' = 'lz4', 'write.delete.mode' = 'merge-on-read')
      AS SELECT id, repeat(md5(CAST(id AS STRING)), 4) AS note FROM range(0, 20000, 1, 2)`,
    'DELETE FROM firn.ns.lz4 WHERE id % 9 = 0',
    `${totals} FROM firn.ns.lz4`,
  );
  expect(rows[0]?.[0]).toBe('17777');
  expect(await peer.firn(daemon.url, `${totals} FROM ns.lz4`)).toEqual(rows);
  await compact('ns.lz4', '--checksum');
  expect(await filesOf('ns.lz4')).toHaveLength(1);
  expect(await peer.spark(`${totals} FROM firn.ns.lz4`)).toEqual(rows);
});

test("Firn reads PyArrow's split byte streams", async () => {
  const path = await arrowFile(
    'split',
    `{"i": pa.array([-1, None, 70000], pa.int32()), "l": [2**62, -5, None],
      "d": pa.array([decimal.Decimal("-1.28"), None, 5], pa.decimal128(20, 2)),
      "x": pa.array([b"abc", b"xyz", None], pa.binary(3))}`,
    'use_dictionary=False, use_byte_stream_split=True',
  );
  await tableOf('ns.split', 'i int, l long, d decimal(20, 2), x fixed[3]', path);
  const rows = await peer.pyiceberg(daemon.url, 'ns.split');
  expect(rows).toHaveLength(3);
  expect(await firnRows('ns.split')).toEqual(rows);
});

test("PyArrow's INT96 keeps its nanoseconds", async () => {
  const path = await arrowFile(
    'int96',
    '{"seen": pa.array([1_700_000_000_123_456_789, -1, None], pa.timestamp("ns"))}',
    'use_deprecated_int96_timestamps=True',
  );
  await tableOf('ns.int96', 'seen timestamp_ns', path, { 'format-version': '3' });
  const rows = await arrowRows(path);
  expect(rows).toContainEqual(['1700000000123456789']);
  expect(await firnRows('ns.int96')).toEqual(rows);
});

test("Firn reads, changes and compacts Spark's columns that differ only in case", async () => {
  const rows = await peer.spark(
    'SET spark.sql.caseSensitive = true',
    `CREATE TABLE firn.ns.cased AS SELECT id, concat('n', id) AS ID, named_struct('a', id, 'A', -id) AS s
      FROM range(0, 4, 1, 2)`,
    'SELECT * FROM firn.ns.cased',
  );
  expect(rows[1]).toEqual(['1', 'n1', ['1', '-1']]);
  expect(await firnRows('ns.cased')).toEqual(rows);
  await deleteWhere('ns.cased', 's.A_5 = -3');
  await compact('ns.cased', '--checksum');
  await expectBoth('ns.cased', rows.slice(0, 3));
  expect(await sparkRows("ns.cased WHERE ID = 'n1'")).toEqual([rows[1]]);
  expect(await peer.pyiceberg(daemon.url, 'ns.cased')).toEqual(rows.slice(0, 3));
  await peer.spark('RESET spark.sql.caseSensitive');
});
