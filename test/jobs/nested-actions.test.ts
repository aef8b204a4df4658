import { expect, test } from 'vitest';
import { withFrames } from '../support/frames.js';
import { coded } from '../support/warehouse.js';

test('a function that waits for an action fails at once, even where bad records are allowed', () =>
  withFrames(async (of, job) => {
    const [rows, other] = [of({ id: 1 }), of({ id: 2 })];
    for (const frame of [
      rows.map(async (row) => ({ ...row, n: await other.count() })),
      rows.map((row) => job.commit().then(() => row), { stageThreshold: 'unlimited' }),
      rows.filterRecords(async () => (await other.collect()).length > 0),
      rows.mapBatches((batch) => other.schema().then(() => batch)),
    ])
      await expect(frame.collect()).rejects.toMatchObject(
        coded('INVALID_ARGUMENT', /collect what it needs first/),
      );
  }));

test('an action that the function does not wait for, or that runs beside it, takes its turn', () =>
  withFrames(async (of) => {
    const [rows, other] = [of({ id: 1 }), of({ id: 2 })];
    const counts: Promise<number>[] = [];
    const mapped = rows.map((row) => {
      counts.push(other.count());
      return Promise.resolve(row);
    });
    expect(await Promise.all([mapped.count(), other.count()])).toEqual([1, 1]);
    expect(await Promise.all(counts)).toEqual([1]);
  }));
