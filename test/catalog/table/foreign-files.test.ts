import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import * as arrow from 'apache-arrow';
import * as wasm from 'parquet-wasm/node';
import { expect, test } from 'vitest';
import { COLUMN, ELEMENT } from '../../../catalog/format/parquet-edit.js';
import { ThriftStruct } from '../../../catalog/format/thrift.js';
import { signedBytes } from '../../../catalog/format/value-bytes.js';
import { crawled } from '../../support/crawls.js';
import * as foreign from '../../support/foreign-parquet.js';
import { writeAt } from '../../support/scratch.js';
import { coded, idRows, range, T, TestWarehouse } from '../../support/warehouse.js';

/** A file that DuckDB writes with its defaults, which include bloom filters. */
async function fileOf(warehouse: TestWarehouse, sql: string, name = 'lake/rows.parquet') {
  const path = writeAt(warehouse.dir.at(name), '');
  await warehouse.engine.run(`COPY (${sql}) TO '${path}' (FORMAT parquet)`);
  return path;
}

function arrowFileOf(
  warehouse: TestWarehouse,
  columns: Record<string, arrow.Vector<arrow.DataType>>,
  required: string[] = [],
) {
  const fields = Object.entries(columns).map(
    ([name, { type }]) => new arrow.Field(name, type, !required.includes(name)),
  );
  const children = Object.values(columns).flatMap(({ data }) => data);
  const data = arrow.makeData({ type: new arrow.Struct(fields), children });
  const table = new arrow.Table(new arrow.RecordBatch(new arrow.Schema(fields), data));
  const path = writeAt(warehouse.dir.at('lake/rows.parquet'), '');
  const stream = arrow.tableToIPC(table, 'stream');
  writeFileSync(path, wasm.writeParquet(wasm.Table.fromIPCStream(stream)));
  return path;
}

const bytesOf = (width: number, ...values: (Uint8Array | null)[]) =>
  arrow.vectorFromArray(values, new arrow.FixedSizeBinary(width));

const add = (warehouse: TestWarehouse, path: string) =>
  warehouse.job((job) => job.table(T).addFiles(path));

/** How many rows of a file match, for a job, an external table, a query and a delete. */
async function matchesEverywhere(warehouse: TestWarehouse, path: string, where: string) {
  let inJob = -1;
  await warehouse.job(async (job) => {
    inJob = Number(await job.read.parquet(path).filter(where).count());
  });
  await crawled(warehouse);
  await add(warehouse, path);
  const count = async (from: string) => Number((await warehouse.rows(from, 'count(*)'))[0]);
  const external = await count(`raw.lake WHERE ${where}`);
  const [all, inQuery] = [await count(T), await count(`${T} WHERE ${where}`)];
  await warehouse.delete(where);
  return { inJob, external, inQuery, deleted: all - (await count(T)) };
}

const everywhere = (count: number) => ({
  inJob: count,
  external: count,
  inQuery: count,
  deleted: count,
});

test.for([
  ['binary', "unhex('9c01')", "unhex('00')", "unhex('ff')", "x = unhex('9c01')"],
  ['double', "'-0.0'::DOUBLE", '-1', '1', 'x = 0'],
  ['double', '0::DOUBLE', '-1', '1', "x = '-0.0'"],
  ['float', "'-0.0'::FLOAT", '-1', '1', 'x = 0'],
  ['double', "-'NaN'::DOUBLE", '-1', '1', "x = 'NaN'"],
] as const)('a bloom filter hides no %s %s', async ([type, value, low, high, where]) => {
  const warehouse = await TestWarehouse.with(`x ${type}`);
  const path = await fileOf(
    warehouse,
    `SELECT [${low}, ${value}, ${high}][i % 3 + 1] AS x FROM range(300) t(i)`,
  );
  const filters = `SELECT count(bloom_filter_offset) FROM parquet_metadata('${path}')`;
  expect(await warehouse.engine.rows(filters)).toEqual([[1n]]);
  expect(await matchesEverywhere(warehouse, path, where)).toEqual(everywhere(100));
});

test.for([
  [
    'string',
    "['Zoe', 'Émile', 'Adam']",
    ['Zoe', 'Émile', 'Adam'].map((x) => Buffer.from(x)),
    "x = 'Adam'",
  ],
  [
    'decimal(38, 2)',
    '[-1.28, 1.28, 0.05]::DECIMAL(38, 2)[]',
    [-128n, 128n, 5n].map((x) => signedBytes(x, 16)),
    'x = 1.28',
  ],
] as const)('bounds in signed byte order hide no %s', async ([type, list, values, where]) => {
  const warehouse = await TestWarehouse.with(`x ${type}`);
  const path = await fileOf(warehouse, `SELECT unnest(${list}) AS x`);
  foreign.useSignedBounds(path, 0, values);
  expect(await matchesEverywhere(warehouse, path, where)).toEqual(everywhere(1));
});

test('bounds in signed byte order change no minimum, first row or join', async () => {
  const warehouse = await TestWarehouse.with('x string');
  const names = ['Zoe', 'Émile', 'Adam', 'Bea', 'Carl', 'Dora'];
  const path = await fileOf(warehouse, `SELECT unnest(['${names.join("', '")}']) AS x`);
  foreign.reencode(path, { groupRows: 3 });
  const stored = names.map((name) => Buffer.from(name));
  foreign.useSignedBounds(path, 0, stored);
  await add(warehouse, path);
  expect(await warehouse.rows(T, 'min(x), max(x)')).toEqual([['Adam', 'Émile']]);
  expect(await warehouse.rows(`(FROM ${T} ORDER BY x LIMIT 1)`)).toEqual([['Adam']]);
  expect(await warehouse.rows(`(FROM ${T} ORDER BY x DESC LIMIT 1)`)).toEqual([['Émile']]);
  expect(await warehouse.rows(`${T} JOIN (SELECT 'Adam' AS x) USING (x)`)).toEqual([['Adam']]);
});

test('a NaN among the bounds hides no number', async () => {
  const warehouse = await TestWarehouse.with('x double');
  const path = await fileOf(warehouse, "SELECT unnest(['NaN', '1', '2']::DOUBLE[]) AS x");
  const nan = new Uint8Array(Float64Array.of(NaN).buffer);
  foreign.editColumn(path, 0, (column) =>
    column.setStruct(COLUMN.statistics, ThriftStruct.empty().setBytes(1, nan).setBytes(2, nan)),
  );
  expect(await matchesEverywhere(warehouse, path, 'x < 2')).toEqual(everywhere(1));
});

const SPLIT = Object.fromEntries(
  ['i', 'l', 'd', 'w'].map((name) => [name, 'BYTE_STREAM_SPLIT'] as const),
);

test.for(
  foreign.CODECS.flatMap(
    (codec) =>
      [
        [codec, 'V1'],
        [codec, 'V2'],
      ] as const,
  ),
)('split byte streams are read from %s pages of %s', async ([codec, pageVersion]) => {
  const warehouse = await TestWarehouse.with(
    'i int, l long, d decimal(9, 2), w decimal(38, 2), t string, n list<int>',
  );
  const sql = `SELECT nullif(id, 7)::INT - 50 AS i, id * 9007199254740993 AS l, (id / 4 - 9)::DECIMAL(9, 2) AS d,
      -id::DECIMAL(38, 2) AS w, repeat('abc', id * 9) AS t, [id, NULL]::INT[] AS n FROM range(100) t(id)`;
  const path = await fileOf(warehouse, sql);
  foreign.reencode(path, { codec, pageVersion, encodings: SPLIT, groupRows: 40 });
  await add(warehouse, path);
  expect(await warehouse.rows()).toEqual(await warehouse.rows(`(${sql})`));
});

test("a table in Hadoop's LZ4 is read, changed and compacted, and leaves no copies behind", async () => {
  const warehouse = await TestWarehouse.with('id long', {
    properties: { 'write.delete.mode': 'merge-on-read' },
  });
  const path = await fileOf(warehouse, 'SELECT id FROM range(100) t(id)');
  foreign.reencode(path, { codec: 'LZ4', groupRows: 30 });
  expect(await matchesEverywhere(warehouse, path, 'id >= 50')).toEqual(everywhere(50));
  await warehouse.optimize('compaction', { checksum: true });
  expect(await warehouse.ids()).toEqual(range(0, 50));
  expect(readdirSync(warehouse.dir.at('tmp'), { recursive: true }).join()).not.toContain(
    'converted',
  );
});

test('files with split byte streams are rewritten, however large their row groups', async () => {
  const warehouse = await TestWarehouse.with('id long');
  for (const index of [0, 1]) {
    const path = await fileOf(warehouse, idRows(0, 60_000), `lake/${index}.parquet`);
    foreign.editSchema(path, 'id', (id) => [id.setInteger(ELEMENT.id, 'i32', 1)]);
    const encodings = { id: 'BYTE_STREAM_SPLIT' } as const;
    foreign.reencode(path, { codec: 'ZSTD', encodings, groupRows: 60_000 });
    await add(warehouse, path);
  }
  const { metrics } = await warehouse.optimize('compaction', { checksum: true });
  expect(metrics).toMatchObject({ filesRewritten: 2, groupsJoined: 0 });
});

test('a damaged LZ4 page is an error that names its file', async () => {
  const warehouse = await TestWarehouse.with('id long');
  const path = await fileOf(warehouse, 'SELECT id FROM range(8) t(id)');
  foreign.reencode(path, { codec: 'LZ4' });
  await add(warehouse, path);
  writeFileSync(path, readFileSync(path).fill(0xff, 20, 40));
  await expect(warehouse.ids()).rejects.toMatchObject(coded('CORRUPT_FILE', 'rows.parquet'));
});

test.for(foreign.LEGACY_LISTS)(
  'a legacy list (%s) of structs of one field keeps its structs',
  async (form) => {
    const warehouse = await TestWarehouse.with('id int, items list<struct<sku int>>', {
      properties: { 'write.delete.mode': 'copy-on-write' },
    });
    const item = new arrow.Struct([new arrow.Field('sku', new arrow.Int32(), true)]);
    const lists = [[{ sku: 1 }, { sku: null }], [], [{ sku: 3 }]];
    const path = arrowFileOf(
      warehouse,
      {
        id: arrow.vectorFromArray([1, 2, 3], new arrow.Int32()),
        items: arrow.vectorFromArray(
          lists,
          new arrow.List(new arrow.Field('element', item, false)),
        ),
      },
      ['items'],
    );
    foreign.useLegacyList(path, 'items', form);
    expect(await matchesEverywhere(warehouse, path, 'items[1].sku = 3')).toEqual(everywhere(1));
    expect(await warehouse.rows()).toEqual([
      [1, lists[0]],
      [2, []],
    ]);
  },
);

test('a map marked MAP_KEY_VALUE is a map', async () => {
  const warehouse = await TestWarehouse.with('m map<string, int>');
  const path = await fileOf(
    warehouse,
    "SELECT unnest([MAP {'a': 1, 'b': NULL}, MAP {'a': 2}]) AS m",
  );
  foreign.useLegacyMap(path, 'm');
  expect(await matchesEverywhere(warehouse, path, "m['a'] = 2")).toEqual(everywhere(1));
  expect(await warehouse.rows()).toEqual([[{ keys: ['a', 'b'], values: [1, null] }]]);
});

/** Each time is a Julian day and its nanoseconds. The file's bounds compare bytes. */
function int96File(warehouse: TestWarehouse, ...times: ([number, bigint] | null)[]) {
  const encoded = times.map((time) => {
    if (!time) return null;
    const bytes = Buffer.alloc(12);
    bytes.writeBigInt64LE(time[1]);
    bytes.writeInt32LE(time[0], 8);
    return bytes;
  });
  const path = writeAt(warehouse.dir.at('lake/rows.parquet'), '');
  foreign.writeInt96(path, encoded);
  return path;
}

const V3 = { properties: { 'format-version': '3' } };

test('INT96 keeps its nanoseconds in a timestamp_ns column, also once compacted', async () => {
  const warehouse = await TestWarehouse.with('"at" timestamp_ns', V3, 'SELECT NULL AS "at"');
  await add(warehouse, int96File(warehouse, [2_440_588, 123_456_789n], null, [2_440_587, 1n]));
  const nanos = () => warehouse.rows(T, 'epoch_ns("at")');
  const expected = [['-86399999999999'], ['123456789'], [null], [null]];
  expect(await nanos()).toEqual(expected);
  await warehouse.optimize('compaction');
  expect(await nanos()).toEqual(expected);
});

test('an INT96 time beyond the range of nanoseconds is refused', async () => {
  const warehouse = await TestWarehouse.with('"at" timestamp_ns', V3);
  await expect(add(warehouse, int96File(warehouse, [5_373_484, 0n]))).rejects.toMatchObject(
    coded('VALUE_DOES_NOT_FIT', 'rows.parquet: at has a time outside'),
  );
});

test("INT96's bounds hide no time", async () => {
  const warehouse = await TestWarehouse.with('"at" timestamptz');
  const path = int96File(warehouse, [2_440_590, 1000n], [2_440_588, 2000n], [2_440_589, 3000n]);
  expect(await matchesEverywhere(warehouse, path, `"at" < '1970-01-02'`)).toEqual(everywhere(1));
});

const one = (type: arrow.DataType, value: unknown) => arrow.vectorFromArray([value], type);

test.for([
  ['timestamp', 'date', one(new arrow.DateDay(), new Date(0))],
  ['decimal(20, 0)', 'an unsigned integer', one(new arrow.Uint64(), 1n)],
  ['int', 'an unsigned integer', one(new arrow.Uint8(), 1)],
  ['long', 'an unsigned integer', one(new arrow.Uint32(), 1)],
  ['float', 'a half float', one(new arrow.Float16(), 1)],
  ['string', 'fixed[2]', bytesOf(2, Buffer.from('ab'))],
  ['fixed[4]', 'fixed[7]', bytesOf(7, Buffer.alloc(7))],
  ['fixed[4]', 'binary', one(new arrow.Binary(), Buffer.alloc(7))],
  ['uuid', 'string', one(new arrow.Utf8(), '00000000-0000-0000-0000-000000000001')],
] as const)(
  'a %s stored as %s is not added, since other engines cannot read it',
  async ([type, stored, x]) => {
    const warehouse = await TestWarehouse.with(`x ${type}`);
    await expect(add(warehouse, arrowFileOf(warehouse, { x }))).rejects.toMatchObject({
      code: 'SCHEMA_MISMATCH',
      message: expect.stringContaining(`stores x as ${stored}, not ${type}`) as string,
    });
  },
);

test('a file is added where its types are older forms or promotions of the table’s', async () => {
  const warehouse = await TestWarehouse.with(
    'a timestamp, b long, c string, d uuid, e timestamp',
    V3,
  );
  const path = arrowFileOf(warehouse, {
    a: one(new arrow.DateDay(), new Date(0)),
    b: one(new arrow.Int8(), -1),
    c: one(new arrow.Binary(), Buffer.from('é')),
    d: bytesOf(16, Buffer.alloc(16, 0xab)),
    e: one(new arrow.TimestampMillisecond(), 1),
  });
  await add(warehouse, path);
  expect(await warehouse.rows(T, 'COLUMNS(*)::VARCHAR')).toEqual([
    [
      '1970-01-01 00:00:00',
      '-1',
      'é',
      'abababab-abab-abab-abab-abababababab',
      '1970-01-01 00:00:00.001',
    ],
  ]);
});
