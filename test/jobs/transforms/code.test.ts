import { Table, vectorFromArray } from 'apache-arrow';
import { expect, test } from 'vitest';
import { defineTransform, sql } from '../../../src/index.js';
import { typesOf, withFrames } from '../../support/frames.js';
import { range } from '../../support/warehouse.js';
import { LEFT, testRows } from './cases.js';

testRows([
  [
    'FilterRecords',
    (of) => of(...LEFT).filterRecords(({ k }) => k !== 2n),
    [
      { k: 1n, v: 'a' },
      { k: null, v: 'n' },
    ],
  ],
  [
    'Map gives none, one or several',
    (of) =>
      of(...LEFT)
        .as<{ k: bigint | null }>()
        .map(
          ({ k }) =>
            Promise.resolve(
              k === 1n
                ? { n: k + 2n ** 60n }
                : k && [{ n: 1 }, { n: 2, more: { at: new Date(0) } }],
            ) as Promise<object>,
        ),
    [
      { n: 1n, more: null },
      { n: 2n ** 60n + 1n, more: null },
      { n: 2n, more: { at: '1970-01-01T00:00:00+00:00' } },
    ],
  ],
  [
    'MapBatches',
    (of) =>
      of(...LEFT).mapBatches((batch) =>
        batch
          .select(['k'])
          .assign(
            new Table({ size: vectorFromArray(range(0, batch.numRows).map(() => batch.numRows)) }),
          ),
      ),
    [
      { k: 1n, size: 3 },
      { k: 2n, size: 3 },
      { k: null, size: 3 },
    ],
  ],
]);

test('Map keeps the types of the fields that it passes on, and finds the others', async () => {
  await withFrames(async (_, job) => {
    const rows =
      job.sql(`SELECT 1 AS i, 2 AS halved, 0.1::FLOAT AS f, 'NaN'::DOUBLE AS nan, 1.50::DECIMAL(38, 20) AS d, '2024-01-01' AS text, '12' AS parsed,
      TIMESTAMP '2024-01-01 10:00:00.123456' AS t, '\\xAA'::BLOB AS b, MAP {'k': 1} AS m, NULL::STRUCT(x DATE[]) AS s, uuid() AS u`);
    const mapped = rows.map((row) => ({ ...row, halved: 0.5, parsed: Number(row.parsed) }));
    expect(await typesOf(mapped)).toEqual({
      ...(await typesOf(rows)),
      halved: 'double',
      parsed: 'long',
    });
    expect(await mapped.drop('u').collect()).toEqual([
      { ...(await rows.drop('u').collect())[0], halved: 0.5, parsed: 12n },
    ]);
    expect(await typesOf(rows.select('i').map(() => null, { types: { n: 'date' } }))).toEqual({
      i: 'int',
      n: 'date',
    });
  });
});

test('a custom transform checks its parameters and fills in their defaults', async () => {
  const scale = defineTransform({
    name: 'Scale',
    parameters: {
      column: { type: 'path' },
      by: { type: 'number', default: 10 },
      unit: { type: 'string', options: ['m', 'km'], default: 'm' },
    },
    run: (frame, { column, by, unit }) =>
      frame.withColumn(column, sql`(${sql.column(column)} * ${by}) || ${unit}`),
  });
  await withFrames(async (of) => {
    expect(await of({ a: 2 }).transform(scale, { column: 'a' }).collect()).toEqual([{ a: '20m' }]);
    expect(() => of({ a: 2 }).transform(scale, { column: 'a', unit: 'ft' })).toThrow(
      /Scale at code.test.ts:\d+: Invalid parameter unit/,
    );
  });
});
