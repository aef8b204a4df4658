import { pino } from 'pino';
import { expect, onTestFinished, test, vi } from 'vitest';
import { parseTableName } from '../../catalog/format/table-name.js';
import { loadSettings } from '../../config/settings.js';
import { mayStart } from '../../src/runs/admission.js';
import { deliverNotices } from '../../src/runs/notices.js';
import { insertRun, requireRun } from '../../src/runs/run-records.js';
import type { Task } from '../../src/runs/task.js';
import { wire } from '../../src/services.js';
import { CLI } from '../support/daemon.js';
import { execute } from '../support/processes.js';
import { serve } from '../support/servers.js';
import { T, TestWarehouse } from '../support/warehouse.js';

/** A daemon's parts, which are never started: no run has a process. */
async function open() {
  const { dir, service } = await TestWarehouse.open();
  const settings = loadSettings({ dataDir: dir.path }, {});
  return wire(settings, 'daemon', service.db, pino({ level: 'silent' }));
}

test('a queued run whose stop could not be recorded is ended by the next tick', async () => {
  const { db, runs } = await open();
  const { id } = await runs.submit({ task: { kind: 'job', name: 'a', args: {} } });
  vi.spyOn(db, 'transaction').mockImplementationOnce(() => {
    throw new Error('disk full');
  });
  await expect(runs.stop(id)).rejects.toThrow('disk full');
  await runs.tick(Date.now());
  expect((await requireRun(db, id)).state).toBe('stopped');
});

test('a restore of orphans and an optimizer take turns on a table, and a load waits for neither', async () => {
  const { db } = await open();
  const table = parseTableName(T);
  const runOf = (task: Task) => insertRun(db, { task, tableId: 't', timeoutMs: 1 });
  const orphans = await runOf({ kind: 'orphans', table, options: {} });
  const restore = await runOf({ kind: 'restore-orphans', table });
  const load = await runOf({ kind: 'load', table, files: [], options: {} });
  expect([
    await mayStart(db, restore, [orphans]),
    await mayStart(db, orphans, [restore]),
    await mayStart(db, load, [orphans, restore]),
  ]).toEqual([false, false, true]);
});

test('a notice whose last attempt was cut short is given up after one more', async () => {
  const { db, log, settings } = await open();
  let deliveries = 0;
  const hook = await serve((_, reply) => {
    deliveries++;
    reply.writeHead(500).end();
  });
  onTestFinished(hook.close);
  const notice = { id: 'n', event: 'run.failed', body: '{}', delivered: '[]' };
  await db
    .insertInto('notices')
    .values({ ...notice, attempts: 17, due_at_ms: 0 })
    .execute();
  const webhooks = [{ url: hook.url, events: ['run.failed' as const] }];
  await deliverNotices({ db, log, settings: { ...settings, webhooks } }, Date.now());
  expect([deliveries, await db.selectFrom('notices').selectAll().execute()]).toEqual([1, []]);
});

test("the exit status of a ruleset's run is that of its last attempt", async () => {
  const run = { summary: 'A rule failed', steps: [], notes: [], attempt: 1 };
  const lost = { ...run, id: 'lost', state: 'failed', retriedBy: 'next', metrics: {} };
  const next = { ...run, id: 'next', state: 'succeeded', metrics: { rulesFailed: 1 } };
  const daemon = await serve(({ url = '' }, reply) => {
    reply.end(url.includes('/logs') ? '' : JSON.stringify(url.includes('/next') ? next : lost));
  });
  onTestFinished(daemon.close);
  expect(
    await execute(process.execPath, [CLI, 'ruleset', 'run', 'r', '--url', daemon.url]),
  ).toMatchObject({ status: 1, stdout: 'A rule failed\n' });
});
