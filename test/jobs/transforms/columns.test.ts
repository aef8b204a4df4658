import { expect, test } from 'vitest';
import { sql } from '../../../src/index.js';
import { withFrames } from '../../support/frames.js';
import { coded } from '../../support/warehouse.js';
import { testRefusals, testRows } from './cases.js';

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

testRefusals([
  [
    'a split over another column',
    (of) => of({ t: 'mine', s: { t: 'a,b' } }).splitString({ path: 's.t', pattern: ',' }),
    /s.t would replace the column t/,
  ],
  [
    'a time over another column',
    (of) => of({ t: 'mine', s: { t: 1 } }).toTimestamp('s.t', { format: 'seconds' }),
    /s.t would replace the column t/,
  ],
  [
    'a formatted time over another column',
    (of) =>
      of({ t: 'mine', s: { t: '2024-01-01' } }).formatTimestamp({ path: 's.t', format: '%Y' }),
    /s.t would replace the column t/,
  ],
]);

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
