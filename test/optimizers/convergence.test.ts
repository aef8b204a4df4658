import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { describe, expect, test } from 'vitest';
import { Engine } from '../../catalog/engine/engine.js';
import { appendFiles } from '../../catalog/table/commit/write-steps.js';
import { writeDataFiles } from '../../catalog/table/write/write-files.js';
import { required } from '../../config/errors.js';
import { sumOf } from '../../config/collections.js';
import { optimize } from '../../optimizers/optimize.js';
import type { OptimizerOptions } from '../../optimizers/option-list.js';
import { dataFiles, onlyFile, StoredParquet } from '../support/parquet-files.js';
import { SCALE } from '../support/random.js';
import { coded, idRows, range, T, TestWarehouse } from '../support/warehouse.js';

type Options = OptimizerOptions<'compaction'>;

const STRATEGIES: Options[] = [
  { strategy: 'binpack' },
  { strategy: 'sort', columns: ['id'] },
  { strategy: 'z-order', columns: ['id', 'k'] },
];

/** Text that compresses by half, of 32 characters for each of `hashes`. */
const noise = (hashes: string) =>
  `array_to_string(list_transform(range(${hashes}), lambda n: md5(id || '-' || n)), '')`;

const unsortedRows = (warehouse: TestWarehouse, key: string) =>
  warehouse.rows(
    `(SELECT ${key} < lag(${key}) OVER (PARTITION BY _file ORDER BY _pos) AS falls FROM ${T}) WHERE falls`,
  );

describe.for(STRATEGIES)('$strategy', (strategy) => {
  test.for([
    ['long', noise('CASE WHEN id BETWEEN 5000 AND 5099 THEN 100 ELSE 1 END')],
    [
      'less compressible',
      `CASE WHEN id BETWEEN 5000 AND 5999 THEN ${noise('10')} ELSE repeat('x', 320) END`,
    ],
  ])('cuts files by bytes where some neighbours are %s', async ([, text]) => {
    const rows = idRows(0, 10_000, 'id // 7 AS k', `${text} AS text`);
    const warehouse = await TestWarehouse.with('id int, k int, text string', {}, rows);
    const target = Math.round(sumOf(await dataFiles(warehouse), (file) => file.sizeBytes) / 6);
    const options = { ...strategy, targetFileSize: String(target), checksum: true };

    await warehouse.optimize('compaction', options);
    const sizes = (await dataFiles(warehouse)).map(({ sizeBytes }) => sizeBytes);
    expect(Math.max(...sizes)).toBeLessThanOrEqual(target * 1.25);
    expect(sizes.length).toBeLessThanOrEqual(9);
    expect((await warehouse.optimize('compaction', options)).summary).toBe('Nothing to compact');
    expect(await warehouse.ids()).toEqual(range(0, 10_000));
  });

  test('rewrites long rows that together exceed the memory limit', async () => {
    const warehouse = await TestWarehouse.with(
      'id int, k int, text string',
      { properties: { 'write.parquet.row-group-size-bytes': String(16 * 2 ** 20) } },
      ...range(0, 10).map(
        (file) => `SELECT id, id % 7 AS k, repeat('x', 8000) || id AS text
          FROM range(${file}, 20000, 10) t(id)`,
      ),
    );
    const engineOptions = { ...warehouse.engineOptions, threads: 2, memoryLimitBytes: 2 ** 29 };
    const report = await warehouse.optimize('compaction', strategy, { engineOptions });
    expect(report.metrics).toMatchObject({ filesRewritten: 10, filesWritten: 1 });
    expect(await warehouse.ids(`${T} WHERE text[8001:] = id::VARCHAR`)).toEqual(range(0, 20_000));
    if (strategy.strategy === 'sort') expect(await unsortedRows(warehouse, 'id')).toEqual([]);
  });
});

test('files that compress worse together than apart still become one', async () => {
  // Each file's values fit in a dictionary, and those of both do not.
  const rows = (from: number) => `SELECT sha256((${from} + id % 20000)::VARCHAR) AS text
    FROM range(49000) t(id)`;
  const properties = { 'write.parquet.compression-codec': 'snappy' };
  const warehouse = await TestWarehouse.with('text string', { properties }, rows(0), rows(20_000));
  const bytes = sumOf(await dataFiles(warehouse), (file) => file.sizeBytes);
  await warehouse.optimize('compaction', { targetFileSize: String(bytes) });
  expect(await dataFiles(warehouse)).toMatchObject([{ recordCount: 98_000 }]);
});

test('a load into more partitions than fit in memory gives each one file', async () => {
  const warehouse = await TestWarehouse.with('id int, p int', { partitionBy: ['p'] });
  const [partitions, memoryLimitBytes] = SCALE > 1 ? [5000, 2 ** 29] : [1000, 2 ** 27];
  const { metadata } = await warehouse.load();
  const rows = idRows(0, partitions * 20, `id % ${partitions} AS p`);
  const written = await Engine.with(
    { ...warehouse.engineOptions, memoryLimitBytes },
    undefined,
    (engine) => writeDataFiles({ storage: warehouse.storage, engine }, metadata, rows),
  );
  const found = written.map(
    ({ partition, recordCount }) => [Number(partition[0]), recordCount] as const,
  );
  expect(found.sort(([a], [b]) => a - b)).toEqual(range(0, partitions).map((p) => [p, 20]));
  await warehouse.commit(appendFiles(written));
  expect(await warehouse.ids(`${T} WHERE p = 777`)).toEqual(
    range(0, 20).map((n) => 777 + n * partitions),
  );
});

test('a load of long rows is partitioned and sorted within the memory limit', async () => {
  const warehouse = await TestWarehouse.with('id int, p int, parts list<string>', {
    partitionBy: ['p'],
    sortBy: ['id desc'],
  });
  const engineOptions = { ...warehouse.engineOptions, memoryLimitBytes: 2 ** 28 };
  const rows = idRows(0, 30_000, 'nullif(id % 3, 0) AS p', "[repeat('x', 6000) || id] AS parts");
  const { metadata } = await warehouse.load();
  const written = await Engine.with(engineOptions, undefined, (engine) =>
    writeDataFiles({ storage: warehouse.storage, engine }, metadata, rows),
  );
  await warehouse.commit(appendFiles(written));
  const files = await dataFiles(warehouse);
  expect(files.map(({ partition, recordCount }) => [partition, recordCount]).sort()).toEqual([
    [[null], 10_000],
    [[1], 10_000],
    [[2], 10_000],
  ]);
  expect(files.every(({ splitOffsets = [] }) => splitOffsets.length > 1)).toBe(true);
  expect(await unsortedRows(warehouse, '-id')).toEqual([]);
  expect(await warehouse.ids(`${T} WHERE p = 1`)).toEqual(range(0, 10_000).map((n) => n * 3 + 1));
});

test.for([
  ['the long rows are neighbours', 100_000, 'CASE WHEN id < 8000 THEN 8 ELSE 0 END'],
  ['a few hundred rows fill one', 3000, '64'],
] as const)('row groups keep to their size where %s', async ([, count, hashes]) => {
  const properties = { 'write.parquet.row-group-size-bytes': '400000' };
  const rows = idRows(0, count, `${noise(hashes)} AS text`);
  const warehouse = await TestWarehouse.with('id int, text string', { properties }, rows);
  const sizes = new StoredParquet(await onlyFile(warehouse)).footer.row_groups.map(({ columns }) =>
    sumOf(columns, (column) => Number(column.meta_data?.total_compressed_size)),
  );
  expect(Math.max(...sizes)).toBeLessThanOrEqual(500_000);
  expect(await warehouse.ids(`${T} WHERE id = _pos`)).toEqual(range(0, count));
});

describe('a file that cannot be read', () => {
  const overwritePages = (path: string) => writeFileSync(path, readFileSync(path).fill(255, 4, 40));

  test.for([
    ['is missing', (path: string) => rmSync(path)],
    ['has no footer', (path: string) => writeFileSync(path, 'not Parquet')],
    ['has damaged pages', overwritePages],
  ] as const)('because it %s is named, and all others are compacted', async ([, damage]) => {
    const warehouse = await TestWarehouse.with(
      'id int, p int',
      { partitionBy: ['p'] },
      ...range(0, 3).map((n) => idRows(n * 80, n * 80 + 80, 'id % 8 AS p')),
      idRows(1000, 3000, '0 AS p'),
    );
    const bad = required(
      (await dataFiles(warehouse)).find(({ recordCount }) => recordCount === 2000),
      'file',
    );
    damage(fileURLToPath(bad.path));

    await expect(warehouse.optimize('compaction')).rejects.toThrow(
      new RegExp(`^Cannot compact ${bad.path}: .*Rewrote 24 files`, 's'),
    );
    const files = await dataFiles(warehouse);
    expect(files.map(({ recordCount }) => recordCount).sort()).toEqual([
      2000,
      ...range(0, 8).map(() => 30),
    ]);
    expect(await warehouse.ids(`${T} WHERE id < 1000`)).toEqual(range(0, 240));
  });

  test('because it is ORC is named by a dry run too', async () => {
    const warehouse = await TestWarehouse.with('id int', {}, idRows(0, 2), idRows(2, 4));
    const file = required((await dataFiles(warehouse))[0], 'file');
    await warehouse.commit(appendFiles([{ ...file, path: `${file.path}.orc`, format: 'ORC' }]));
    const dry = await optimize(await warehouse.context(), 'compaction', {}, { dryRun: true });
    expect(dry.notes).toEqual([expect.stringContaining(`Cannot compact ${file.path}.orc`)]);
    await expect(warehouse.optimize('compaction')).rejects.toMatchObject(
      coded('UNSUPPORTED', /parquet\.orc: ORC files are not supported.*Rewrote 2 files/),
    );
    expect((await dataFiles(warehouse)).map(({ format }) => format).sort()).toEqual([
      'ORC',
      'PARQUET',
    ]);
  });
});
