import * as xlsx from '@e965/xlsx';
import iconv from 'iconv-lite';
import { expect, test } from 'vitest';
import type { LoadOptions } from '../../jobs/load.js';
import { coded, range, T, TestWarehouse } from '../support/warehouse.js';
import { columnsOf, load } from '../support/loads.js';

const CLEAN = [
  ['name', 'zip', 'amount', 'day'],
  ['Zoë €', '01234', '1234.5', '2024-01-31'],
  ['Al', '99999', '-0.25', '2024-02-01'],
];
const TYPES = { name: 'string', zip: 'string', amount: 'double', day: 'date' };
const ROWS = [
  ['Al', '99999', -0.25, '2024-02-01'],
  ['Zoë €', '01234', 1234.5, '2024-01-31'],
];

const csv = (rows = CLEAN, delimiter = ',') =>
  rows.map((row) => `${row.join(delimiter)}\n`).join('');
const spelled = (column: number, ...values: string[]) =>
  CLEAN.map((row, index) => row.with(column, values[index - 1] ?? row[column] ?? ''));

test.for<[string, string | Buffer, LoadOptions?]>([
  ['UTF-16 without a mark', iconv.encode(csv(), 'utf-16be')],
  ['UTF-32', iconv.encode(csv(), 'utf-32le', { addBOM: true })],
  ['a Windows code page', iconv.encode(csv(), 'windows-1252'), { encoding: 'windows-1252' }],
  ['a Windows code page that is not named', iconv.encode(csv(), 'windows-1252')],
  ['Ctrl-A between fields', csv(CLEAN, '\x01')],
  ['totals above a footnote', `${csv()}Total 2024,,$1234\nSource: ledger\n`, { skipLast: true }],
  ['mixed line ends', csv().replace('\n', '\r\n').replace(/\n$/, '\r')],
  ['old Mac line ends', csv().replaceAll('\n', '\r')],
  ['blank rows', `\n${csv().replaceAll('\n', '\n\n , ,,\n  \n')}\x1a`],
  ['a title', `Sales "2024\n${csv()}`],
  ['padded titles', `Sales,,,\nExported,,,\n,,,\n${csv()}`],
  ['facts above a gap', `Author,Jo\nDate,2024-01-01\n\n${csv()}`],
  ['a repeated header', csv([...CLEAN.slice(0, 2), ...CLEAN.toSpliced(1, 1)])],
  ['trailing delimiters', csv().replaceAll('\n', ',\n')],
  ['spaces around fields', csv(CLEAN, ', ')],
  ['every field quoted', csv(CLEAN.map((row) => row.map((field) => `"${field}"`)))],
  ['semicolons and decimal commas', csv(spelled(2, '1.234,5', '-0,25'), ';')],
  ['thousands', csv(spelled(2, '"1,234.50"', '\u22120.25'))],
  ['Swiss thousands', csv(spelled(2, "1'234.5"), '\t')],
  ['the day first', csv(spelled(3, '31/01/2024', '1/2/2024'))],
  ['the month first', csv(spelled(3, '1/31/2024', '2/1/2024'))],
  ['dotted dates', csv(spelled(3, '31.01.2024', '01.02.2024'))],
  ['named months', csv(spelled(3, '31-Jan-2024', '"February 1, 2024"'))],
  ['short years', csv(spelled(3, '31/01/24', '01/02/24')), { dateFormat: '%d/%m/%y' }],
  ['headings over groups', `Who,,What,\n${csv()}`],
  ['a negative in brackets', csv(spelled(2, '１２３４．５', '(0.25)'))],
  ['a minus sign last', csv(spelled(2, '1234.5', '0.25-'))],
  ['a row of totals', `${csv()}Total,,1234.25\n,,,\n`, { skipLast: true }],
  ['a line of units', csv(CLEAN.toSpliced(1, 0, ['', '', 'EUR', ''])), { skipFirst: true }],
])('a file with %s gives the clean table, by a load and by a job', async ([, content, options]) => {
  const warehouse = await TestWarehouse.open();
  await load(warehouse, { 'a.csv': content }, options);
  await warehouse.job((job) =>
    job.read.csv(warehouse.dir.at('in/a.csv'), options).writeTo('ns.job'),
  );
  await load(warehouse, { 'a.csv': content }, options, 'ns.job');
  expect([await columnsOf(warehouse), await warehouse.rows()]).toEqual([TYPES, ROWS]);
  expect(await warehouse.rows('ns.job')).toEqual(ROWS.flatMap((row) => [row, row]));
});

test('headers are matched whatever their case and spacing', async () => {
  const warehouse = await TestWarehouse.with('first_name string, id int');
  await load(warehouse, { 'a.csv': ' First Name ,ID\na,1\n', 'b.csv': 'id,FIRST-NAME\n2,b\n' });
  await load(warehouse, { 'a.json': '{"firstName": "c", "Id": 3}' });
  expect(await warehouse.rows()).toEqual([
    ['a', 1],
    ['b', 2],
    ['c', 3],
  ]);
});

test.for<[string, string | Buffer, RegExp, LoadOptions, unknown]>([
  [
    'a date',
    'k,v\nx,01/02/2024\n',
    /"01\/02\/2024" in the column v \(a\.csv, line 2, column 2\).*--date-format '%d\/%m\/%Y'/,
    { dateFormat: '%m/%d/%Y' },
    '2024-01-02',
  ],
  ['a dot', 'k;v\nx;1.234\n', /"1\.234".*line 2.*--decimal-mark/, { decimalMark: ',' }, '1234'],
  ['a comma', 'k\tv\nx\t1,234\n', /--decimal-mark/, { decimalMark: ',' }, 1.234],
  [
    'a list or a fraction',
    'k,v\nx,"1,20"\n',
    /--type 'v=string'/,
    { types: { v: 'string' } },
    '1,20',
  ],
  [
    'a code page',
    iconv.encode('k,v\nx,Dvořák\n', 'windows-1250'),
    /a\.csv, line 2, column 6 is not UTF-8.*--encoding/,
    { encoding: 'windows-1250' },
    'Dvořák',
  ],
  ['a quote', 'k,v\nx,"open\n', /line 2, column 2 opens a quote.*--quote/, { quote: '' }, '"open'],
])(
  '%s that is ambiguous is refused with the option that settles it',
  async ([, content, problem, options, value]) => {
    const warehouse = await TestWarehouse.open();
    await expect(load(warehouse, { 'a.csv': content })).rejects.toMatchObject(
      coded('INVALID_INPUT', problem),
    );
    await load(warehouse, { 'a.csv': content }, options);
    expect(await warehouse.rows()).toEqual([['x', value]]);
  },
);

test('one column settles the convention of another, even from its last row', async () => {
  const warehouse = await TestWarehouse.open();
  const lines = [
    ...range(0, 3000).map(() => '1.234;1;01/02/2024;01/02/2024'),
    '1.234;0,5;01/02/2024;13/02/2024',
  ];
  await load(warehouse, { 'a.csv': `a;b;c;d\n${lines.join('\n')}` });
  expect(await warehouse.rows(T, 'DISTINCT a, b, c')).toEqual([
    ['1234', 0.5, '2024-02-01'],
    ['1234', 1, '2024-02-01'],
  ]);
});

test('words for null, and a column that stays text, are reported', async () => {
  const warehouse = await TestWarehouse.open();
  const { notes } = await load(warehouse, {
    'a.csv': 'n,country,m\n1,NA,1\nN/A,DE,2\n3,FR,oops\n',
  });
  expect(await warehouse.rows()).toEqual([
    ['1', 'NA', '1'],
    ['3', 'FR', 'oops'],
    [null, 'DE', '2'],
  ]);
  expect(notes).toEqual([
    'In the column n, 1 word such as NULL or N/A became null',
    'The column m is text because of values such as "oops" in the column m (a.csv, line 4, column 3)',
  ]);
});

test('a value that does not fit the table is found by file, line and column', async () => {
  const warehouse = await TestWarehouse.with('note string, n int');
  const files = { 'a.csv': 'note,n\nx,1\n', 'b.csv': 'note,n\n"two\nlines",1\ny,1.5\n' };
  await expect(load(warehouse, files)).rejects.toMatchObject(
    coded('VALUE_DOES_NOT_FIT', /"1\.5".*in b\.csv, line 4, column 2/),
  );
});

test('a row of units or of totals is neither loaded nor dropped unasked', async () => {
  const warehouse = await TestWarehouse.open();
  const [units, totals] = [
    csv(CLEAN.toSpliced(1, 0, ['', '', 'EUR', ''])),
    `${csv()}Total,,1234.25,\n`,
  ];
  await expect(load(warehouse, { 'a.csv': units })).rejects.toThrow(
    /line 2 looks like units.*--skip-first.*--no-skip-first/,
  );
  await expect(load(warehouse, { 'a.csv': totals })).rejects.toThrow(/row of totals.*--skip-last/);
  await load(warehouse, { 'a.csv': totals }, { skipLast: false });
  expect(await warehouse.rows(T, 'name')).toEqual([['Al'], ['Total'], ['Zoë €']]);
});

test('a first line with few names may be a title or the header, and addresses are no numbers', async () => {
  const warehouse = await TestWarehouse.open();
  const files = { 'a.csv': 'host;;\n192.168.100.200;y;z\n110.200.100.200;q;r\n' };
  await expect(load(warehouse, files)).rejects.toThrow(/line 1 may be a title.*--skip-lines 1/);
  await load(warehouse, files, { skipLines: 0 });
  expect(await warehouse.rows(T, 'host')).toEqual([['110.200.100.200'], ['192.168.100.200']]);
});

test('a stray quote does not swallow the rows below it', async () => {
  const warehouse = await TestWarehouse.open();
  await expect(load(warehouse, { 'a.csv': 'a,b\n1,"x\n2,"y"\n' })).rejects.toThrow(
    /line 2, column 2 opens a quote/,
  );
});

test('JSON may have comments, trailing commas and dates as people spell them', async () => {
  const warehouse = await TestWarehouse.open();
  await load(warehouse, {
    'a.json': '// days\n[{"day": "31/01/2024", "at": ["5 Jan 2024 10:00"], "url": "a://b,]"},\n]',
  });
  await load(warehouse, { 'a.jsonl': '// more\n{"day": "01.02.2024",}\n' });
  const unclear = { 'a.json': '{"day": "03/02/2024"}' };
  await expect(load(warehouse, unclear)).rejects.toThrow(
    /"03\/02\/2024" in the field day.*--date-format/,
  );
  await load(warehouse, unclear, { dateFormat: '%d/%m/%Y' });
  expect(await warehouse.rows()).toEqual([
    ['2024-01-31', ['2024-01-05T10:00:00'], 'a://b,]'],
    ['2024-02-01', null, null],
    ['2024-02-03', null, null],
  ]);
});

function workbook(
  sheets: Record<string, unknown[][]>,
  { date1904 = false, origin = 'A1' } = {},
): Buffer {
  const book = xlsx.utils.book_new();
  book.Workbook = { WBProps: { date1904 } };
  for (const [name, rows] of Object.entries(sheets))
    xlsx.utils.book_append_sheet(book, xlsx.utils.sheet_add_aoa({}, rows, { origin }), name);
  return xlsx.write(book, { type: 'buffer' }) as Buffer;
}

const number = (v: number, z: string) => ({ t: 'n', v, z });
const sheet = (dayZero = 0) => [
  CLEAN[0] ?? [],
  [
    'Zoë €',
    number(1234, '00000'),
    number(1234.5, '#,##0.00'),
    number(45322 - dayZero, 'dd/mm/yyyy'),
  ],
  [],
  ['Al', 99999, '-0.25', number(45323 - dayZero, 'd-mmm-yy')],
];

test.for<[string, Buffer, LoadOptions?]>([
  ['formatted cells', workbook({ Data: sheet() })],
  ['dates from 1904', workbook({ Data: sheet(1462) }, { date1904: true })],
  [
    'a cover, a title and a margin',
    workbook({ Cover: [['Report']], Data: [['Sales'], [], ...sheet()] }, { origin: 'C3' }),
  ],
  [
    'two tables',
    workbook({
      Old: [
        ['a', 'b'],
        [1, 2],
      ],
      Data: sheet(),
    }),
    { sheet: 'data' },
  ],
])('a workbook with %s gives the clean table', async ([, content, options]) => {
  const warehouse = await TestWarehouse.open();
  await load(warehouse, { 'a.xlsx': content }, options);
  expect([await columnsOf(warehouse), await warehouse.rows()]).toEqual([TYPES, ROWS]);
});

test('a workbook keeps clock times and errors, and names the sheet or cell at fault', async () => {
  const warehouse = await TestWarehouse.open();
  const times = [
    ['clock', 'moment', 'sum'],
    [
      number(0.5 + 1 / 86_400, 'h:mm:ss'),
      number(45322 + 1 / 3, 'yyyy-mm-dd hh:mm'),
      { t: 'e', v: 7 },
    ],
  ];
  await load(warehouse, { 'a.xlsx': workbook({ Data: times }) });
  expect(await warehouse.rows()).toEqual([['12:00:01', '2024-01-31T08:00:00', '#DIV/0!']]);
  await expect(load(warehouse, { 'a.xlsx': workbook({ A: times, B: times }) })).rejects.toThrow(
    /has the sheets A, B; pass --sheet A/,
  );
  await expect(
    load(warehouse, {
      'a.xlsx': workbook(
        {
          A: [
            ['sum', 'clock'],
            ['x', 'noon'],
          ],
        },
        { origin: 'B2' },
      ),
    }),
  ).rejects.toThrow(/a\.xlsx, cell C3/);
});
