import { expect, test } from 'vitest';
import { withFrames } from '../../support/frames.js';
import { testRows } from './cases.js';

testRows([
  [
    'DropNullFields',
    (of) =>
      of(
        { a: null, b: '', s: { x: null, y: 1 }, l: [{ p: null, q: 1 }] },
        { b: null, c: 0 },
      ).dropNullFields({ nullValues: [''] }),
    [
      { s: null, l: null, c: 0n },
      { s: { y: 1n }, l: [{ q: 1n }], c: null },
    ],
  ],
  [
    'RemoveNullRows',
    (of) => of({ a: null, l: null }, { a: '', l: [] }).removeNullRows(),
    [{ a: '', l: [] }],
  ],
  [
    'RemoveNullRows that are empty',
    (of) =>
      of({ a: '', l: [], s: { x: null } }, { a: 'x' })
        .removeNullRows({ empty: true })
        .select('a'),
    [{ a: 'x' }],
  ],
  [
    'FillMissingValues by group, then by all',
    (of) =>
      of({ g: 'a', n: 1 }, { g: 'a', n: 3 }, { g: 'a' }, { g: 'b', n: 50 }, { g: 'c' })
        .fillMissingValues('n', { groupBy: ['g'] })
        .where('n IS NULL'),
    [
      { g: 'a', n: null, n_filled: 2n },
      { g: 'c', n: null, n_filled: 3n },
    ],
  ],
  [
    'FillMissingValues with the commonest',
    (of) => of({ t: 'y' }, { t: 'x' }, { t: 'y' }, { t: '' }).fillMissingValues('t', { name: 't' }),
    [{ t: 'x' }, { t: 'y' }, { t: 'y' }, { t: 'y' }],
  ],
  [
    'FillMissingValues with a value',
    (of) => of({ n: 1 }, {}).fillMissingValues('n', { value: -1 }).select('n_filled'),
    [{ n_filled: -1n }, { n_filled: 1n }],
  ],
  [
    'RemoveNullRows knows a number however it is spelled',
    (of) =>
      of({ x: -999, n: -999 }, { x: 0.5, n: -999 }, { x: -999, n: 0 }).removeNullRows({
        nullValues: ['-999', '', '0.4', 'NA'],
      }),
    [
      { x: -999, n: 0n },
      { x: 0.5, n: -999n },
    ],
  ],
]);

test.for([
  ['median', 'BIGINT', '9007199254740993', 9007199254740993n],
  ['median', 'BIGINT', '9223372036854775807, 9223372036854775803', 9223372036854775805n],
  ['median', 'BIGINT', '1, 2, 3, 9', 2n],
  ['median', 'BIGINT', '-3, -4', -4n],
  ['median', 'INTEGER', '1, 5, 90', 5],
  ['mean', 'BIGINT', '9007199254740993, 9007199254740997', 9007199254740995n],
  ['mean', 'BIGINT', '-1, -2, -2', -2n],
  ['mean', 'BIGINT', '1, 1, 2', 1n],
  ['mean', 'BIGINT', 'NULL', null],
  [
    'median',
    'DECIMAL(22, 2)',
    '12345678901234567890.01, 12345678901234567890.05',
    '12345678901234567890.03',
  ],
  ['mean', 'DECIMAL(3, 2)', '-0.01, -0.05', '-0.03'],
  ['median', 'DOUBLE', '1, 2', 1.5],
] as const)(
  'the %s of the %s values %s loses no digit',
  async ([method, type, values, expected]) => {
    await withFrames(async (_, job) => {
      const frame = job.sql(`SELECT unnest([${values}, NULL]::${type}[]) AS n`);
      const [row] = await frame.fillMissingValues('n', { method }).where('n IS NULL').collect();
      expect(row?.n_filled).toBe(expected);
    });
  },
);
