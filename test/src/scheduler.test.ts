import { pino } from 'pino';
import { expect, test, vi } from 'vitest';
import { parseTableName } from '../../catalog/format/table-name.js';
import { dropTable } from '../../catalog/service/dropped-tables.js';
import { listEntries, renameEntry } from '../../catalog/service/entries.js';
import { loadSettings } from '../../config/settings.js';
import { parseDuration } from '../../config/units.js';
import { listPolicies } from '../../optimizers/policies.js';
import { Metrics } from '../../src/metrics.js';
import { Catalogs } from '../../src/runs/catalogs.js';
import { dueFinder, suspendedOptimizers } from '../../src/runs/outlook.js';
import { applyPolicySettings, policyShape, setPolicy } from '../../src/runs/policy-requests.js';
import { activeRuns, moveRun, taskOf } from '../../src/runs/run-records.js';
import { fireDuePolicies } from '../../src/runs/scheduler.js';
import { settleSchedule } from '../../src/runs/schedules.js';
import { idRows, range, T, TestWarehouse } from '../support/warehouse.js';

async function open(policies: object[] = []) {
  const warehouse = await TestWarehouse.with('id int');
  const { db } = warehouse.service;
  const settings = { ...loadSettings({}, {}), policies };
  const parts = {
    db,
    settings,
    catalog: warehouse.service,
    timeoutMs: 1,
    catalogs: new Catalogs({
      catalog: warehouse.service,
      settings,
      log: pino({ level: 'silent' }),
    }),
  };
  await applyPolicySettings(db, settings);
  const startMs = Date.now();

  /** Moves the clock, and ends each run that fires as `outcome` says. Returns them, first to start first. */
  const at = async (elapsed: string | number, outcome: { revisitAtMs?: number } | 'fails' = {}) => {
    await fireDuePolicies(
      parts,
      '',
      typeof elapsed === 'number' ? elapsed : startMs + 1000 + parseDuration(elapsed),
    );
    const runs = await activeRuns(db);
    for (const run of runs) {
      await moveRun(db, run.id, ['queued'], { state: 'failed', ended_at_ms: Date.now() });
      await settleSchedule(
        db,
        run,
        outcome === 'fails' ? undefined : { summary: '', metrics: {}, ...outcome },
      );
    }
    return runs;
  };
  return {
    warehouse,
    parts,
    at,
    startMs,
    enable: (policy: object) =>
      setPolicy(parts, policyShape.parse({ optimizer: 'compaction', ...policy })),
  };
}

test('the most specific policy wins, and the worst table goes first', async () => {
  const { warehouse, at, enable } = await open([
    { optimizer: 'compaction', options: { minInputFiles: 1 } },
  ]);
  for (const table of ['a.t', 'a.b.t', 'a.b.own', 'a.b.off'])
    await warehouse.create(table, 'id int');
  for (const id of range(0, 6))
    await warehouse.write(idRows(id, id + 1), {}, id < 2 ? T : 'a.b.own');
  await enable({ namespace: 'a', options: { minInputFiles: 2 } });
  await enable({ table: 'a.b.own', options: { minInputFiles: 3 } });
  await enable({ table: 'a.b.off', enabled: false });
  const fired = (await at('2h')).map((run) => [
    run.target,
    JSON.stringify((taskOf(run) as { options: object }).options).at(-2),
  ]);
  expect([...fired.slice(0, 2), ...fired.slice(2).sort()]).toEqual([
    ['a.b.own', '3'],
    [T, '1'],
    ['a.b.t', '2'],
    ['a.t', '2'],
  ]);
});

test('a monthly schedule fires once, in UTC, and downtime makes one catch-up run', async () => {
  const { at, enable, startMs } = await open();
  await enable({ table: T, schedule: '0 0 1 * *' });
  const start = new Date(startMs);
  const month = (ahead: number) => Date.UTC(start.getUTCFullYear(), start.getUTCMonth() + ahead, 1);
  const counts = [];
  for (const ms of [month(1) - 1, month(1), month(1) + 1000, month(7) + 5, month(7) + 1005])
    counts.push((await at(ms, { revisitAtMs: 0 })).length);
  expect(counts).toEqual([0, 1, 0, 1, 0]);
});

test('an idle table costs no run and no storage read, until it changes or its time comes', async () => {
  const { warehouse, at, enable, startMs } = await open();
  await enable({ table: T, optimizer: 'retention', every: '1h' });
  expect(await at('1h', { revisitAtMs: startMs + parseDuration('5d') })).toHaveLength(1);
  const reads = [
    vi.spyOn(warehouse.service.files, 'read'),
    vi.spyOn(warehouse.storage, 'read'),
    vi.spyOn(warehouse.storage, 'list'),
  ];
  expect([await at('2h'), await at('4d'), reads.flatMap(({ mock }) => mock.calls)]).toEqual([
    [],
    [],
    [],
  ]);
  expect([(await at('6d')).length, (await at('9d')).length]).toEqual([1, 0]);
  await warehouse.write(idRows(0, 1));
  expect(await at('10d')).toHaveLength(1);
});

test('commits that cross a threshold fire a run', async () => {
  const { warehouse, at, enable } = await open();
  await warehouse.write(idRows(0, 1));
  await enable({ table: T, afterCommits: 2 });
  const counts = [];
  for (const id of range(1, 6))
    counts.push(
      await warehouse.write(idRows(id, id + 1)).then(async () => (await at('0s')).length),
    );
  expect(counts).toEqual([0, 1, 0, 1, 0]);
});

test('four failures in a row suspend an optimizer until it is enabled again', async () => {
  const { at, enable } = await open();
  await enable({ table: T });
  const counts = [];
  for (const hour of range(1, 7)) counts.push((await at(`${hour}h`, 'fails')).length);
  await enable({ table: T });
  expect([...counts, (await at('9h')).length]).toEqual([1, 1, 1, 1, 0, 0, 1]);
});

test('the overview foresees only policies that a table is waiting for, and no time that is past', async () => {
  const { warehouse, parts, at, enable, startMs } = await open([
    { optimizer: 'compaction', namespace: 'vacant' },
  ]);
  await enable({ table: T });
  for (const hour of range(1, 5)) await at(`${hour}h`, 'fails');
  for (const namespace of ['live', 'overridden']) {
    await warehouse.create(`${namespace}.t`, 'id int');
    await enable({ namespace });
  }
  await at('5h');
  await enable({ table: 'overridden.t', enabled: false });
  const dueOf = dueFinder(parts);
  const outlookAt = async (nowMs: number) => ({
    due: await dueOf(await listEntries(parts.db, 'table'), nowMs),
    suspended: await suspendedOptimizers(parts, nowMs),
  });
  const after = (elapsed: string) => startMs + 1000 + parseDuration(elapsed);
  for (const [now, next] of [
    ['5h', '6h'],
    ['9h', '9h'],
  ] as const)
    expect(await outlookAt(after(now))).toMatchObject({
      due: [{ policy: { subject: 'live' }, atMs: after(next) }],
      suspended: [{ optimizer: 'compaction' }],
    });
  const gauge = () =>
    new Metrics(parts).registry.getSingleMetricAsString('firn_optimizers_suspended');
  expect(await gauge()).toMatch(/suspended 1$/);
  await enable({ table: T, enabled: false });
  expect((await outlookAt(after('9h'))).suspended).toEqual([]);
  expect(await gauge()).toMatch(/suspended 0$/);

  const walks = vi.spyOn(parts.catalogs, 'pages');
  await warehouse.write(idRows(0, 1));
  await outlookAt(after('9h'));
  expect(walks).not.toHaveBeenCalled();
  await renameEntry(
    warehouse.service,
    'table',
    parseTableName('live.t'),
    parseTableName('overridden.u'),
  );
  expect((await outlookAt(after('9h'))).due).toMatchObject([{ policy: { subject: 'overridden' } }]);
});

test('a suspension is not counted once its table is dropped, or under another policy', async () => {
  const { warehouse, parts, at, enable } = await open([{ optimizer: 'compaction' }]);
  for (const name of ['a.dropped', 'b.overridden']) await warehouse.create(name, 'id int');
  for (const hour of range(1, 5)) await at(`${hour}h`, 'fails');
  const gauge = () =>
    new Metrics(parts).registry.getSingleMetricAsString('firn_optimizers_suspended');
  expect(await gauge()).toMatch(/suspended 3$/);
  await dropTable(warehouse.service, parseTableName('a.dropped'));
  await enable({ namespace: 'b', enabled: false });
  expect(await gauge()).toMatch(/suspended 1$/);
});

test('policies in the settings keep their schedule across restarts, and are checked', async () => {
  const { parts, enable } = await open([{ optimizer: 'orphans', table: 'later.t', every: '2h' }]);
  const before = await listPolicies(parts.db);
  await applyPolicySettings(parts.db, parts.settings);
  expect(await listPolicies(parts.db)).toEqual(before);
  await expect(enable({ optimizer: 'orphans', table: 'later.t' })).rejects.toThrow('settings file');
  for (const [policy, problem] of [
    [{ schedule: 'daily' }, 'not a schedule'],
    [{ options: { kep: 1 } }, 'kep'],
    [{ catalog: 'x' }, 'no catalog named x'],
  ] as const) {
    await expect(
      applyPolicySettings(parts.db, {
        ...parts.settings,
        policies: [{ optimizer: 'retention', ...policy }],
      }),
    ).rejects.toThrow(problem);
  }
  await applyPolicySettings(parts.db, { ...parts.settings, policies: [] });
  expect(await listPolicies(parts.db)).toEqual([]);
});
