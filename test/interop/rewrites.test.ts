import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { TestDaemon } from '../support/daemon.js';
import { range } from '../support/warehouse.js';
import { Peer } from './peers/peer.js';

/** Firn's compaction beside Spark's, of the same files. */

let daemon: TestDaemon;
const peer = new Peer();

beforeAll(async () => {
  daemon = await TestDaemon.start();
  await peer.sparkCatalog('firn', { type: 'rest', uri: daemon.url });
  await peer.spark('CREATE NAMESPACE firn.ns');
});
afterAll(() => Promise.all([peer.close(), daemon.close()]));

const METRICS = 'write.metadata.metrics.';
const BLOOM = 'write.parquet.bloom-filter-enabled.column.';

const propertyList = (properties: Record<string, string>) =>
  `TBLPROPERTIES (${Object.entries(properties)
    .map(([key, value]) => `'${key}' = '${value}'`)
    .join()})`;

const compact = (name: string, ...flags: string[]) =>
  daemon.json('optimizer', 'run', `ns.${name}`, 'compaction', '--min-input-files', '2', ...flags);

/** A table of two files, which hold `columns` for the ids from 0 up to `count`. */
const create = (name: string, columns: string, count: number, properties = {}) =>
  peer.spark(
    `CREATE TABLE firn.ns.${name} ${propertyList({ 'format-version': '2', ...properties })}
      AS SELECT ${columns} FROM range(0, ${count}, 1, 2)`,
  );

/** Each file's manifest entry, and what PyArrow finds in it. Sizes differ between writers. */
const describeFiles = (name: string) =>
  peer.python<Record<string, unknown>[]>(
    `
    import pyarrow.parquet
    result = []
    for task in pyiceberg(url).load_table(table).scan().plan_files():
        entry = task.file
        stored = pyarrow.parquet.ParquetFile(entry.file_path.removeprefix("file:").replace("///", "/"))
        groups = stored.metadata.to_dict()["row_groups"]
        chunks = [chunk for group in groups for chunk in group["columns"]]
        result.append({
            "rows": entry.record_count,
            "sortOrderId": entry.sort_order_id or 0,
            "values": dict(entry.value_counts),
            "nulls": dict(entry.null_value_counts),
            "nans": dict(entry.nan_value_counts),
            "lower": {id: bound.hex() for id, bound in entry.lower_bounds.items()},
            "upper": {id: bound.hex() for id, bound in entry.upper_bounds.items()},
            "columns": stored.schema_arrow.names,
            "codecs": sorted({chunk["compression"] for chunk in chunks}),
            "filtered": sorted({c["path_in_schema"] for c in chunks if c["bloom_filter_offset"]}),
        })
    `,
    { url: daemon.url, table: `ns.${name}` },
  );

/** Has Spark compact the table, undoes that, and expects the same file of Firn. */
async function expectAsSpark(name: string) {
  const [[before] = []] = await peer.spark(`SELECT snapshot_id FROM firn.ns.${name}.refs`);
  await peer.spark(
    `CALL firn.system.rewrite_data_files(table => 'ns.${name}', options => map('rewrite-all', 'true'))`,
  );
  const sparks = await describeFiles(name);
  expect(sparks).toHaveLength(1);
  await peer.spark(`CALL firn.system.rollback_to_snapshot('ns.${name}', ${String(before)})`);
  await compact(name, '--checksum');
  expect(await describeFiles(name)).toEqual(sparks);
  return sparks[0];
}

describe('bounds are those that Spark keeps', () => {
  const numbered = (count: number) => range(0, count).map((n) => `id + ${n} AS c${n}`);

  test.for([
    ['wide', numbered(111).join(), {}, 'c110'],
    ['counts', 'id, -id AS other', { [`${METRICS}default`]: 'counts' }, 'other'],
    ['nested', `struct(${numbered(110).join()}) AS s, id AS last`, {}, 'last'],
  ] as const)('for the sort column of a table that is %s', async ([name, columns, set, key]) => {
    await create(name, columns, 6, set);
    await peer.spark(`ALTER TABLE firn.ns.${name} WRITE ORDERED BY ${key}`);
    expect(await expectAsSpark(name)).toMatchObject({ sortOrderId: 1 });
  });

  test.for([6, 120_000])('for every type and script, among %i rows', async (count) => {
    const columns = `id, id % 2 = 0 AS flag, CAST(id - 3 AS FLOAT) / 2 AS half,
      CAST(id - 3 AS DECIMAL(30, 2)) AS amount, date_from_unix_date(CAST(id - 3 AS INT)) AS day,
      timestamp_micros(id - 3) AS at, repeat(elt(CAST(id % 3 + 1 AS INT), 'ж', '日', '😀'), 200) AS text,
      CAST(repeat(IF(id = 0, 'é', '日'), 200) AS BINARY) AS bytes, repeat(IF(id = 0, 'a', 'я'), 300) AS whole,
      struct(nullif(id % 3, 1) AS n) AS s`;
    await create(`types${count}`, columns, count, { [`${METRICS}column.whole`]: 'full' });
    await expectAsSpark(`types${count}`);
  });
});

test("binpack follows the table's sort order", async () => {
  await peer.spark(
    'CREATE TABLE firn.ns.sorted (id int)',
    'ALTER TABLE firn.ns.sorted WRITE ORDERED BY id',
    'INSERT INTO firn.ns.sorted VALUES (5), (1), (9)',
    'INSERT INTO firn.ns.sorted VALUES (4), (8), (2)',
  );
  await expectAsSpark('sorted');
  expect(await peer.spark('SELECT _pos, id FROM firn.ns.sorted')).toEqual(
    [1, 2, 4, 5, 8, 9].map((id, position) => [String(position), String(id)]),
  );
});

test('files with large row groups take the properties and columns of today', async () => {
  const columns = 'id, md5(CAST(id AS STRING)) AS code, id % 5 AS few, id AS gone';
  await create('changed', columns, 120_000, { 'write.parquet.compression-codec': 'snappy' });
  const properties = {
    'write.parquet.compression-codec': 'zstd',
    [`${METRICS}column.few`]: 'none',
    [`${BLOOM}code`]: 'true',
  };
  await peer.spark(
    `ALTER TABLE firn.ns.changed SET ${propertyList(properties)}`,
    'ALTER TABLE firn.ns.changed DROP COLUMN gone',
  );
  expect(await expectAsSpark('changed')).toMatchObject({
    codecs: ['ZSTD'],
    columns: ['id', 'code', 'few'],
    filtered: ['code'],
  });
});

test("Spark finds rows through the bloom filters of Firn's files, joined or not", async () => {
  const values = {
    small: 'CAST(id AS INT)',
    ratio: 'id / 4',
    narrow: 'CAST(id / 4 AS DECIMAL(9, 2))',
    wide: 'CAST(-id / 4 AS DECIMAL(24, 2))',
    day: 'date_from_unix_date(CAST(id AS INT))',
    at: 'timestamp_micros(id)',
    code: "concat('é', id)",
    bytes: 'unhex(md5(CAST(id AS STRING)))',
  };
  const names = Object.keys(values);
  const columns = Object.entries(values).map(([name, sql]) => `${sql} AS ${name}`);
  const filters = Object.fromEntries(names.map((name) => [BLOOM + name, 'true']));
  for (const [name, flags] of [
    ['joined', []],
    ['decoded', ['--rewrite-rows']],
  ] as const) {
    await create(name, `id, ${columns.join()}`, 120_000, filters);
    const run = await compact(name, ...flags);
    expect(run.metrics.groupsJoined).toBe(flags.length === 0 ? 1 : 0);
    expect(await describeFiles(name)).toMatchObject([{ filtered: names.toSorted() }]);
    const lookups = Object.entries(values).map(
      ([column, sql]) =>
        `SELECT '${column}', id FROM firn.ns.${name} WHERE ${column} = ${sql.replace(/\bid\b/, '70001L')}`,
    );
    expect(await peer.spark(lookups.join(' UNION ALL '))).toEqual(
      names.toSorted().map((column) => [column, '70001']),
    );
  }
});

test('Spark reads files and row groups that were cut by bytes, and a second run does nothing', async () => {
  const hashes = 'IF(id BETWEEN 1000 AND 1599, 100, 1)';
  const text = `array_join(transform(sequence(1, ${hashes}), n -> md5(concat(id, '-', n))), '')`;
  await create('uneven', `id, ${text} AS text`, 10_000, {
    'write.parquet.row-group-size-bytes': '200000',
  });
  const content = 'SELECT count(*), sum(crc32(concat(id, text))) FROM firn.ns.uneven';
  const before = await peer.spark(content);
  const flags = ['--strategy', 'sort', '--columns', 'id desc', '--target-file-size', '400000'];
  await compact('uneven', ...flags);
  expect(await peer.spark(content)).toEqual(before);
  expect(
    await peer.spark(`SELECT max(file_size_in_bytes) <= 500000, max(size(split_offsets)) > 1
      FROM firn.ns.uneven.files`),
  ).toEqual([[true, true]]);
  expect((await compact('uneven', ...flags)).summary).toBe('Nothing to compact');
});
