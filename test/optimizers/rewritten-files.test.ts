import { describe, expect, test } from 'vitest';
import type { ContentFile } from '../../catalog/format/content-file.js';
import { metricOf } from '../../catalog/format/metric.js';
import { findColumn } from '../../catalog/format/schema.js';
import { currentSchema } from '../../catalog/format/table-metadata.js';
import type { PrimitiveType } from '../../catalog/format/types.js';
import { decodeValue } from '../../catalog/format/value-bytes.js';
import type { TableLayout } from '../../catalog/table/table-definition.js';
import { required } from '../../config/errors.js';
import { onlyFile, StoredParquet } from '../support/parquet-files.js';
import { idRows, MERGE_ON_READ, range, T, TestWarehouse } from '../support/warehouse.js';

const BLOOM = 'write.parquet.bloom-filter-enabled.column.';
const METRICS = 'write.metadata.metrics.';

const hex = (text: string) => Buffer.from(text, 'hex');
const boundedIds = ({ lowerBounds = [] }: ContentFile) => [...lowerBounds].map(({ key }) => key);

async function compact(warehouse: TestWarehouse) {
  const { metrics } = await warehouse.optimize('compaction', { checksum: true });
  const file = await onlyFile(warehouse);
  return { file, stored: new StoredParquet(file), joined: metrics.groupsJoined === 1 };
}

async function boundsOf(warehouse: TestWarehouse, name: string) {
  const schema = currentSchema((await warehouse.load()).metadata);
  const { id, type } = required(findColumn(schema, name), name).field;
  const { lowerBounds, upperBounds } = await onlyFile(warehouse);
  return [lowerBounds, upperBounds].map((bounds) =>
    decodeValue(type as PrimitiveType, required(metricOf(bounds, id), `bound of ${name}`)),
  );
}

describe('files with large row groups', () => {
  const MORE = ['md5(id::VARCHAR) AS code', 'id % 5 AS few'];
  const open = (layout: TableLayout = {}) =>
    TestWarehouse.with(
      'id long, code string, few int',
      layout,
      idRows(60_000, 120_000, ...MORE),
      idRows(0, 60_000, ...MORE),
    );

  test('take a new codec', async () => {
    const warehouse = await open({ properties: { 'write.parquet.compression-codec': 'snappy' } });
    await warehouse.alter({ setProperties: { 'write.parquet.compression-codec': 'zstd' } });
    const { stored } = await compact(warehouse);
    expect(new Set(stored.chunks.map(({ codec }) => codec))).toEqual(new Set(['ZSTD']));
  });

  test('are joined though Firn gzips a fixed column, whatever the codec of the others', async () => {
    const rows = (from: number) => idRows(from, from + 60_000, 'unhex(md5(id::VARCHAR)) AS hash');
    const properties = { 'write.parquet.compression-codec': 'lz4' };
    const columns = 'id long, hash fixed[16]';
    const warehouse = await TestWarehouse.with(columns, { properties }, rows(0), rows(60_000));
    const { stored, joined } = await compact(warehouse);
    expect(joined).toBe(true);
    expect(stored.chunks.map(({ codec }) => codec)).toEqual(['LZ4_RAW', 'GZIP', 'LZ4_RAW', 'GZIP']);
    const intact = `${T} WHERE hash = unhex(md5(id::VARCHAR))`;
    expect(await warehouse.rows(intact, 'count(*)::INT')).toEqual([[120_000]]);
  });

  test('lose a dropped column', async () => {
    const warehouse = await open();
    await warehouse.alter({ dropColumns: ['code'] });
    const { stored, file } = await compact(warehouse);
    expect(stored.chunks.map(({ name }) => name)).toEqual(['id', 'few']);
    expect(boundedIds(file)).toEqual([1, 3]);
  });

  test('take a new row-group size', async () => {
    const warehouse = await open();
    await warehouse.alter({ setProperties: { 'write.parquet.row-group-size-bytes': '300000' } });
    const { file } = await compact(warehouse);
    expect(file.sizeBytes / (file.splitOffsets?.length ?? 0)).toBeLessThan(300_000);
  });

  test('are joined with the metrics modes of today, stricter or looser', async () => {
    const warehouse = await open({ properties: { [`${METRICS}column.few`]: 'none' } });
    await warehouse.alter({
      removeProperties: [`${METRICS}column.few`],
      setProperties: { [`${METRICS}column.id`]: 'none', [`${METRICS}column.code`]: 'truncate(2)' },
    });
    const { file, joined } = await compact(warehouse);
    expect(joined).toBe(true);
    expect([...(file.valueCounts ?? [])].map(({ key }) => key)).toEqual([2, 3]);
    expect(await boundsOf(warehouse, 'code')).toEqual(['00', 'fg']);
    expect(await boundsOf(warehouse, 'few')).toEqual([0, 4]);
  });

  test('get a bloom filter for a key column, and for no other', async () => {
    const warehouse = await open();
    await warehouse.alter({ setProperties: { [`${BLOOM}code`]: 'true' } });
    const { stored } = await compact(warehouse);
    const filtered = stored.chunks.filter((chunk) => chunk.bloom_filter_offset !== undefined);
    expect(filtered.map(({ name }) => name)).toEqual(['code']);
    const admitted = (codes: unknown[]) =>
      codes.filter((code) => stored.admits('code', Buffer.from(String(code))).includes(true));
    const codes = (await warehouse.rows(`${T} WHERE id % 600 = 0`, 'code')).flat();
    expect(admitted(codes)).toHaveLength(200);
    expect(admitted(range(0, 200)).length).toBeLessThan(10);
  });

  test('are joined with the bloom filters that are still asked for', async () => {
    const warehouse = await open({
      properties: { [`${BLOOM}code`]: 'true', [`${BLOOM}few`]: 'true' },
    });
    await warehouse.alter({ removeProperties: [`${BLOOM}few`] });
    const { stored, joined } = await compact(warehouse);
    expect(joined).toBe(true);
    const filtered = stored.chunks.filter((chunk) => chunk.bloom_filter_offset !== undefined);
    expect(filtered.map(({ name }) => name)).toEqual(['code', 'code']);
    const codeOfZero = Buffer.from('cfcd208495d565ef66e7dff9f98764da');
    expect(stored.admits('code', codeOfZero)).toEqual([false, true]);
  });

  test.for([
    ['id', true],
    ['id desc', true],
    ['code', false],
  ] as const)('stay sorted by %s, and are joined only if apart', async ([order, apart]) => {
    const warehouse = await open({ sortBy: [order] });
    const { file, joined } = await compact(warehouse);
    expect([joined, file.sortOrderId]).toEqual([apart, 1]);
    const ranked = `(SELECT _pos + 1 <> row_number() OVER (ORDER BY ${order}) AS astray FROM ${T})`;
    expect(await warehouse.rows(`${ranked} WHERE astray`)).toEqual([]);
  });
});

test("binpack follows the table's sort order", async () => {
  const warehouse = await TestWarehouse.with(
    'id int',
    { sortBy: ['id'] },
    'SELECT unnest([5, 1, 9]) AS id',
    'SELECT unnest([4, 8, 2]) AS id',
  );
  expect((await compact(warehouse)).file.sortOrderId).toBe(1);
  expect((await warehouse.rows(T, '_pos, id')).map(([, id]) => id)).toEqual([1, 2, 4, 5, 8, 9]);
});

test('delete files follow the properties for them, and else those for data files', async () => {
  const properties = { ...MERGE_ON_READ, 'write.parquet.compression-codec': 'snappy' };
  const warehouse = await TestWarehouse.with('id int', { properties }, idRows(0, 4));
  await warehouse.delete('id = 0');
  await warehouse.alter({ setProperties: { 'write.delete.parquet.compression-codec': 'gzip' } });
  await warehouse.delete('id = 1');
  const deletes = (await warehouse.plan()).tasks.flatMap((task) => task.deletes);
  const codecs = deletes.map(({ file }) => new StoredParquet(file).chunks[0]?.codec);
  expect(codecs.sort()).toEqual(['GZIP', 'SNAPPY']);
  expect((await compact(warehouse)).stored.chunks[0]?.codec).toBe('SNAPPY');
});

test('a bloom filter holds the bytes that Parquet stores, for every type', async () => {
  const uuid = 'f79c3e09-677c-4bbd-a479-3f349cb785e7';
  const cases = [
    ['int', '-2', 'feffffff'],
    ['long', '258', '0201000000000000'],
    ['float', "unnest([0, '-0.0'::FLOAT])", '00000080', '00000000'],
    ['double', "unnest([1, '-0.0'::DOUBLE])", '000000000000f03f', '0000000000000080'],
    ['decimal(4, 2)', '-0.02', 'feffffff'],
    ['decimal(18, 2)', '2.58', '0201000000000000'],
    ['decimal(20, 2)', '-0.02', `${'ff'.repeat(15)}fe`, `${'ff'.repeat(8)}fe`],
    ['decimal(38, 0)', '258', `${'00'.repeat(14)}0102`],
    ['date', "DATE '1970-01-03'", '02000000'],
    ['time', "TIME '00:00:00.000258'", '0201000000000000'],
    ['timestamp', "TIMESTAMP '1970-01-01 00:00:00.000258'", '0201000000000000'],
    ['timestamptz', "TIMESTAMPTZ '1970-01-01 00:00:00.000258Z'", '0201000000000000'],
    ['timestamp_ns', "TIMESTAMP_NS '1970-01-01 00:00:00.000000258'", '0201000000000000'],
    ['string', "'é'", 'c3a9'],
    ['uuid', `'${uuid}'::UUID`, uuid.replaceAll('-', '')],
    ['binary', "unhex('9c01')", '9c01'],
    ['fixed[2]', "unhex('9c01')", '9c01'],
  ];
  const nested = ['s.b', 'l.element', 'm.key', 'm.value.v'];
  const names = [...cases.map((_, index) => `c${index}`), ...nested];
  const warehouse = await TestWarehouse.with(
    `${cases.map(([type], index) => `c${index} ${type}`).join()},
      s struct<a int, b int>, l list<int>, m map<int, struct<v int>>`,
    {
      properties: {
        'format-version': '3',
        ...Object.fromEntries(names.map((name) => [BLOOM + name, 'true'])),
      },
    },
    `SELECT ${cases.map(([, value], index) => `${value} AS c${index}`).join()},
      {a: 1, b: 2} AS s, [1, NULL, 2] AS l, MAP {2: {v: 2}} AS m`,
  );
  const stored = new StoredParquet(await onlyFile(warehouse));
  for (const [index, [type, , ...forms]] of cases.entries()) {
    for (const form of forms) expect(stored.admits(`c${index}`, hex(form)), type).toEqual([true]);
    expect(stored.admits(`c${index}`, hex('07000000')), type).toEqual([false]);
  }
  for (const name of ['s.b', 'l.list.element', 'm.key_value.key', 'm.key_value.value.v'])
    expect(stored.admits(name, hex('02000000')), name).toEqual([true]);
});

describe('bounds', () => {
  const columns = (count: number) => range(0, count).map((n) => `c${n} int`);
  const values = (count: number) => range(0, count).map((n) => `${n} AS c${n}`);

  test.for([
    ['past the first 100 columns', {}],
    ['whose default mode is counts', { [`${METRICS}default`]: 'counts' }],
    ['whose default mode is none', { [`${METRICS}default`]: 'none' }],
  ] as const)('are kept for a sort column %s', async ([, properties]) => {
    const row = `SELECT ${values(111).join()}`;
    const layout = { properties, sortBy: ['c110', 'bucket(4, c109)'] };
    const warehouse = await TestWarehouse.with(columns(111).join(), layout, row, row);
    expect(boundedIds((await compact(warehouse)).file).filter((id) => id > 100)).toEqual([111]);
  });

  test('go to top-level columns before nested ones', async () => {
    const row = `SELECT struct_pack(${range(0, 110)
      .map((n) => `c${n} := 1`)
      .join()}) AS s, 7 AS last`;
    const schema = `s struct<${columns(110).join()}>, last int`;
    const warehouse = await TestWarehouse.with(schema, {}, row, row);
    expect(boundedIds((await compact(warehouse)).file)).toHaveLength(100);
    expect(await boundsOf(warehouse, 'last')).toEqual([7, 7]);
  });

  test.for([2, 60_000])(
    'are kept for every type and script, in files of %i rows',
    async (count) => {
      const uuids = [
        '0190a000-0000-7000-8000-000000000001',
        '0190b000-0000-7000-9000-000000000002',
      ];
      const rows = (n: number) =>
        idRows(
          0,
          count,
          `repeat('${'жя'[n]}', 200) AS text`,
          `{note: repeat('${['日', '😀'][n]}', 100)} AS s`,
          `repeat(unhex('${['9c', 'fe'][n]}'), 300) AS bytes`,
          `repeat(unhex('${['9c', 'fe'][n]}'), 300) AS wide`,
          `repeat('${'ab'[n]}', 300) AS whole`,
          `'${uuids[n]}'::UUID AS key`,
          `${['-1.28', '1.28'][n]} AS amount`,
          `'${['-inf', 'inf'][n]}'::DOUBLE AS ratio`,
        );
      const warehouse = await TestWarehouse.with(
        `id int, text string, s struct<note string>, bytes binary, wide fixed[300], whole string,
        key uuid, amount decimal(30, 2), ratio double`,
        {
          properties: {
            [`${METRICS}column.whole`]: 'full',
            'write.parquet.compression-codec': 'gzip',
          },
        },
        rows(0),
        rows(1),
      );
      expect((await compact(warehouse)).joined).toBe(count > 2);
      const expected = {
        text: ['ж'.repeat(16), `${'я'.repeat(15)}ѐ`],
        's.note': ['日'.repeat(16), `${'😀'.repeat(15)}😁`],
        bytes: [hex('9c'.repeat(16)), hex(`${'fe'.repeat(15)}ff`)],
        wide: [hex('9c'.repeat(300)), hex('fe'.repeat(300))],
        whole: ['a'.repeat(300), 'b'.repeat(300)],
        key: uuids.map((uuid) => hex(uuid.replaceAll('-', ''))),
        amount: [-128n, 128n],
        ratio: [-Infinity, Infinity],
      };
      for (const [name, bounds] of Object.entries(expected))
        expect(await boundsOf(warehouse, name), name).toEqual(bounds);
    },
  );

  test.for([
    ['00000000-0000-0000-0000-000000000001', '80000000-0000-0000-0000-000000000001'],
    ['00000000-0000-0000-0000-000000000001', '00000000-0000-0000-8000-000000000001'],
  ])('are left out for %s and %s, which Iceberg Java orders the other way', async (uuids) => {
    const rows = `SELECT unnest(['${uuids.join("', '")}'])::UUID AS key`;
    expect(boundedIds(await onlyFile(await TestWarehouse.with('key uuid', {}, rows)))).toEqual([]);
  });
});
