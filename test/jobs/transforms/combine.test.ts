import { expect, test } from 'vitest';
import { type Of, typesOf, withFrames } from '../../support/frames.js';
import { LEFT, testRefusals, testRows } from './cases.js';

const RIGHT = [
  { k: 2, v: 'B' },
  { k: 3, v: 'C' },
  { k: null, v: 'N' },
];
const joined = (how: 'inner' | 'left' | 'right' | 'outer' | 'semi' | 'anti') => (of: Of) =>
  of(...LEFT).join(of(...RIGHT), ['k'], { how });
const pair = (k: bigint | null, v: string | null, other: string | null) => ({
  k,
  v,
  right_v: other,
});

testRows([
  ['Join inner', joined('inner'), [pair(2n, 'b', 'B')]],
  ['Join left', joined('left'), [pair(1n, 'a', null), pair(2n, 'b', 'B'), pair(null, 'n', null)]],
  ['Join right', joined('right'), [pair(2n, 'b', 'B'), pair(3n, null, 'C'), pair(null, null, 'N')]],
  [
    'Join outer',
    joined('outer'),
    [
      pair(1n, 'a', null),
      pair(2n, 'b', 'B'),
      pair(3n, null, 'C'),
      pair(null, 'n', null),
      pair(null, null, 'N'),
    ],
  ],
  ['Join semi', joined('semi'), [{ k: 2n, v: 'b' }]],
  [
    'Join anti',
    joined('anti'),
    [
      { k: 1n, v: 'a' },
      { k: null, v: 'n' },
    ],
  ],
  [
    'Join on nested keys of other names',
    (of) => of({ s: { k: 1 } }).join(of({ id: 1 }, { id: 2 }), ['s.k'], { otherKeys: ['id'] }),
    [{ s: { k: 1n }, id: 1n }],
  ],
  [
    'Lookup',
    (of) =>
      of(...LEFT).lookup(of(...RIGHT.map((row) => ({ ...row, w: 1 }))), ['k'], { columns: ['v'] }),
    [pair(1n, 'a', null), pair(2n, 'b', 'B'), pair(null, 'n', null)],
  ],
  [
    'Union merges structs, widens numbers and keeps other types apart',
    (of) => of({ s: { a: 1 }, n: 1, x: 1 }).union([of({ s: { b: 'b' }, n: 0.5, x: '1' })]),
    [
      { s: { a: 1n, b: null }, n: 1, x: 1n },
      { s: { a: null, b: 'b' }, n: 0.5, x: '1' },
    ],
  ],
  [
    'Union with a column of only nulls',
    (of) =>
      of({ a: 1 })
        .union(of({ a: null }))
        .where('a + 1 = 2'),
    [{ a: 1n }],
  ],
  [
    'Join of a long and a double',
    (of) =>
      of({ k: 2n ** 53n + 1n }, { k: 1 }).join(
        of({ k: '9007199254740992' }, { k: '1' }).withColumn('k', 'k::DOUBLE'),
        ['k'],
      ),
    [{ k: 1n }],
  ],
  ['Union distinct', (of) => of({ a: 1 }).union(of({ a: 1 }), { distinct: true }), [{ a: 1n }]],
  [
    'Merge',
    (of) => of(...LEFT).merge(of({ k: 2, w: true }, { k: 3, w: false }), ['k']),
    [
      { k: 1n, v: 'a', w: null },
      { k: 2n, v: null, w: true },
      { k: 3n, v: null, w: false },
      { k: null, v: 'n', w: null },
    ],
  ],
  [
    'Sql over several inputs',
    (of, job) =>
      job.sql('SELECT l.v || r.v AS both_ FROM l JOIN r USING (k)', {
        l: of(...LEFT),
        r: of(...RIGHT),
      }),
    [{ both_: 'bB' }],
  ],
  [
    'FindMatches',
    (of) =>
      of(
        { n: 'José Martinez', z: 1 },
        { n: 'Ada King', z: 1 },
        { n: 'MARTINEZ, Jose', z: 1 },
        { n: 'Jose Martines', z: 1 },
        { n: 'Jose Martinez', z: 2 },
      )
        .findMatches(['n'], { blockBy: ['z'] })
        .groupBy(['match_id'], { rows: 'count(*)' }),
    [
      { match_id: 1n, rows: 3n },
      { match_id: 2n, rows: 1n },
      { match_id: 5n, rows: 1n },
    ],
  ],
  [
    'Lookup by a nested key keeps a column of its name',
    (of) => of({ k: 1 }).lookup(of({ s: { id: 1 }, id: 'other' }), ['k'], { otherKeys: ['s.id'] }),
    [{ k: 1n, s: { id: 1n }, id: 'other' }],
  ],
  [
    'Join outer of a long and a float',
    (of, job) =>
      of({ k: 2 ** 24 + 1 }).join(job.sql('SELECT 0.5::FLOAT AS k'), ['k'], { how: 'outer' }),
    [{ k: 0.5 }, { k: 2 ** 24 + 1 }],
  ],
]);

testRefusals([
  [
    'keys of different kinds',
    (of) => of({ k: '007' }).join(of({ k: 7 }), ['k']),
    /string in one frame and a long in the other/,
  ],
  [
    'a lookup with two answers',
    (of) => of({ k: 1 }).lookup(of({ k: 1 }, { k: 1 }), ['k']),
    /has the key 1 twice/,
  ],
  [
    'a long that a union would round',
    (of) => of({ n: 2n ** 53n + 1n }).union(of({ n: 0.5 })),
    /9007199254740993 would be rounded/,
  ],
  [
    'a key that an outer join would round',
    (of) => of({ k: 2n ** 53n + 1n }).join(of({ k: 0.5 }), ['k'], { how: 'outer' }),
    /9007199254740993 would be rounded/,
  ],
]);

const NO_KEY = { k: null, w: 'x' };
const ONE = { k: 1, v: 'a' };

testRows([
  [
    'Join with a key of only nulls',
    (of) => of(ONE).join(of(NO_KEY), ['k'], { how: 'outer' }),
    [
      { k: 1n, v: 'a', w: null },
      { k: null, v: null, w: 'x' },
    ],
  ],
  [
    'Join from a nested key of only nulls',
    (of) => of({ s: NO_KEY }).join(of({ s: ONE }), ['s.k'], { how: 'anti' }),
    [{ s: NO_KEY }],
  ],
  [
    'Join with no rows',
    (of) => of({ k: 'a' }).join(of(ONE).where('false'), ['k'], { how: 'left' }),
    [{ k: 'a', v: null }],
  ],
  [
    'Lookup in a key of only nulls',
    (of) => of(ONE).lookup(of(NO_KEY), ['k']),
    [{ k: 1n, v: 'a', w: null }],
  ],
  [
    'Merge with a key of only nulls',
    (of) => of(ONE).merge(of({ k: null, v: 'b' }), ['k']),
    [
      { k: 1n, v: 'a' },
      { k: null, v: 'b' },
    ],
  ],
]);

test('Union makes no choice of nested nulls or empty lists', async () => {
  await withFrames(async (of) => {
    const all = of({ s: { a: null, b: 'x' }, l: [], m: [{ a: null }], n: null }).union([
      of({ s: null, l: [null], m: [], n: [] }),
      of({ s: { a: 1, b: 2 }, l: [1], m: [{ a: true }], n: [1.5] }),
    ]);
    expect(await typesOf(all)).toEqual({
      s: 'struct<a: long, b: choice<string, long>>',
      l: 'list<long>',
      m: 'list<struct<a: boolean>>',
      n: 'list<double>',
    });
    expect(await all.collect()).toEqual([
      { s: { a: null, b: 'x' }, l: [], m: [{ a: null }], n: null },
      { s: null, l: [null], m: [], n: [] },
      { s: { a: 1n, b: 2n }, l: [1n], m: [{ a: true }], n: [1.5] },
    ]);
  });
});
