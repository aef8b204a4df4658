import { gzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import type { LoadOptions } from '../../jobs/load.js';
import { columnsOf, type Files, load } from '../support/loads.js';
import { coded, range, T, TestWarehouse } from '../support/warehouse.js';

test('a CSV column gets a type only if every value keeps its meaning', async () => {
  const columns = {
    flag: ['true', 'FALSE', 'boolean'],
    count: ['9007199254740993', ' -2 ', 'long'],
    huge: ['1', '99999999999999999999', 'decimal(38, 0)'],
    ratio: ['0.30000000000000004', '1e-7', 'double'],
    slight: ['0.0e-400', '5e-324', 'double'],
    precise: ['1', '0.12345678901234567891', 'string'],
    mixed: ['0.5', '9007199254740993', 'string'],
    odd: ['0.5', '9007199254740993.0', 'string'],
    even: ['0.5', '9007199254740994.0', 'double'],
    zip: ['12345', '01234', 'string'],
    day: ['2024-02-29', '""', 'date'],
    late: ['01/02/2024', '13/04/2024', 'date'],
    version: ['1.2.3', '10.1.2', 'string'],
    local: ['2024-01-01', '2024-01-01T10:00:00.123456', 'timestamp'],
    instant: ['2024-01-01T10:00:00+05:45', '2024-01-01 10:00:00Z', 'timestamptz'],
    empty: ['', '', 'string'],
  };
  const line = (row: number) =>
    Object.values(columns)
      .map((values) => values[row])
      .join();
  const warehouse = await TestWarehouse.open();
  await load(warehouse, {
    'a.csv': [Object.keys(columns).join(), ...range(0, 5000).map(() => line(0)), line(1)].join(
      '\n',
    ),
  });
  expect(await columnsOf(warehouse)).toEqual(
    Object.fromEntries(Object.entries(columns).map(([name, values]) => [name, values[2]])),
  );
  expect(await warehouse.rows(T, 'DISTINCT count, ratio, zip, instant')).toEqual([
    ['-2', 1e-7, '01234', '2024-01-01T10:00:00+00:00'],
    ['9007199254740993', 0.30000000000000004, '12345', '2024-01-01T04:15:00+00:00'],
  ]);
});

test.for([
  '1_000',
  '0x10',
  '+1',
  '01',
  '1e400',
  '1e-400',
  '1e',
  '1.5 x',
  'inf',
  '9007199254740993',
  '2024-02-30',
])('a late %s, which the engine would cast or choke on, stays as it is', async (late) => {
  const warehouse = await TestWarehouse.open();
  const usual = late.includes('-') ? '2024-01-01' : '1.5';
  await load(warehouse, { 'a.csv': ['v', ...range(0, 3000).map(() => usual), late].join('\n') });
  expect((await warehouse.rows(T, 'DISTINCT v')).flat().sort()).toEqual([usual, late].sort());
});

const CSV = 'name,note\n"Ré, ""x""","two\nlines"\n#b,""\nc,\n';
const utf16 = (text: string) => Buffer.from(`\uFEFF${text}`, 'utf16le');

test.for<[string, string | Buffer, LoadOptions?]>([
  ['as it is', CSV],
  ['with a byte-order mark', `\uFEFF${CSV}`],
  ['with CRLF', CSV.replace(/(?<!two)\n/g, '\r\n')],
  ['in UTF-16', utf16(CSV)],
  ['in a code page', Buffer.from(CSV, 'latin1'), { encoding: 'windows-1252' }],
  ['gzipped', gzipSync(CSV)],
  ['with semicolons', CSV.replace(/,(?! )/g, ';')],
  ["with Excel's hint", `sep=\t\n${CSV.replace(/,(?! )/g, '\t')}`],
  ['under a title', `Report\n\n${CSV}`, { skipLines: 1 }],
  ['with a word for null', CSV.replace('c,', 'c,NA'), { nullValues: ['NA'] }],
])('a CSV file %s', async ([, content, options]) => {
  const warehouse = await TestWarehouse.open();
  await load(warehouse, { 'it*s [1].csv': content }, options);
  expect((await warehouse.query(`FROM ${T} ORDER BY 1`)).rows).toEqual([
    { name: '#b', note: '' },
    { name: 'Ré, "x"', note: 'two\nlines' },
    { name: 'c', note: null },
  ]);
});

test('JSON keeps every field and every digit, in lines or in an array', async () => {
  const warehouse = await TestWarehouse.open();
  await load(warehouse, {
    'a.jsonl':
      '{"z": 1, "2": "12", "o": {"l": [{"n": 1}]}, "any": 1, "at": "2024-01-01", "big": 9007199254740993}\n',
    'b.json':
      '[\n {"z": 2.5, "o": {"l": [{"n": -2, "k": true}]}, "any": "x", "fine": 0.12345678901234567891, "q": "\\"1.00000000000000000001"}\n]',
  });
  expect(await columnsOf(warehouse)).toEqual({
    z: 'double',
    2: 'string',
    o: 'struct<l: list<struct<n: long, k: boolean>>>',
    any: 'string',
    at: 'date',
    big: 'long',
    fine: 'string',
    q: 'string',
  });
  expect(await warehouse.rows(T, 'z, "2" AS two, o.l, "any", big, fine, q')).toEqual([
    [1, '12', [{ n: '1', k: null }], '1', '9007199254740993', null, null],
    [
      2.5,
      null,
      [{ n: '-2', k: true }],
      'x',
      null,
      '0.12345678901234567891',
      '"1.00000000000000000001',
    ],
  ]);
});

test("into an existing table, text is read as the table's types", async () => {
  const warehouse = await TestWarehouse.with(
    'code string, price decimal(38, 20), tags map<string, int>',
  );
  await load(warehouse, { 'a.csv': 'PRICE,code\n0.12345678901234567891,1.50\n"",007\n' });
  await load(warehouse, {
    'a.json': '{"code": "j", "price": 1.00000000000000000001, "tags": {"a": 1}}',
  });
  expect(await warehouse.rows()).toEqual([
    ['007', null, null],
    ['1.50', '0.12345678901234567891', null],
    ['j', '1.00000000000000000001', { keys: ['a'], values: [1] }],
  ]);
});

test('Parquet files with different columns are matched by name', async () => {
  const warehouse = await TestWarehouse.open();
  const paths = [warehouse.dir.at('1.parquet'), warehouse.dir.at('2.parquet')];
  await warehouse.engine.run(
    `COPY (SELECT 1 AS a) TO '${paths[0]}'; COPY (SELECT 'x' AS b, 1.5::DOUBLE AS a) TO '${paths[1]}'`,
  );
  await warehouse.job((job) => job.read.parquet(warehouse.dir.at('*.parquet')).writeTo(T));
  expect(await warehouse.rows()).toEqual([
    [1, null],
    [1.5, 'x'],
  ]);
});

test.for<[string, Files, RegExp]>([
  ['a ragged line', { 'a.csv': 'a,b\n1,2\n1,2,3\n' }, /a\.csv, line 3, column 3.*1,2,3/],
  ['what may be a title', { 'a.csv': 'Name\nLi, Jo\nWu, Al\n' }, /a\.csv, line 2.*--skip-lines 1/],
  ['an open quote', { 'a.csv': 'a,b\n1,"x\n2,y\n' }, /a\.csv.*quote/],
  ['a code page', { 'a.csv': Buffer.from('a\né\n', 'latin1') }, /a\.csv.*encoding/],
  ['one name twice', { 'a.csv': 'a,A\n1,2\n' }, /a\.csv has two columns named A/],
  ['nothing', { 'a.csv': '' }, /a\.csv is empty/],
  ['broken JSON', { 'a.json': '{"a": 1}\n{"a": \n' }, /a\.json, line 2, column 7/],
  ['a broken document', { 'a.json': '[\n  {"a": 1}\n  {"a": 2}\n]' }, /a\.json, line 3, column 3/],
  ['JSON that is no object', { 'a.json': '[1, 2]' }, /not objects/],
  ['no Parquet', { 'a.parquet': 'a,b\n1,2\n' }, /a\.parquet: it is not a whole Parquet file/],
  ['an unknown ending', { 'a.orc': 'x' }, /a\.orc; pass --format/],
  ['no workbook', { 'a.xlsx': 'x' }, /a\.xlsx: it is not an xlsx/],
  [
    'half of its gzip',
    { 'a.csv.gz': gzipSync(range(0, 200_000).join('\n')).subarray(0, -99) },
    /a\.csv\.gz/,
  ],
])('a file with %s is refused by name, and no table appears', async ([, files, problem]) => {
  const warehouse = await TestWarehouse.open();
  await expect(load(warehouse, files)).rejects.toMatchObject(coded('INVALID_INPUT', problem));
  await expect(warehouse.load()).rejects.toMatchObject(coded('TABLE_NOT_FOUND'));
});
