import { existsSync } from 'node:fs';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { TestDaemon } from '../support/daemon.js';
import { pathOf } from '../support/scratch.js';
import { Peer } from './peers/peer.js';

/** What other engines keep in a table's metadata, and expect to find there again. */

let daemon: TestDaemon;
const peer = new Peer();

beforeAll(async () => {
  daemon = await TestDaemon.start();
  await peer.sparkCatalog('firn', { type: 'rest', uri: daemon.url });
  await peer.spark('CREATE NAMESPACE firn.ns');
});
afterAll(() => Promise.all([peer.close(), daemon.close()]));

async function compactAndExpire(table: string) {
  await daemon.firn('optimizer', 'run', table, 'compaction', '--min-input-files', '2');
  await daemon.firn('optimizer', 'run', table, 'retention', '--older-than', '0s');
}

test("a column's properties follow it as they do in Spark", async () => {
  const columnProperties = async (table: string) =>
    (await peer.spark(`SHOW TBLPROPERTIES firn.ns.${table}`)).filter(([key]) =>
      String(key).includes('.column.'),
    );
  const definition = `(id int, card string, note string) TBLPROPERTIES (
    'write.metadata.metrics.column.card' = 'none', 'write.metadata.metrics.column.note' = 'full',
    'write.parquet.bloom-filter-enabled.column.card' = 'true')`;
  // In a catalog of Spark's own, since Firn would move the properties for it.
  await peer.sparkCatalog('own', { type: 'hadoop', warehouse: daemon.dir.at('hadoop') });
  const sparks = await peer.spark(
    `CREATE TABLE firn.ns.cards ${definition}`,
    `CREATE TABLE own.ns.cards ${definition}`,
    'ALTER TABLE own.ns.cards RENAME COLUMN card TO card_number',
    'ALTER TABLE own.ns.cards DROP COLUMN note',
    'SHOW TBLPROPERTIES own.ns.cards',
  );
  const changes = ['--rename-column', 'card=card_number', '--drop-column', 'note'];
  await daemon.firn('table', 'alter', 'ns.cards', ...changes);
  await peer.spark("ALTER TABLE firn.ns.cards SET TBLPROPERTIES ('team' = 'risk')");
  const followed = await columnProperties('cards');
  expect(followed).toHaveLength(2);
  expect(followed).toEqual(sparks.filter(([key]) => String(key).includes('.column.')));
});

test('Spark reads and writes a table that has a column named like its partition term', async () => {
  const row = "SELECT TIMESTAMP '2024-01-02' AS ts, 'Tuesday' AS ts_day";
  await daemon.write('ns.days', row, { partitionBy: ['day(ts)'] });
  expect(
    await peer.spark(
      "INSERT INTO firn.ns.days VALUES (TIMESTAMP_NTZ '2024-01-03', 'Wednesday')",
      "SELECT ts_day FROM firn.ns.days WHERE ts < '2024-01-04'",
    ),
  ).toEqual([['Tuesday'], ['Wednesday']]);
});

test("no engine can take a table's encryption key, and Firn writes no plain file", async () => {
  const properties = ['--property', 'format-version=3', '--property', 'encryption.key-id=master'];
  await daemon.firn('table', 'create', 'ns.secret', 'id int', ...properties);
  await expect(
    peer.python(
      'pyiceberg(url).load_table("ns.secret").transaction().remove_properties(key).commit_transaction()',
      { url: daemon.url, key: 'encryption.key-id' },
    ),
  ).rejects.toThrow('Cannot change encryption.key-id');
  await expect(daemon.write('ns.secret', 'SELECT 1 AS id')).rejects.toThrow('does not encrypt');
});

test('a Spark stream that lost its last commit mark repeats no batch after retention', async () => {
  await peer.spark(
    'CREATE TABLE firn.ns.stream (id long)',
    'INSERT INTO firn.ns.stream VALUES (-1)',
    'INSERT INTO firn.ns.stream VALUES (-2)',
  );
  const folders = { source: daemon.dir.at('source'), checkpoint: daemon.dir.at('checkpoint') };
  const runStream = `
    rows = spark().readStream.schema("id long").parquet(source)
    writer = rows.writeStream.format("iceberg").option("checkpointLocation", checkpoint)
    writer.trigger(availableNow=True).toTable("firn.ns.stream").awaitTermination()`;
  await peer.python('spark().range(3).write.parquet(source)', folders);
  await peer.python(runStream, folders);
  // As if Spark had stopped between the table's commit and its own.
  await peer.python('import shutil; shutil.rmtree(f"{checkpoint}/commits")', folders);

  await compactAndExpire('ns.stream');
  expect(await peer.spark('SELECT operation FROM firn.ns.stream.snapshots')).toEqual([
    ['append'],
    ['replace'],
  ]);
  await peer.python(runStream, folders);
  expect(existsSync(daemon.dir.at('checkpoint', 'commits', '0'))).toBe(true);
  expect(await peer.spark('SELECT count(*) FROM firn.ns.stream')).toEqual([['5']]);
});

test("Spark plans with its statistics after Firn's compaction and its own expiry", async () => {
  const [[file] = []] = await peer.spark(
    'CREATE TABLE firn.ns.counted AS SELECT id % 7 AS few FROM range(0, 100, 1, 2)',
    "CALL firn.system.compute_table_stats('ns.counted')",
  );
  await daemon.firn('optimizer', 'run', 'ns.counted', 'compaction', '--min-input-files', '2');
  await peer.spark("CALL firn.system.expire_snapshots('ns.counted', TIMESTAMP '2999-01-01')");
  expect(await peer.spark('SELECT operation FROM firn.ns.counted.snapshots')).toEqual([
    ['replace'],
  ]);
  const distinct = await peer.python(`
    spark().conf.set("spark.sql.cbo.enabled", "true")
    plan = spark().table("firn.ns.counted")._jdf.queryExecution().optimizedPlan()
    result = str(plan.stats().attributeStats())
    spark().conf.unset("spark.sql.cbo.enabled")`);
  expect(distinct).toContain('ColumnStat(Some(7)');
  expect(existsSync(pathOf(String(file)))).toBe(true);
});
