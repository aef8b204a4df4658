import { existsSync, utimesSync } from 'node:fs';
import { afterAll, beforeAll, expect, test } from 'vitest';
import type { FileJson, SnapshotJson } from '../../src/api/native/table-json.js';
import { TestDaemon } from '../support/daemon.js';
import { filesUnder, pathOf, writeAt } from '../support/scratch.js';
import { copyTable, corpusTables } from './corpus.js';
import { Peer } from './peers/peer.js';

let daemon: TestDaemon;
const peer = new Peer();

beforeAll(async () => {
  daemon = await TestDaemon.start();
  await peer.sparkCatalog('firn', { type: 'rest', uri: daemon.url });
  await peer.spark('CREATE NAMESPACE firn.ns');
});
afterAll(() => Promise.all([peer.close(), daemon.close()]));

const firnRows = (from: string) => peer.firn(daemon.url, `SELECT * FROM ${from}`);
const filesOf = (table: string) => daemon.json<FileJson[]>('table', 'files', table);
const historyOf = (table: string) => daemon.api<SnapshotJson[]>('GET', `/tables/${table}/history`);

/** Compacts and expires, and expects nothing but one snapshot of one file to a partition to be left. */
async function shrink(table: string, partitions: number) {
  const before = await filesOf(table);
  await daemon.firn('optimizer', 'run', table, 'compaction');
  await daemon.firn('optimizer', 'run', table, 'retention', '--older-than', '0s');
  await daemon.firn('optimizer', 'run', table, 'orphans', '--older-than', '0s', '--force');
  expect(await filesOf(table)).toHaveLength(partitions);
  expect(await historyOf(table)).toHaveLength(1);
  expect(before.filter(({ path }) => existsSync(pathOf(path)))).toEqual([]);
}

test("Firn reads, compacts and expires PyIceberg's table", async () => {
  await peer.python(
    `
    from pyiceberg.transforms import MonthTransform
    schema = pa.schema([pa.field("id", pa.int64(), False), ("at", pa.timestamp("us", "UTC")), ("tags", pa.list_(pa.string()))])
    table = pyiceberg(url).create_table("ns.py", schema)
    with table.update_spec() as spec:
        spec.add_field("at", MonthTransform())
    for batch in range(4):
        rows = [{"id": batch * 10 + i, "at": datetime.datetime(1969 + i, 12, 31), "tags": ["a", None]} for i in range(3)]
        table.append(pa.Table.from_pylist(rows, schema))
    table.delete("id = 11")
    with table.update_schema() as change:
        change.rename_column("tags", "labels")`,
    { url: daemon.url },
  );
  const rows = await peer.pyiceberg(daemon.url, 'ns.py');
  expect(rows).toHaveLength(11);
  expect(await firnRows('ns.py')).toEqual(rows);
  await shrink('ns.py', 3);
  expect(await peer.pyiceberg(daemon.url, 'ns.py')).toEqual(rows);
});

test("Firn reads, compacts and expires Spark's table", async () => {
  const insert = (from: number) =>
    `INSERT INTO firn.ns.spark SELECT id, id % 2, named_struct('a', id, 'b', array('x')), map('k', id * 0.5D) FROM range(${from}, ${from + 10})`;
  const rows = await peer.spark(
    `CREATE TABLE firn.ns.spark (id bigint NOT NULL, p int, s struct<a: bigint, b: array<string>>, m map<string, double>)
      PARTITIONED BY (p) TBLPROPERTIES ('write.delete.mode' = 'merge-on-read')`,
    ...[0, 10, 20].map(insert),
    'DELETE FROM firn.ns.spark WHERE id % 7 = 0',
    'ALTER TABLE firn.ns.spark RENAME COLUMN s.a TO first',
    'SELECT * FROM firn.ns.spark',
  );
  expect(rows).toHaveLength(25);
  expect(await firnRows('ns.spark')).toEqual(rows);
  for (const [name, columns] of Object.entries({
    snapshots: 'committed_at, snapshot_id, parent_id, operation, manifest_list, summary',
    history: '*',
    refs: '*',
    files:
      'content, file_path, file_format, spec_id, partition, record_count, file_size_in_bytes, null_value_counts, lower_bounds, split_offsets',
    partitions:
      'partition, spec_id, record_count, file_count, total_data_file_size_in_bytes, position_delete_record_count, position_delete_file_count',
    manifests:
      'content, path, length, partition_spec_id, added_snapshot_id, added_data_files_count, added_delete_files_count',
  })) {
    expect
      .soft(await peer.firn(daemon.url, `SELECT ${columns} FROM ns.spark.${name}`), name)
      .toEqual(await peer.spark(`SELECT ${columns} FROM firn.ns.spark.${name}`));
  }
  await shrink('ns.spark', 2);
  expect(await peer.spark('SELECT * FROM firn.ns.spark')).toEqual(rows);
});

test('DuckDB lists, creates, inserts and deletes', async () => {
  for (let index = 0; index < 150; index++)
    await daemon.api('POST', '/tables', { name: `many.t${index}`, columns: 'id int' });
  const duckdb = (sql: string) => peer.duckdb(daemon.url, sql);
  expect(await duckdb("SELECT count(*) FROM duckdb_tables() WHERE schema_name = 'many'")).toEqual([
    ['150'],
  ]);
  await duckdb("CREATE TABLE firn.ns.duck AS SELECT i AS id, 'n' || i AS note FROM range(5) t(i)");
  await duckdb("INSERT INTO firn.ns.duck VALUES (9, 'nine')");
  await duckdb('DELETE FROM firn.ns.duck WHERE id IN (1, 2)');
  const rows = [
    ['0', 'n0'],
    ['3', 'n3'],
    ['4', 'n4'],
    ['9', 'nine'],
  ];
  expect(await firnRows('ns.duck')).toEqual(rows);
  await shrink('ns.duck', 1);
  expect(await duckdb('SELECT * FROM firn.ns.duck')).toEqual(rows);
});

test("a table that PyIceberg's own catalog still writes to is reported, and loses no file", async () => {
  const folder = daemon.dir.at('pyiceberg');
  const python = (code: string) =>
    peer.python<string>(
      `
    import os
    from pyiceberg.catalog.sql import SqlCatalog
    os.makedirs(folder, exist_ok=True)
    old = SqlCatalog("old", uri=f"sqlite:///{folder}/catalog.db", warehouse=f"file://{folder}")
    old.create_namespace_if_not_exists("db")
    table = old.create_table_if_not_exists("db.t", pa.schema([("id", pa.int64())]))
    ${code}`,
      { folder },
    );
  const append = (id: number) =>
    python(`table.append(pa.table({"id": [${id}]})); result = table.metadata_location`);
  const first = await append(1);
  await append(2);
  const { stdout, stderr } = await daemon.firn('table', 'register', 'ns.forked', first);
  expect(stdout + stderr).toContain('ns.forked has diverged');
  await daemon.write('ns.forked', 'SELECT 3::BIGINT AS id');
  for (const args of [['orphans', '--force'], ['retention']]) {
    const run = await daemon.attempt(
      'optimizer',
      'run',
      'ns.forked',
      ...args,
      '--older-than',
      '0s',
    );
    expect(run.stderr).toContain('firn table reconcile');
  }
  expect((await daemon.firn('table', 'health', 'ns.forked')).stdout).toContain('has diverged');
  expect(await python('result = sorted(table.scan().to_arrow()["id"].to_pylist())')).toEqual([
    1, 2,
  ]);
});

test('orphan removal takes the files that Spark would, and no others', async () => {
  const shared = daemon.dir.at('shared-data');
  await peer.spark(
    `CREATE TABLE firn.ns.strays (id INT, _p INT) PARTITIONED BY (_p) TBLPROPERTIES ('write.data.path' = '${shared}')`,
    'INSERT INTO firn.ns.strays VALUES (1, 1)',
  );
  const folder = pathOf((await daemon.table('ns.strays')).location);
  const names = ['_checkpoints/0', '_delta_log/0.json', '.hoodie/x', 'data/a', 'data/_p=1/b'];
  const planted = [...names.map((name) => `${folder}/${name}`), `${shared}/of-another-table`];
  for (const path of planted) utimesSync(writeAt(path, ''), 1e9, 1e9);
  const bySpark = await peer.spark(
    "CALL firn.system.remove_orphan_files(table => 'ns.strays', dry_run => true)",
  );
  await daemon.firn('optimizer', 'run', 'ns.strays', 'orphans');
  const taken = planted.filter((path) => !existsSync(path));
  expect(taken).toHaveLength(2);
  expect(planted.filter((path) => JSON.stringify(bySpark).includes(path))).toEqual(taken);
});

test('a table that Spark created elsewhere registers by its folder', async () => {
  await peer.sparkCatalog('elsewhere', { type: 'hadoop', warehouse: daemon.dir.at('hadoop') });
  const rows = await peer.spark(
    "CREATE TABLE elsewhere.db.t PARTITIONED BY (bucket(2, id)) AS SELECT id, concat('n', id) AS note FROM range(10)",
    "INSERT INTO elsewhere.db.t SELECT id, 'later' FROM range(10, 20)",
    'SELECT * FROM elsewhere.db.t',
  );
  const folder = daemon.dir.at('hadoop', 'db', 't');
  const files = filesUnder(folder);
  await daemon.firn('table', 'register', 'ns.adopted', folder);
  expect(filesUnder(folder)).toEqual(files);
  expect(await firnRows('ns.adopted')).toEqual(rows);
  await shrink('ns.adopted', 2);
  expect(await peer.spark('SELECT * FROM firn.ns.adopted')).toEqual(rows);
});

test("Spark's views, replaced tables and ORC files", async () => {
  await peer.spark(
    'CREATE TABLE firn.ns.base AS SELECT id, id % 2 AS p FROM range(6)',
    'CREATE VIEW firn.ns.odd (number, label) AS SELECT `id`, "odd" FROM firn.ns.base WHERE p = 1',
    "CREATE TABLE firn.ns.orc TBLPROPERTIES ('write.format.default' = 'orc') AS SELECT id FROM range(0, 4, 1, 2)",
  );
  expect(await firnRows('ns.odd')).toEqual(await peer.spark('SELECT * FROM firn.ns.odd'));
  await peer.spark("REPLACE TABLE firn.ns.base AS SELECT 'text now' AS id");
  expect(await firnRows('ns.base')).toEqual([['text now']]);
  for (const args of [
    ['sql', 'SELECT * FROM ns.orc'],
    ['optimizer', 'run', 'ns.orc', 'compaction'],
  ]) {
    expect((await daemon.attempt(...args)).stderr).toContain('ORC files are not supported');
  }
});

test('Spark and PyIceberg read the same rows when the server plans their scans', async () => {
  await peer.spark(
    `CREATE TABLE firn.ns.planned PARTITIONED BY (p, days(ts)) TBLPROPERTIES ('write.delete.mode' = 'merge-on-read')
      AS SELECT id, CAST(id % 3 AS DECIMAL(5, 2)) AS p, timestamp_seconds(id * 50000) AS ts FROM range(40)`,
    'DELETE FROM firn.ns.planned WHERE id % 4 = 1',
  );
  await peer.sparkCatalog('planning', {
    type: 'rest',
    uri: daemon.url,
    'scan-planning-mode': 'server',
  });
  await daemon.stop();
  await daemon.launch(['--log-level', 'debug']);
  const plans = () => daemon.log.match(/planned\/plan"/g)?.length ?? 0;
  for (const filter of [
    'true',
    'id > 30 OR p = 1',
    "NOT (ts < '1970-01-10T00:00:00+00:00') AND id IN (20, 21, 22)",
  ]) {
    const [rows, before] = [await firnRows(`ns.planned WHERE ${filter}`), plans()];
    expect(await peer.spark(`SELECT * FROM planning.ns.planned WHERE ${filter}`)).toEqual(rows);
    const between = plans();
    const scan =
      'pyiceberg(url, **{"scan-planning-mode": "server"}).load_table("ns.planned").scan(filter)';
    expect(
      await peer.python(`result = arrow_rows(${scan}.to_arrow())`, { url: daemon.url, filter }),
    ).toEqual(rows);
    expect([before < between, between < plans()]).toEqual([true, true]);
  }
});

const readableBySpark = corpusTables().filter(({ agreed }) =>
  agreed.some((reader) => reader.startsWith('Spark')),
);

test('the corpus has tables that Spark reads', () => expect(readableBySpark).not.toEqual([]));

test.for(readableBySpark)(
  'Spark sees every snapshot of $name unchanged by each optimizer',
  async (table) => {
    const name = `corpus.${table.name}`;
    await daemon.firn('table', 'register', name, copyTable(daemon, table).metadataFile, '--moved');
    const read = (id?: string) =>
      peer.spark(`SELECT to_json(struct(*)) FROM firn.${name}${id ? ` VERSION AS OF ${id}` : ''}`);
    const current = await read();
    expect(current).toHaveLength(table.rows?.length ?? table.rowCount ?? -1);
    const before = new Map<string, unknown>();
    for (const { snapshotId } of await historyOf(name))
      before.set(snapshotId, await read(snapshotId));

    const runs = {
      compaction: {},
      manifests: {},
      statistics: {},
      retention: { olderThan: '0s', keep: 4 },
      orphans: { olderThan: '0s', force: true },
    };
    for (const [optimizer, options] of Object.entries(runs)) {
      const { id } = await daemon.api<{ id: string }>(
        'POST',
        `/tables/${name}/optimizers/${optimizer}/runs`,
        { options },
      );
      expect((await daemon.ended(id)).error).toBeNull();
      expect(await read(), optimizer).toEqual(current);
    }
    for (const { snapshotId } of await historyOf(name)) {
      expect(await read(snapshotId), snapshotId).toEqual(before.get(snapshotId) ?? current);
    }
  },
);
