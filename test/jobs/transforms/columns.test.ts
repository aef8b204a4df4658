import { expect, test } from 'vitest';
import { sql } from '../../../src/index.js';
import { withFrames } from '../../support/frames.js';
import { coded, TestWarehouse } from '../../support/warehouse.js';
import { testRows } from './cases.js';

testRows([
  [
    'DerivedColumn',
    (of) => of({ a: 2 }).derivedColumn({ name: 'b"', expression: sql`a * ${-3}` }),
    [{ a: 2n, 'b"': -6n }],
  ],
  [
    'ConcatenateColumns',
    (of) =>
      of({ a: 1, b: null, c: 'x' })
        .concatenateColumns({ name: 'a', paths: ['a', 'b', 'c'], separator: "'" })
        .concatenateColumns({ name: 'c', paths: ['b', 'c'], nullText: '?' }),
    [{ a: "1'x", b: null, c: '?x' }],
  ],
  [
    'SplitString',
    (of) => of({ t: 'a, b,c' }).splitString({ path: 't', pattern: ', *' }),
    [{ t: ['a', 'b', 'c'] }],
  ],
  [
    'RegexExtract',
    (of) =>
      of({ t: 'ab-12' }, { t: '!' }).regexExtract({
        path: 't',
        pattern: String.raw`(\w+)(?:-)(\d+)`,
        names: ['w', 'n'],
      }),
    [
      { t: '!', w: null, n: null },
      { t: 'ab-12', w: 'ab', n: '12' },
    ],
  ],
  [
    'Identifier',
    (of) => of({ a: 'x' }, { a: 'y' }).identifier('n', { start: 10 }),
    [
      { a: 'x', n: 10n },
      { a: 'y', n: 11n },
    ],
  ],
  [
    'ToTimestamp',
    (of) =>
      of({ a: '2.7.2024 12:00', b: 1.5, c: '2024-01-01 01:00' }, { c: '2024-01-01T01:00:00-02:00' })
        .toTimestamp('a', { format: '%d.%m.%Y %H:%M', zone: 'Europe/Paris' })
        .toTimestamp('b', { format: 'seconds' })
        .toTimestamp('c', { zone: 'Europe/Paris' }),
    [
      {
        a: '2024-07-02T10:00:00+00:00',
        b: '1970-01-01T00:00:01.5+00:00',
        c: '2024-01-01T00:00:00+00:00',
      },
      { a: null, b: null, c: '2024-01-01T03:00:00+00:00' },
    ],
  ],
  [
    'FormatTimestamp',
    (of) =>
      of({ t: '2024-01-01T23:30:00Z' }).formatTimestamp({
        path: 't',
        format: '%d.%m. %H:%M',
        zone: 'Asia/Tokyo',
      }),
    [{ t: '02.01. 08:30' }],
  ],
  [
    'ConcatenateColumns leaves out no value',
    (_, job) =>
      job
        .sql("SELECT '\\xFF'::BLOB AS b, INTERVAL 1 DAY AS i")
        .concatenateColumns({ name: 'c', paths: ['b', 'i'], separator: ',' })
        .select('c'),
    [{ c: 'FF,1 day' }],
  ],
  [
    'SplitString of a nested field adds a column',
    (of) => of({ s: { t: 'a,b' } }).splitString({ path: 's.t', pattern: ',' }),
    [{ s: { t: 'a,b' }, t: ['a', 'b'] }],
  ],
]);

test('the result for a nested field replaces the column of its name, with a note', async () => {
  const warehouse = await TestWarehouse.open();
  const { notes } = await warehouse.job(async (job) => {
    const frame = job.sql(`SELECT 1 AS a, 2 AS b, 3 AS c, 4 AS d,
      {a: 'x,y', b: 0, c: DATE '2024-01-01', d: [7]} AS s`);
    const made = frame
      .splitString({ path: 's.a', pattern: ',' })
      .toTimestamp('s.b', { format: 'seconds' })
      .formatTimestamp({ path: 's.c', format: '%Y' })
      .explode('s.d');
    expect(await made.drop('s').collect()).toEqual([
      { a: ['x', 'y'], b: expect.stringMatching(/^1970-01-01/) as string, c: '2024', d: 7 },
    ]);
  });
  for (const name of 'abcd')
    expect(notes?.join()).toContain(`s.${name} replaces the column ${name}`);
});

test("a map's keys replace a column named key, with a note", async () => {
  const warehouse = await TestWarehouse.open();
  const { notes } = await warehouse.job(async (job) => {
    const rows = await job.sql("SELECT 1 AS key, MAP {'a': 2} AS m").explode('m').collect();
    expect(rows).toEqual([{ key: 'a', m: 2 }]);
  });
  expect(notes?.join()).toContain('The keys of m replace the column key');
});

test('SQL that fails on some row is traced to its line in the chain', async () => {
  const failing = withFrames((of) =>
    of({ t: 'x1' })
      .where('true')
      .derivedColumn({ name: 'n', expression: 't::INTEGER', label: 'the cast' })
      .where('n > 0')
      .writeTo('ns.t'),
  );
  await expect(failing).rejects.toMatchObject(
    coded('QUERY_FAILED', /^DerivedColumn at the cast: .*'x1'/),
  );
});
