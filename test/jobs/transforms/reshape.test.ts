import { expect, test } from 'vitest';
import { withFrames } from '../../support/frames.js';
import { SALES, testRows } from './cases.js';

testRows([
  [
    'Aggregate',
    (of) =>
      of(...SALES).aggregate({
        groupBy: ['shop'],
        aggregates: { total: 'sum(n)', most: 'max(n)' },
      }),
    [
      { shop: 'a', total: 7n, most: 4n },
      { shop: 'b', total: 8n, most: 8n },
    ],
  ],
  [
    'Explode',
    (of) => of({ l: ['a', 'b'] }, { l: [] }).explode('l', { index: 'i' }),
    [
      { l: 'a', i: 0 },
      { l: 'b', i: 1 },
    ],
  ],
  [
    'Explode a map, keeping the empty',
    (_, job) =>
      job.sql("FROM (VALUES (MAP {'a': 1}), (NULL)) t(m)").explode('m', { keepEmpty: true }),
    [
      { m: 1, key: 'a' },
      { m: null, key: null },
    ],
  ],
  [
    'ArrayToColumns',
    (of) =>
      of({ l: [1, 2, 3] })
        .arrayToColumns({ path: 'l', names: ['first', 'last', 'none'], indexes: [1, -1, 9] })
        .drop('l'),
    [{ first: 1n, last: 3n, none: null }],
  ],
  [
    'Pivot',
    (of) => of(...SALES).pivot({ on: ['q'], value: 'n' }),
    [
      { shop: 'a', "it's": null, q1: 3n, q2: 4n },
      { shop: 'b', "it's": 8n, q1: null, q2: null },
    ],
  ],
  [
    'Unpivot',
    (of) => of({ id: 1, a: 1, b: 'x', c: null }).unpivot(['a', 'b', 'c'], { keepNulls: false }),
    [
      { id: 1n, name: 'a', value: 1n },
      { id: 1n, name: 'b', value: 'x' },
    ],
  ],
  [
    'Pivot on a nested field keeps the fields beside it apart',
    (of) =>
      of({ s: { g: 1, q: 'a' }, n: 1 }, { s: { g: 2, q: 'a' }, n: 2 }).pivot({
        on: ['s.q'],
        value: 'n',
        using: 'max',
      }),
    [
      { s: { g: 1n }, a: 1n },
      { s: { g: 2n }, a: 2n },
    ],
  ],
  [
    'Unpivot names nested fields by their paths',
    (of) =>
      of({ x: 0, a: { x: 1 }, b: { x: 2 } })
        .unpivot(['a.x', 'b.x'])
        .select('name', 'value'),
    [
      { name: 'a.x', value: 1n },
      { name: 'b.x', value: 2n },
    ],
  ],
  [
    'Unpivot with a column of only nulls makes no choice',
    (of) => of({ a: 1, b: null }).unpivot(['a', 'b']).where('value + 1 = 2'),
    [{ name: 'a', value: 1n }],
  ],
]);

test('Relationalize gives a frame for each list, at any depth, joined by id', async () => {
  await withFrames(async (of) => {
    const frames = of(
      { o: 1, to: { city: 'Oslo' }, items: [{ sku: 'a', tags: ['x', 'y'] }, { sku: 'b' }] },
      { o: 2 },
    ).relationalize('orders');
    expect(await frames.keys()).toEqual(['orders', 'orders_items', 'orders_items_tags']);
    expect(await Promise.all((await frames.entries()).map(([, frame]) => frame.collect()))).toEqual(
      [
        [
          { o: 1n, 'to.city': 'Oslo', items: 1n },
          { o: 2n, 'to.city': null, items: null },
        ],
        [
          { id: 1n, index: 0, 'items.val.sku': 'a', 'items.val.tags': 1n },
          { id: 1n, index: 1, 'items.val.sku': 'b', 'items.val.tags': null },
        ],
        [
          { id: 1n, index: 0, 'items.val.tags.val': 'x' },
          { id: 1n, index: 1, 'items.val.tags.val': 'y' },
        ],
      ],
    );
  });
});
