import { expect, onTestFinished, test, vi } from 'vitest';
import { parseDuration } from '../../config/units.js';
import type { RunJson } from '../../src/runs/run-records.js';
import { TestDaemon } from '../support/daemon.js';
import { coded, idRows, T, TestWarehouse } from '../support/warehouse.js';

const JUMP_MS = parseDuration('30d');

test('after a commit by a clock that was ahead, a query as of now gives the current rows or an error', async () => {
  const warehouse = await TestWarehouse.with('id int', {}, idRows(0, 1));
  vi.useFakeTimers({ toFake: ['Date'], now: Date.now() + JUMP_MS });
  await warehouse.write(idRows(1, 2)).finally(() => vi.useRealTimers());
  const asOfNow = () =>
    warehouse.ids(`${T} FOR TIMESTAMP AS OF '${new Date(Date.now() + 1).toISOString()}'`);
  await expect(asOfNow()).rejects.toMatchObject(coded('SNAPSHOT_NOT_FOUND', /wrong clock/));
  await warehouse.write(idRows(2, 3));
  expect(await asOfNow()).toEqual([0, 1, 2]);
  const { lastUpdatedMs, snapshots } = (await warehouse.load()).metadata;
  const latest = [...snapshots.values()].at(-1)?.timestampMs ?? NaN;
  expect(Math.max(lastUpdatedMs, latest)).toBeLessThanOrEqual(Date.now());
});

test.for(['while it runs', 'across a restart'])(
  'policies and triggers fire again once the clock is corrected %s',
  async (how) => {
    const daemon = new TestDaemon();
    onTestFinished(() => daemon.close());
    daemon.shiftClock(JUMP_MS);
    await daemon.launch();
    await daemon.api('POST', '/tables', { name: T, columns: 'id int' });
    await daemon.api('PUT', '/policies', { table: T, optimizer: 'manifests', every: '1s' });
    const actions = [{ optimizer: 'statistics', table: T }];
    await daemon.define('trigger', 'often', { schedule: '* * * * * *', actions });
    const runs = () => daemon.api<RunJson[]>('GET', '/runs?limit=1000');
    const firedBesides = (known: readonly RunJson[]) =>
      expect
        .poll(
          async () => {
            const fresh = (await runs()).filter(({ id }) => !known.some((run) => run.id === id));
            return new Set(fresh.map(({ kind }) => kind)).size;
          },
          { timeout: 25_000, interval: 200 },
        )
        .toBe(2);
    await firedBesides([]);

    if (how === 'across a restart') await daemon.stop();
    daemon.shiftClock(0);
    if (how === 'across a restart') await daemon.launch();
    const known = await runs();
    await daemon.api('PATCH', `/tables/${T}`, { setProperties: { changed: 'yes' } });
    await firedBesides(known);
    const times = (await runs()).map(({ createdAt }) => Date.parse(String(createdAt)));
    expect(Math.max(...times)).toBeLessThanOrEqual(Date.now());
  },
);
