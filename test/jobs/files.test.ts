import { existsSync, readFileSync, symlinkSync, utimesSync } from 'node:fs';
import { relative } from 'node:path';
import avro from 'avsc';
import * as xlsx from '@e965/xlsx';
import { expect, test } from 'vitest';
import { writeAvro } from '../../catalog/format/avro-container.js';
import type { Job, WriteFilesOptions } from '../../src/index.js';
import { sorted, typesOf, withFrames } from '../support/frames.js';
import { filesUnder } from '../support/scratch.js';
import { coded, idRows, T, TestWarehouse } from '../support/warehouse.js';

const FLAT = `FROM (VALUES (9007199254740993, 'Ré, "x"\ny', 0.1::DOUBLE, DATE '2024-02-29', TIMESTAMP '2024-01-01 10:00:01', true), (-1, '007', NULL, NULL, NULL, NULL))
  t(id, note, ratio, day, moment, flag)`;

test.for<[WriteFilesOptions['format'], WriteFilesOptions['compression'], string]>([
  ['csv', undefined, '.csv'],
  ['csv', 'gzip', '.csv.gz'],
  ['csv', 'bzip2', '.csv.bz2'],
  ['json', undefined, '.json'],
  ['jsonl', 'gzip', '.jsonl.gz'],
  ['jsonl', 'bzip2', '.jsonl.bz2'],
  ['parquet', 'snappy', '.parquet'],
  ['avro', undefined, '.avro'],
  ['xlsx', undefined, '.xlsx'],
])(
  '%s with the compression %s reads back as it was written',
  async ([format, compression, ending]) => {
    await withFrames(async (_, job, { dir }) => {
      const rows = job.sql(FLAT);
      expect(await rows.writeFiles(dir.at('out'), { format, compression })).toMatchObject({
        rowsWritten: 2,
        filesWritten: 1,
      });
      expect(existsSync(dir.at('out'))).toBe(false);
      await job.commit();
      const back = job.read[format === 'jsonl' ? 'json' : format](dir.at(`out/*${ending}`));
      expect([await typesOf(back), await back.collect()]).toEqual([
        await typesOf(rows),
        await rows.collect(),
      ]);
    });
  },
);

test('a date is a date in a workbook, if a spreadsheet has that day', async () => {
  const days = ['1900-02-28', '1900-03-01', '1990-05-01', '2024-01-01'];
  const { dir } = await withFrames((of, _, warehouse) =>
    of(...days.map((day) => ({ day }))).writeFiles(warehouse.dir.at('out'), { format: 'xlsx' }),
  );
  const [path = ''] = filesUnder(dir.at('out'));
  const sheet = xlsx.read(readFileSync(path)).Sheets.Sheet1 ?? {};
  expect(xlsx.utils.sheet_to_json(sheet, { header: 1 }).flat()).toEqual([
    'day',
    '1900-02-28',
    61,
    32994,
    45292,
  ]);
});

test.for(['avro', 'parquet'] as const)('%s keeps nested and exact types', async (format) => {
  await withFrames(async (_, job, { dir }) => {
    const rows =
      job.sql(`SELECT -1.25::DECIMAL(38, 10) AS d, [{a: [1, NULL]}, NULL] AS l, MAP {'k': {b: TIME '10:00:00'}} AS m, '\\x00'::BLOB AS b,
      '5a8e8c4c-0c1d-4b6f-9d2e-1f2a3b4c5d6e'::UUID AS u, TIMESTAMPTZ '2024-01-01 00:00:00.000001Z' AS z`);
    await rows.writeFiles(dir.at('out'), { format });
    await job.commit();
    const back = job.read[format](dir.at('out'));
    expect([await typesOf(back), await back.collect()]).toEqual([
      await typesOf(rows),
      await rows.collect(),
    ]);
  });
});

test("another writer's Avro: unions, enums, named types and milliseconds", async () => {
  const point = { type: 'record', name: 'point', fields: [{ name: 'x', type: 'int' }] };
  const fields = {
    id: ['null', 'long', 'string'],
    kind: { type: 'enum', name: 'kind', symbols: ['A', 'B'] },
    from: point,
    to: 'point',
    at: { type: 'long', logicalType: 'timestamp-millis' },
  };
  const schema = {
    type: 'record',
    name: 'row',
    fields: Object.entries(fields).map(([name, type]) => ({ name, type })),
  };
  const records = [7, 'x'].map((id) =>
    avro.Type.forSchema(schema as avro.Schema).toBuffer({
      id,
      kind: 'B',
      from: { x: 1 },
      to: { x: 2 },
      at: 1500,
    }),
  );
  await withFrames(async (_, job, { dir }) => {
    const frame = job.read.avro(dir.write('a.avro', writeAvro(schema, {}, records)));
    expect((await typesOf(frame)).id).toBe('choice<long, string>');
    expect(await frame.collect()).toEqual(
      [7n, 'x'].map((id) => ({
        id,
        kind: 'B',
        from: { x: 1 },
        to: { x: 2 },
        at: '1970-01-01T00:00:01.5+00:00',
      })),
    );
  });
});

test('any value makes one harmless folder, and comes back as a column', async () => {
  const values = ['../..', 'a/b=c%20', '_hidden', '__HIVE_DEFAULT_PARTITION__', 'é *', null];
  await withFrames(async (of, job, { dir }) => {
    const rows = of(...values.map((key, n) => ({ n, year: 2024, key })));
    await rows.writeFiles(dir.at('out'), { format: 'csv', partitionBy: ['year', 'key'] });
    await job.commit();
    expect(
      filesUnder(dir.at('out')).map((path) => relative(dir.at('out'), path).split('/').length),
    ).toEqual(values.map(() => 3));
    expect(await sorted(job.read.csv(dir.at('out')))).toEqual(await sorted(rows));
  });
});

test('patterns, exclusions and folder filters choose files', async () => {
  await withFrames(async (_, job, { dir }) => {
    for (const [n, name] of ['y=1/a.json', 'y=2/b.json', 'y=2/old.json', 'y=2/_SUCCESS'].entries())
      dir.write(`in [x]/${name}`, `{"n": ${n}}`);
    dir.write('in [x]/y=3/broken.json', '{');
    const read = (pattern: string, options: object) =>
      sorted(job.read.json(dir.at(`in [x]/${pattern}`), options));
    expect(await read('', { folderFilter: 'y < 3', exclude: ['old.*'] })).toEqual([
      { n: 0n, y: 1n },
      { n: 1n, y: 2n },
    ]);
    expect(await read('**/{a,old}.json', {})).toEqual([
      { n: 0n, y: 1n },
      { n: 2n, y: 2n },
    ]);
    expect(await read('y=1', { fileColumn: 'file' })).toEqual([
      { n: 0n, file: dir.at('in [x]/y=1/a.json') },
    ]);
  });
});

test.for(['csv', 'parquet', 'avro'] as const)(
  "a folder's value stands in for a column that only some %s files have",
  async (format) => {
    const warehouse = await TestWarehouse.open();
    const write = (folder: string, sql: string) =>
      warehouse.job((job) => job.sql(sql).writeFiles(warehouse.dir.at('in', folder), { format }));
    const read = () => warehouse.job((job) => job.read[format](warehouse.dir.at('in')).writeTo(T));
    await write('day=1', 'SELECT 1 AS id');
    await write('day=2', 'FROM (VALUES (2, 5), (3, NULL)) t(id, day)');
    await read();
    expect(await warehouse.rows(T, 'id::INT, day::INT')).toEqual([
      [1, 1],
      [2, 5],
      [3, null],
    ]);
    await write('day=1.5', 'SELECT 4 AS id');
    await expect(read()).rejects.toMatchObject(coded('VALUE_DOES_NOT_FIT', '"1.5" of day'));
  },
);

test('a linked folder is read once, and a file that cannot be examined is not passed over', async () => {
  await withFrames(async (_, job, { dir }) => {
    const files = ['in/new/a', 'archive/2024/b', 'archive/2023/c', 'in/_versions/3/d'];
    for (const [n, name] of files.entries()) dir.write(`${name}.json`, `{"n": ${n}}`);
    const links = {
      ...{ a: 'archive/2024', b: 'archive', c: 'archive', 'b.json': 'archive/2024/b.json' },
      ...{ latest: 'in/new', current: 'in/_versions/3', up: '', gone: 'none' },
    };
    for (const [name, target] of Object.entries(links))
      symlinkSync(dir.at(target), dir.at('in', name));
    expect(await sorted(job.read.json(dir.at('in')))).toEqual([0n, 1n, 2n, 3n].map((n) => ({ n })));
    symlinkSync(dir.at('in/loop'), dir.at('in/loop'));
    await expect(job.read.json(dir.at('in')).count()).rejects.toThrow('in/loop');
    expect(await job.read.json(dir.at('in'), { exclude: ['loop'] }).count()).toBe(4);
  });
});

test('CSV for spreadsheets has no formula, and keeps its numbers', async () => {
  const { dir } = await withFrames((of, _, { dir }) =>
    of(
      { '=name': '=1+1', n: -1 },
      { '=name': '\t@x;y', n: null },
      { '=name': '', n: 2 },
    ).writeFiles(dir.at('out'), { format: 'csv', delimiter: ';', forSpreadsheets: true }),
  );
  expect(readFileSync(filesUnder(dir.at('out'))[0] ?? '', 'utf8')).toBe(
    `\uFEFF'=name;n\n'=1+1;-1\n"'\t@x;y";\n"";2\n`,
  );
});

test("overwriting replaces Firn's own files, once the job commits", async () => {
  const warehouse = await TestWarehouse.open();
  const out = warehouse.dir.at('out');
  const foreign = warehouse.dir.write('out/p=0/mine.csv', 'id\n99\n');
  const write = (job: Job, from: number, to: number, mode?: WriteFilesOptions['mode']) =>
    job
      .sql(idRows(from, to, 'id % 2 AS p'))
      .writeFiles(out, { format: 'csv', partitionBy: ['p'], mode });
  const ids = () =>
    filesUnder(out)
      .flatMap((path) => readFileSync(path, 'utf8').split('\n').slice(1, -1).map(Number))
      .sort((a, b) => a - b);
  await warehouse.job((job) => write(job, 0, 2));
  await expect(
    warehouse.job((job) => write(job, 4, 6, 'overwrite').then(() => job.arg('missing'))),
  ).rejects.toThrow();
  expect(ids()).toEqual([0, 1, 99]);
  await warehouse.job((job) => write(job, 2, 3, 'overwrite-partitions'));
  expect(ids()).toEqual([1, 2, 99]);
  await warehouse.job((job) => write(job, 6, 7, 'overwrite'));
  expect([ids(), existsSync(foreign)]).toEqual([[6, 99], true]);
});

test("files are never written or purged in a table's folder, or outside the allowed ones", async () => {
  const warehouse = await TestWarehouse.with('id int', {}, idRows(0, 1));
  const { location } = (await warehouse.load()).metadata;
  warehouse.dir.write('foreign/metadata/v1.metadata.json', '{}');
  for (const [folder, code] of [
    [`${location}/data`, 'LOCATION_IN_USE'],
    [warehouse.dir.path, 'LOCATION_IN_USE'],
    [`${warehouse.dir.path}-beside`, 'LOCATION_NOT_ALLOWED'],
  ] as const) {
    await expect(
      warehouse.job((job) => job.sql('SELECT 1').writeFiles(folder, { format: 'csv' })),
    ).rejects.toMatchObject(coded(code));
    await expect(
      warehouse.job((job) => job.purgePath(folder, { retention: '0s' })),
    ).rejects.toMatchObject(coded(code));
  }
  await expect(
    warehouse.job((job) => job.purgePath(warehouse.dir.at('foreign'))),
  ).rejects.toMatchObject(coded('DELETE_REFUSED'));
});

const manifestIn = (folder: string) =>
  readFileSync(filesUnder(folder)[0] ?? '', 'utf8')
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line) as object);

test('a purge of a path takes what is older than its retention, if the job commits, and lists it', async () => {
  const warehouse = await TestWarehouse.open();
  const [old, young] = [
    warehouse.dir.write('logs/a/old', 'abc'),
    warehouse.dir.write('logs/young', ''),
  ];
  utimesSync(old, 1_700_000_000, 1_700_000_000);
  const purge = (job: Job) =>
    job.purgePath(warehouse.dir.at('logs'), {
      retention: '1h',
      manifest: warehouse.dir.at('gone'),
    });
  await expect(warehouse.job((job) => purge(job).then(() => job.arg('missing')))).rejects.toThrow();
  expect(existsSync(old)).toBe(true);
  await warehouse.job(purge);
  expect(filesUnder(warehouse.dir.at('logs'))).toEqual([young]);
  expect(manifestIn(warehouse.dir.at('gone'))).toEqual([
    {
      location: expect.stringContaining(old) as string,
      sizeBytes: 3,
      writtenAt: '2023-11-14T22:13:20.000Z',
      purged: true,
    },
  ]);
});

test('a purge of a table takes the rows of old files, and leaves them to time travel', async () => {
  const warehouse = await TestWarehouse.with('id int', {}, idRows(0, 2));
  const before = await warehouse.head();
  await warehouse.job((job) => job.purgeTable(T));
  expect(await warehouse.ids()).toEqual([0, 1]);
  await warehouse.job(async (job) => {
    await warehouse.write(idRows(2, 3));
    await job.purgeTable(T, { retention: '0s', manifest: warehouse.dir.at('gone') });
  });
  expect([
    await warehouse.ids(),
    await warehouse.ids(`${T} FOR VERSION AS OF ${before}`),
    manifestIn(warehouse.dir.at('gone')).length,
  ]).toEqual([[2], [0, 1], 1]);
});
