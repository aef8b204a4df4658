import iconv from 'iconv-lite';
import { describe, expect, test } from 'vitest';
import type { Frame } from '../../src/index.js';
import { crawled, externalColumns, externalNames } from '../support/crawls.js';
import { columnsOf, type Files, load } from '../support/loads.js';
import { coded, range, T, TestWarehouse } from '../support/warehouse.js';

const lines = (...all: string[]) => `${all.join('\n')}\n`;

async function lake(files: Files) {
  const warehouse = await TestWarehouse.open();
  for (const [name, content] of Object.entries(files))
    warehouse.dir.write(`lake/t/${name}`, content);
  return warehouse;
}

async function loaded(files: Files, options = {}) {
  const warehouse = await TestWarehouse.open();
  const { notes = [] } = await load(warehouse, files, options);
  return {
    types: await columnsOf(warehouse),
    rows: await warehouse.rows(),
    notes: notes.join('\n'),
  };
}

const refused = async (files: Files, problem: RegExp, options = {}) =>
  expect(loaded(files, options)).rejects.toMatchObject(coded('INVALID_INPUT', problem));

describe('conventions', () => {
  const [commas, dots] = [lines('k;v', 'a;1,5'), lines('k,v', 'b,1.250')];
  const filler = lines('k,v', ...range(0, 2100).map(() => 'z,2.5'));

  test('each file has its own decimal mark, in any order and past the first rows', async () => {
    const expected = [
      ['a', 1.5],
      ['b', 1.25],
    ];
    expect((await loaded({ '1.csv': commas, '2.csv': dots })).rows).toEqual(expected);
    const { rows } = await loaded({ '1.csv': filler, '2.csv': dots, '3.csv': commas });
    expect(rows.slice(0, 2)).toEqual(expected);
  });

  test('a file of another dialect settles no doubt', async () => {
    await refused(
      { '1.csv': filler, '2.csv': lines('k;v', 'a;1.200') },
      /2\.csv, line 2.*--decimal-mark/,
    );
    await refused(
      { '1.csv': lines('k,d', 'a,13/01/2024'), '2.csv': lines('k;d', 'b;01/02/2024') },
      /2\.csv.*--date-format/,
    );
  });

  test('a file of the same dialect settles a doubt, and changes no value', async () => {
    const { rows } = await loaded({ '1.csv': lines('k;v', 'b;1.200'), '2.csv': commas });
    expect(rows).toEqual([
      ['a', 1.5],
      ['b', 1200],
    ]);
    await refused(
      { '1.csv': lines('k\tv', 'a\t1,5'), '2.csv': lines('k\tv', 'b\t1.250') },
      /2\.csv.*two ways/,
    );
  });

  test('a filter changes no value of a crawled table', async () => {
    const warehouse = await lake({ 'dt=1/a.csv': commas, 'dt=2/b.csv': dots });
    await crawled(warehouse);
    const second = ['b', 1.25, '2'];
    expect(await warehouse.rows('raw.t')).toEqual([['a', 1.5, '1'], second]);
    expect(await warehouse.rows('raw.t WHERE dt = 2')).toEqual([second]);
  });

  test.for(['csv', 'json'])(
    'a crawl keeps the days of %s files that are in doubt by themselves',
    async (format) => {
      const day = (n: number) => ({
        [`dt=${n}/a.${format}`]:
          format === 'csv' ? lines('k,d', `x,01/${n}/2024`) : `{"k":"x","d":"01/${n}/2024"}`,
      });
      const warehouse = await lake({ ...day(11), ...day(12) });
      expect((await crawled(warehouse)).notes?.join()).toMatch(
        /column d .* is text.*classifier.*dateFormat/,
      );
      expect(await warehouse.rows('raw.t', 'd')).toEqual([['01/11/2024'], ['01/12/2024']]);
      for (const [name, content] of Object.entries(day(13)))
        warehouse.dir.write(`lake/t/${name}`, content);
      await crawled(warehouse);
      expect(await warehouse.rows('raw.t', 'd')).toEqual([11, 12, 13].map((n) => [`2024-01-${n}`]));
      expect(await warehouse.rows('raw.t WHERE dt = 11', 'd')).toEqual([['2024-01-11']]);
    },
  );

  test('a bookmarked job remembers what earlier files have shown', async () => {
    const warehouse = await TestWarehouse.open();
    for (const day of ['01/31', '02/01']) {
      warehouse.dir.write(`in/${day}.csv`, lines('k,d', `x,${day}/2024`));
      await warehouse.job((job) =>
        job.read.csv(warehouse.dir.at('in'), { bookmark: 'b' }).writeTo(T),
      );
    }
    expect(await warehouse.rows(T, 'd')).toEqual([['2024-01-31'], ['2024-02-01']]);
  });

  test.for([
    ['31-Jan-24', /--date-format '%d-%b-%y' \(dateFormat in a job\)\. To keep/],
    ['12/31/45', /--date-format '%m\/%d\/%y' \(dateFormat in a job\)\. To keep/],
    ['"1,5"', /--decimal-mark ',' .* before fractions\. To keep/],
  ] as const)('only options that fit %s are suggested', ([value, problem]) =>
    refused({ 'a.csv': lines('k,v', `x,${value}`) }, problem),
  );
});

describe('a first line that is data', () => {
  const [first, second] = [lines('1,Ann,2024-01-31', '2,Bo,2024-02-01'), lines('3,Cy,2024-02-02')];

  test('stops a load, which can then append it by position', async () => {
    await refused({ 'a.csv': first }, /a\.csv, line 1 looks like data.*--no-header/);
    await refused(
      { 'a.csv': lines('n,town', 'Al,Oslo'), 'b.csv': lines('Bo,Rome', 'Cy,Bern') },
      /b\.csv, line 1/,
    );
    const warehouse = await TestWarehouse.with('id int, name string, day date');
    await load(warehouse, { 'a.csv': first, 'b.csv': second }, { header: false });
    expect(await warehouse.ids()).toEqual([1, 2, 3]);
  });

  test('is told from a header of years or dates, and --header settles the rest', async () => {
    expect((await loaded({ 'a.csv': lines('land,2023,2024', 'NO,5,6') })).types).toEqual({
      land: 'string',
      2023: 'long',
      2024: 'long',
    });
    expect((await loaded({ 'a.csv': lines('land,2024-01-01', 'NO,5') })).rows).toEqual([
      ['NO', '5'],
    ]);
    expect((await loaded({ 'a.csv': lines('0,1', '5,6') }, { header: true })).rows).toEqual([
      ['5', '6'],
    ]);
  });

  test.for([
    [{}, 'column1 long, column2 string, column3 date, dt long'],
    [
      { 'dt=3/c.csv': lines('id,name,day', '4,Di,2024-02-03') },
      'id long, name string, day date, dt long',
    ],
  ] as const)('is a row of a crawled table', async ([more, columns]) => {
    const warehouse = await lake({ 'dt=1/a.csv': first, 'dt=2/b.csv': second, ...more });
    await crawled(warehouse);
    expect([await externalNames(warehouse), await externalColumns(warehouse, 'raw.t')]).toEqual([
      ['raw.t'],
      columns,
    ]);
    expect((await warehouse.rows('raw.t')).slice(0, 3).map(([id]) => id)).toEqual(['1', '2', '3']);
  });
});

describe('quotes', () => {
  const spark = lines(
    'k,v',
    String.raw`a,"say \"hi\" now"`,
    String.raw`b,"{\"x\":1,\"y\":\"\\\"}"`,
    String.raw`c,"x\y, z"`,
  );
  const values = [
    ['a', 'say "hi" now'],
    ['b', String.raw`{"x":1,"y":"\"}`],
    ['c', String.raw`x\y, z`],
  ];

  test("Spark's backslashes are found, at the start of a file or far into it", async () => {
    expect(await loaded({ 'a.csv': spark })).toMatchObject({
      rows: values,
      notes: expect.stringContaining('--escape') as string,
    });
    expect((await loaded({ 'a.csv': spark }, { escape: '\\' })).rows).toEqual(values);
    const far = spark.replace('\n', `\n${`z,${'-'.repeat(1000)}\n`.repeat(300)}`);
    expect((await loaded({ 'a.csv': far })).rows.slice(0, 3)).toEqual(values);
  });

  test('a path that ends in a backslash is no escape, and a mix of both is refused', async () => {
    const path = String.raw`d,"C:\dir\"`;
    expect((await loaded({ 'a.csv': lines('k,v', path) })).rows).toEqual([['d', 'C:\\dir\\']]);
    await refused(
      { 'a.csv': lines('k,v', path, String.raw`a,"say \"hi\" now"`) },
      /line 3.*--escape/,
    );
  });

  test('a value between tabs does not take in the rows below it', async () => {
    const tabs = lines('k\tv', 'a\t"open', 'b\tx', 'c\t5"');
    await refused({ 'a.tsv': tabs }, /line 2, column 2.*--quote ''/);
    expect((await loaded({ 'a.tsv': tabs }, { quote: '' })).rows).toHaveLength(3);
    expect((await loaded({ 'a.tsv': lines('k\tv', 'a\t"two', 'li\tn\tes"') })).rows).toEqual([
      ['a', 'two\nli\tn\tes'],
    ]);
  });
});

test.for(['Total,40,100%', 'Total,$40,', 'Total 2024,40,', 'Total,40,\nSource: ledger,,'])(
  'the last row %j is refused as totals',
  (last) =>
    refused({ 'a.csv': lines('k,n,share', 'a,10,25%', 'b,30,75%', last) }, /totals.*--skip-last/),
);

test('a file of one column is told how to keep its commas and its blank lines', async () => {
  const files = { 'a.csv': lines('title', 'Dune', '', 'I, Robot', 'Emma') };
  await refused(files, /line 4.*--delimiter '\\t'.*--skip-lines 3/);
  const { rows, notes } = await loaded(files, { delimiter: '\\t' });
  expect([rows.flat(), notes]).toEqual([
    ['Dune', 'Emma', 'I, Robot'],
    expect.stringContaining('--keep-blank-rows'),
  ]);
});

test('a line past the limit is refused by its place', () =>
  refused(
    { 'a.csv': lines('k,v', 'a,b', `c,${'x'.repeat(17_000_000)}`) },
    /a\.csv, line 3 is longer than 16 MB/,
  ));

test('a record of JSON past the limit is refused by its place', async () => {
  const long = `{"a":"${'x'.repeat(40_000_000)}"}`;
  await refused({ 'a.jsonl': lines('{"a":"x"}', long) }, /a\.jsonl, line 2 is longer than 16 MB/);
  await refused({ 'a.json': `[${long}]` }, /value in a\.json is longer than 16 MB/);
});

test('Windows-1252 is found, also far into a file, and no other code page is taken for it', async () => {
  const text = lines(
    'k,v',
    ...range(0, 300).map(() => `z,${'-'.repeat(1000)}`),
    'a,Zürich',
    'b,São Paulo – 5 €',
  );
  const { rows, notes } = await loaded({ 'a.csv': iconv.encode(text, 'windows-1252') });
  expect([rows[0], rows[1], notes]).toEqual([
    ['a', 'Zürich'],
    ['b', 'São Paulo – 5 €'],
    expect.stringContaining('Windows-1252'),
  ]);
  const others = {
    'windows-1251': 'Москва',
    'windows-1250': 'Łódź',
    shift_jis: '東京',
    macintosh: 'Zürich',
    cp850: 'Zürich',
  };
  for (const [encoding, word] of Object.entries(others))
    await refused({ 'a.csv': iconv.encode(lines('k,v', `a,${word}`), encoding) }, /is not UTF-8/);
});

describe('text survives', () => {
  test.for([
    ['123456', '1234E5'],
    ['1.5', '99999999999999.99'],
    ['250', '250.0', '250.00'],
    ['1.1', '1.10'],
    ['18', '65-'],
    ['2024.1.2'],
    ['4000.10.20'],
  ])('the codes %s, %s stay as they are, early or late in a file', async (codes) => {
    for (const count of [0, 2100]) {
      const all = [...range(0, count).map(() => codes[0] ?? ''), ...codes];
      const { types, rows } = await loaded({
        'a.csv': lines('k,v', ...all.map((code) => `x,${code}`)),
      });
      expect([types.v, new Set(rows.map(([, code]) => code))]).toEqual(['string', new Set(codes)]);
    }
  });

  test('prices, printed doubles, and files that spell a number differently are numbers', async () => {
    const { types } = await loaded({
      'a.csv': lines(
        'price,x,n',
        '10.50,0.30000000000000004,2',
        '3,1e-05,3',
        '0,1.0,4',
        '0.00,1.5,5',
      ),
      'b.csv': lines('price,x,n', '10.5,0.10000000000000001,2.0'),
    });
    expect(types).toEqual({ price: 'double', x: 'double', n: 'double' });
  });

  test('folders keep their identity', async () => {
    const warehouse = await lake({ 'v=1.10/a.csv': 'k\na\n', 'v=1.1/a.csv': 'k\nb\n' });
    await warehouse.job((job) => job.read.csv(warehouse.dir.at('lake/t')).writeTo(T));
    expect(await warehouse.rows()).toEqual([
      ['a', '1.10'],
      ['b', '1.1'],
    ]);
  });

  test("JSON's strings and numbers keep their digits", async () => {
    const record = (n: string) =>
      `{"v":"2024.1.2","big":${n},"as":1.10,"money":${n},"raw":{"a": [1.50, "1.0"]}}`;
    const types = { as: 'string', money: 'decimal(16, 2)', raw: 'string' };
    const { rows } = await loaded(
      { 'a.json': lines(record('1.50'), record('99999999999999.99')) },
      { types },
    );
    expect(rows).toEqual(
      ['1.50', '99999999999999.99'].map((n) => ['2024.1.2', n, '1.10', n, '{"a":[1.50,"1.0"]}']),
    );
  });

  const TEXTS = [
    ['1.10', '2024-01-31T10:00:00+02:00', '01/02/2024'],
    ['2', '2024-02-01T10:00:00Z', '01/03/2024'],
  ];
  const NAMES = ['version', 'seen', 'day'];
  const SOURCES = {
    csv: lines(`id,${NAMES.join()}`, ...TEXTS.map((row, id) => `${id},${row.join()}`)),
    json: lines(
      ...TEXTS.map(
        ([version, seen, day], id) =>
          `{"id":${id},"version":${version},"seen":"${seen}","day":"${day}"}`,
      ),
    ),
  };
  const mappings = NAMES.map((name) => [name, 'string', name, 'string'] as const);
  const STEPS: Record<string, (frame: Frame) => Frame> = {
    'a mapping': (frame) => frame.applyMapping(mappings),
    'a mapping after other steps': (frame) =>
      frame.where('id >= 0').withColumn('n', 'id + 1').dropFields(['id']).applyMapping(mappings),
    'a cast': (frame) =>
      frame
        .resolveChoice({ specs: Object.fromEntries(NAMES.map((name) => [name, 'cast:string'])) })
        .dropFields(['id']),
    "a table's strings": (frame) => frame.dropFields(['id']),
  };

  test.for(
    Object.keys(STEPS).flatMap((step) =>
      (['csv', 'json'] as const).map((format) => [step, format] as const),
    ),
  )('%s gets the own text of %s, and its bookmark moves', async ([step, format]) => {
    const warehouse = await TestWarehouse.open();
    if (step.includes('table'))
      await warehouse.create(T, NAMES.map((name) => `${name} string`).join());
    const path = warehouse.dir.write(`a.${format}`, SOURCES[format]);
    for (let run = 0; run < 2; run++)
      await warehouse.job(async (job) =>
        STEPS[step]?.(job.read[format](path, { bookmark: 'b' })).writeTo(T),
      );
    expect(await warehouse.rows()).toEqual(TEXTS);
  });

  test('a choice that is cast has its text, and a field that had to be typed gets a note', async () => {
    const warehouse = await TestWarehouse.open();
    const path = warehouse.dir.write('a.csv', lines('v,w', '1.10,1.10', '2.5,2', 'none,3'));
    const { notes } = await warehouse.job(async (job) => {
      const frame = job.read.csv(path);
      await frame.resolveChoice('cast:string').writeTo(T);
      await frame
        .where('w > 1')
        .applyMapping([{ from: 'w', type: 'string' }])
        .writeTo('ns.typed');
    });
    expect(await warehouse.rows()).toEqual([
      ['1.10', 1.1],
      ['2.5', 2],
      ['none', 3],
    ]);
    expect(notes?.at(-1)).toMatch(/w was read as double.*respelled.*types/);
  });
});

describe('what has no value says nothing about a type', () => {
  test('in a crawl of JSON and CSV, at any depth', async () => {
    const warehouse = await lake({
      'dt=1/a.jsonl': '{"items":[],"who":{"age":null},"more":{}}',
      'dt=2/a.jsonl': '{"items":[{"sku":"x"}],"who":{"age":3},"more":{"n":1}}',
      'dt=3/a.jsonl': '[]',
      '../c/dt=1/a.csv': lines('k,n', 'a,NA'),
      '../c/dt=2/a.csv': lines('k,n', 'b,7'),
    });
    await crawled(warehouse);
    expect(await externalColumns(warehouse, 'raw.t')).toBe(
      'items list<struct<sku: string>>, who struct<age: long>, more struct<n: long>, dt long',
    );
    expect(await warehouse.rows('raw.t WHERE dt <> 2')).toEqual([
      [[], { age: null }, { n: null }, '1'],
    ]);
    expect(await warehouse.rows('raw.c', 'k, n')).toEqual([
      ['a', null],
      ['b', '7'],
    ]);
  });

  test('in Parquet, whose units of time merge too', async () => {
    const warehouse = await lake({ 'dt=1/_': '', 'dt=2/_': '' });
    const selects = [
      "NULL::INT AS s, NULL::VARCHAR AS n, []::VARCHAR[] AS l, TIMESTAMP_MS '2024-01-01 00:00:00.001' AS t",
      "{a: 1} AS s, 5 AS n, [2.5::DOUBLE] AS l, TIMESTAMP_NS '2024-01-01 00:00:00.000002' AS t",
    ];
    for (const [index, select] of selects.entries())
      await warehouse.engine.run(
        `COPY (SELECT ${select}) TO '${warehouse.dir.at(`lake/t/dt=${index + 1}/a.parquet`)}'`,
      );
    await crawled(warehouse);
    await warehouse.job((job) =>
      job.read
        .parquet(warehouse.dir.at('lake/t'))
        .writeTo(T, { properties: { 'format-version': '3' } }),
    );
    const columns = 's struct<a: int>, n int, l list<double>, t timestamp_ns, dt long';
    expect(await externalColumns(warehouse, 'raw.t')).toBe(columns);
    expect(
      Object.entries(await columnsOf(warehouse))
        .map((each) => each.join(' '))
        .join(', '),
    ).toBe(columns);
    expect(await warehouse.rows('raw.t')).toEqual(await warehouse.rows());
  });
});

test.for([
  ['json', '{"p":{"q":[1.50]},"n":[1]}', '{"p":{"q":[9007199254740993]},"n":[2]}'],
  ['csv', lines('id,first name,x', '1,A,1.50'), lines('id,first_name,x', '2,B,9007199254740993')],
] as const)(
  'a crawl of %s merges names and wide numbers as a load does',
  async ([format, ...texts]) => {
    const files = Object.fromEntries(texts.map((text, index) => [`${index}.${format}`, text]));
    const warehouse = await lake(files);
    await crawled(warehouse);
    const { rows } = await loaded(files);
    expect(JSON.stringify(rows)).toMatch(/"1\.50".*"9007199254740993"/);
    expect(await warehouse.rows('raw.t')).toEqual(rows);
  },
);

test('a whole number that a double column would round does not fit it', async () => {
  const warehouse = await TestWarehouse.with('x double');
  await load(warehouse, { 'a.csv': lines('x', '9007199254740994', String(2 ** 55)) });
  expect(await warehouse.rows()).toEqual([[2 ** 53 + 2], [2 ** 55]]);
  await expect(load(warehouse, { 'a.csv': lines('x', '9007199254740993') })).rejects.toMatchObject(
    coded('VALUE_DOES_NOT_FIT'),
  );
});

test('a partition whose only file is broken fails the queries that need it', async () => {
  const warehouse = await lake({
    'dt=1/a.csv': lines('k,n', 'a,1'),
    'dt=2/a.csv': lines('k,n', 'b,2,3'),
  });
  expect((await crawled(warehouse)).notes?.join()).toMatch(/will fail.*dt=2\/a\.csv, line 2/);
  expect(await warehouse.rows('raw.t WHERE dt = 1')).toHaveLength(1);
  await expect(warehouse.rows('raw.t')).rejects.toThrow(/dt=2\/a\.csv, line 2/);
});

describe('JSON', () => {
  test("a map's values merge, and a function that changes nothing changes no type", async () => {
    const types = { tags: 'map<string, list<string>>', of: 'map<int, struct<a: long, b: long>>' };
    const warehouse = await TestWarehouse.open();
    await load(
      warehouse,
      { 'a.json': '{"tags":{"p":["x"],"q":[]},"of":{"1":{"a":1,"b":null},"2":{"b":2,"a":3}}}' },
      { types },
    );
    await warehouse.job((job) =>
      job.read
        .table(T)
        .map((row) => row)
        .writeTo('ns.same'),
    );
    expect(await warehouse.rows('ns.same', 'typeof(COLUMNS(*)), COLUMNS(*)::VARCHAR')).toEqual(
      await warehouse.rows(T, 'typeof(COLUMNS(*)), COLUMNS(*)::VARCHAR'),
    );
    expect(await warehouse.rows(T, "tags['q'], of[2].a")).toEqual([[[], '3']]);
  });

  test('half a character becomes U+FFFD', async () => {
    const { rows, notes } = await loaded({
      'a.jsonl': lines(String.raw`{"v":"\ud83d\ude00\\ud83d"}`, String.raw`{"v":"cut \ud83d"}`),
    });
    expect([rows, notes]).toEqual([
      [['cut \uFFFD'], ['😀\\ud83d']],
      expect.stringContaining('a.jsonl, line 2'),
    ]);
  });

  test('keys that differ in case are one column, unless an object has both', async () => {
    const files = {
      'dt=1/a.jsonl': lines('{"userId":1,"l":[{"sku":"a"},{"SKU":"b"}]}', '{"userID":2}'),
      'dt=2/a.jsonl': '{"USERID":3,"l":[{"Sku":"c"}]}',
    };
    const rows = [
      ['1', [{ sku: 'a' }, { sku: 'b' }]],
      ['2', null],
      ['3', [{ sku: 'c' }]],
    ];
    expect((await loaded(files)).rows).toEqual(rows);
    const warehouse = await lake(files);
    await crawled(warehouse);
    expect(await warehouse.rows('raw.t', 'userId, l')).toEqual(rows);
    await refused(
      { 'a.jsonl': lines('{"id":1}', '{"id":2,"ID":3}') },
      /a\.jsonl, line 2.*"id" and "ID"/,
    );
  });

  test('a value that does not fit is refused with its line', async () => {
    const warehouse = await TestWarehouse.with('id int, s struct<n int>');
    const text = lines('{"id":1,"s":{"n":1}}', '{"id":2,"s":{"n":"x"}}');
    await expect(load(warehouse, { 'a.jsonl': text })).rejects.toThrow(
      /"x".*s\.n.*a\.jsonl, line 2/,
    );
  });

  test.for([
    ['[{"a":', '}]', 24],
    ['{"a":', '}', 127],
  ] as const)('a record of %s…%s nested %i times loads', async ([open, close, count]) => {
    const value = `${open.repeat(count)}{"n":1,"d":"2024-01-31"}${close.repeat(count)}`.replace(
      /\{"a":(\{"n[^}]*\})\}/,
      '$1',
    );
    const warehouse = await TestWarehouse.open();
    for (let round = 0; round < 2; round++) await load(warehouse, { 'a.json': `{"a":${value}}` });
    expect(await warehouse.rows(T, 'to_json(a)::VARCHAR')).toEqual([[value], [value]]);
  });

  test('a record of 200,000 levels is refused by the limit', () =>
    refused(
      { 'a.json': `{"a":${'[[],'.repeat(200_000)}1${']'.repeat(200_000)}}` },
      /deeper than 512 levels/,
    ));

  test('a large file has the same types and rows whether or not one line is unusual', async () => {
    const record = (id: number) =>
      JSON.stringify({
        id,
        x: id / 4,
        day: '2024-02-29',
        at: '2024-01-01T10:00:00+02:00',
        é: 'a"😀',
        l: [{ n: id }],
        none: null,
        pad: '-'.repeat(500),
      });
    const usual = range(0, 2000).map(record);
    const last = { ...(JSON.parse(record(2000)) as object) };
    const quick = await loaded({ 'a.jsonl': lines(...usual, JSON.stringify(last)) });
    expect(quick).toEqual(await loaded({ 'a.jsonl': lines(...usual, ` ${JSON.stringify(last)}`) }));
    const changes = {
      id: [1.5, 'double'],
      day: ['2023-02-29', 'string'],
      none: [1, 'long'],
      more: [true, 'boolean'],
    };
    for (const [name, [value, type]] of Object.entries(changes)) {
      const { types } = await loaded({
        'a.jsonl': lines(...usual, JSON.stringify({ ...last, [name]: value })),
      });
      expect(types).toEqual({ ...quick.types, [name]: type });
    }
  });
});

test('a CSV file of 2,000 columns loads under a limit of 1 GB', async () => {
  const warehouse = await TestWarehouse.open({ memoryLimitBytes: 2 ** 30 });
  const cell = (row: number, column: number) => [row, row / 8, `x${row}`, '2024-01-31'][column % 4];
  const all = range(0, 2000);
  const rows = range(0, 200).map((row) => all.map((column) => cell(row, column)).join());
  await load(warehouse, { 'a.csv': lines(all.map((column) => `c${column}`).join(), ...rows) });
  expect(await warehouse.rows(T, 'sum(c1996), sum(c1997), max(c1998), min(c1999)')).toEqual([
    ['19900', 2487.5, 'x99', '2024-01-31'],
  ]);
});

test('a value of a wide row that does not fit is named with its column', async () => {
  const names = range(0, 120).map((column) => `c${column}`);
  const warehouse = await TestWarehouse.with(names.map((name) => `${name} double`).join());
  const rowWith = (text: string) => ({
    'a.csv': lines(
      names.join(),
      names
        .map(() => '1.5')
        .with(77, text)
        .join(),
    ),
  });
  await expect(load(warehouse, rowWith('x'), { header: true })).rejects.toThrow(
    /"x" does not fit column c77 \(double\), in a\.csv, line 2/,
  );
  await load(warehouse, rowWith('-0.0'));
  expect(await warehouse.rows(T, 'c0, c77::VARCHAR')).toEqual([[1.5, '-0.0']]);
});
