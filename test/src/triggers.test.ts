import { expect, test } from 'vitest';
import type { RunRow } from '../../catalog/store/schema.js';
import { loadSettings } from '../../config/settings.js';
import { Access } from '../../src/auth/access.js';
import { applyDeclarations, removeOne } from '../../src/definitions/apply.js';
import { listDefinitions } from '../../src/definitions/store.js';
import { afterRun } from '../../src/runs/after-run.js';
import {
  activeRuns,
  insertRun,
  moveRun,
  type RunState,
  runToJson,
  taskOf,
} from '../../src/runs/run-records.js';
import { fireDueTriggers, fireEvent } from '../../src/runs/triggers.js';
import { startWorkflow } from '../../src/runs/workflow-runs.js';
import { coded, idRows, T, TestWarehouse } from '../support/warehouse.js';

const DAY_MS = 86_400_000;

/** The run system with the jobs a, b and c, on a clock of the test's own. No run has a process. */
async function system() {
  const warehouse = await TestWarehouse.open();
  const catalog = warehouse.service;
  const { db } = catalog;
  const parts = {
    catalog,
    access: Access.OPEN,
    settings: loadSettings({ dataDir: warehouse.dir.path }, {}),
  };
  const declare = (kind: string, name: string, spec: object) =>
    applyDeclarations(parts, [{ ...spec, kind: kind as 'job', name }]);
  for (const name of ['a', 'b', 'c'])
    await declare('job', name, {
      fileName: 'j.js',
      source: '',
      code: '',
      fixedArgs: { fixed: 'own' },
    });
  const end = (run: RunRow, state: RunState = 'succeeded') =>
    db.transaction().execute(async (trx) => {
      await moveRun(trx, run.id, ['queued'], { state });
      await afterRun(trx, { ...run, state }, 1000);
    });
  return {
    warehouse,
    catalog,
    declare,
    end,
    tick: (nowMs = Date.now()) => fireDueTriggers(catalog, nowMs, 1000),
    ran: async (name: string, state?: RunState) =>
      end(await insertRun(db, { task: { kind: 'job', name, args: {} }, timeoutMs: 1 }), state),
    /** Ends the queued runs, and gives them. */
    taken: async () => {
      const runs = await activeRuns(db);
      for (const run of runs) await end(run);
      return runs.map((run) => runToJson(run));
    },
  };
}

test('a schedule fires once for each slot, whatever the clock does', async () => {
  const { declare, tick, taken } = await system();
  await declare('trigger', 't', {
    schedule: 'cron(0 12 ? * 2 *)',
    actions: [{ job: 'a', args: { n: 1 } }],
    args: { n: 0, fixed: 'no' },
  });
  const mondayMs = Date.parse('2100-01-04T12:00Z');
  const firedAt = async (...times: number[]) => {
    for (const nowMs of times) await tick(nowMs);
    return (await taken()).map(({ options }) => options);
  };
  const args = (scheduledTime: string) => [{ n: '1', fixed: 'own', scheduledTime }];
  expect(await firedAt(mondayMs - 1)).toEqual(args('2099-12-28T12:00:00.000Z'));
  expect(await firedAt(mondayMs, mondayMs + 1)).toEqual(args('2100-01-04T12:00:00.000Z'));
  expect(await firedAt(mondayMs - DAY_MS, mondayMs, mondayMs + 6 * DAY_MS)).toEqual([]);
  await declare('trigger', 't', { schedule: 'cron(0 12 ? * 2 *)', actions: [{ job: 'b' }] });
  expect(await firedAt(mondayMs)).toEqual([]);
  expect(await firedAt(mondayMs + 7 * DAY_MS, mondayMs + 14 * DAY_MS)).toHaveLength(1);
});

test('a monthly schedule fires once a month, and a paused one not at all', async () => {
  const { declare, tick, taken, warehouse } = await system();
  await declare('trigger', 'monthly', { schedule: '0 0 1 * *', actions: [{ job: 'a' }] });
  await declare('trigger', 'off', { schedule: '* * * * *', actions: [{ job: 'b' }], paused: true });
  await declare('crawler', 'c', {
    schedule: '0 0 1 * *',
    namespace: 'raw',
    targets: [{ path: warehouse.dir.path }],
  });
  const [now, fired] = [new Date(), [] as string[]];
  const endMs = Date.UTC(now.getUTCFullYear(), now.getUTCMonth() + 2, 5);
  for (let nowMs = now.getTime(); nowMs < endMs; nowMs += DAY_MS) {
    await tick(nowMs);
    fired.push(...(await taken()).map(({ kind, trigger }) => `${kind} ${trigger}`));
  }
  expect(fired).toEqual(['job trigger', 'crawler schedule', 'job trigger', 'crawler schedule']);
});

test('a queued run stands only for its own action, and a dry run for no crawl', async () => {
  const { declare, tick, end, catalog, warehouse } = await system();
  const { db } = catalog;
  const schedule = '0 0 * * *';
  await declare('trigger', 't', {
    schedule,
    actions: [
      ...['x', 'y'].map((region) => ({ job: 'a', args: { region } })),
      ...[2, 3].map((n) => ({ optimizer: 'compaction', table: T, options: { minInputFiles: n } })),
    ],
  });
  await declare('crawler', 'c', {
    schedule,
    namespace: 'raw',
    targets: [{ path: warehouse.dir.path }],
  });
  await insertRun(db, { task: { kind: 'crawler', name: 'c', dryRun: true }, timeoutMs: 1 });
  await tick(Date.now() + DAY_MS);
  for (const run of await activeRuns(db))
    if (/"region":"y"|"minInputFiles":3/.test(run.task)) await end(run);
  await tick(Date.now() + 2 * DAY_MS);
  const queued = (await activeRuns(db)).map((run) => {
    const { region, minInputFiles } = runToJson(run).options as Record<string, string | undefined>;
    return String(region ?? minInputFiles ?? run.trigger);
  });
  expect(queued.sort()).toEqual(['2', '3', 'manual', 'schedule', 'x', 'y']);
});

test("Glue's bookmark option holds for the job of an action or a node, unless the job has fixed it", async () => {
  const { declare, catalog } = await system();
  const { db } = catalog;
  const option = (mode: string) => ({ 'job-bookmark-option': `job-bookmark-${mode}` });
  const job = { fileName: 'j.js', source: '', code: '', bookmarks: 'disable' };
  await declare('job', 'a', job);
  await declare('job', 'b', { ...job, fixedArgs: option('disable') });
  await declare('trigger', 't', {
    event: 'e',
    actions: [
      { job: 'a', args: option('enable') },
      { job: 'a', args: option('unknown') },
      { job: 'b', args: option('enable') },
    ],
  });
  await declare('workflow', 'w', { nodes: { n: { job: 'a', args: option('pause') } } });
  const task = { kind: 'workflow', name: 'w', args: {} } as const;
  await startWorkflow(db, await insertRun(db, { task, timeoutMs: 1 }), 1);
  const runs = [
    ...(await activeRuns(db, { kind: 'job' })),
    ...(await fireEvent(db, await listDefinitions(db, 'trigger'), { args: {} }, 1000)),
  ];
  expect(runs.map(taskOf)).toMatchObject(
    ['pause', 'enable', 'disable', 'disable'].map((bookmarks) => ({ bookmarks })),
  );
});

test('conditions fire when all, or any, hold for the latest runs', async () => {
  const { declare, ran, taken } = await system();
  await declare('trigger', 'all', {
    whenAll: [{ job: 'a' }, { job: 'b' }],
    actions: [{ job: 'c' }],
  });
  await declare('trigger', 'any', {
    whenAny: [
      { job: 'a', state: 'failed' },
      { job: 'b', state: 'timed-out' },
    ],
    actions: [{ job: 'c' }],
  });
  const steps: [string, RunState, string[]][] = [
    ['a', 'succeeded', []],
    ['a', 'failed', ['any']],
    ['b', 'succeeded', []],
    ['a', 'succeeded', ['all']],
    ['a', 'succeeded', []],
    ['b', 'timed-out', ['any']],
    ['b', 'succeeded', ['all']],
  ];
  for (const [job, state, fired] of steps) {
    await ran(job, state);
    expect((await taken()).map(({ triggerName }) => triggerName)).toEqual(fired);
  }
});

test("a change of a table's rows fires, and its maintenance does not", async () => {
  const { declare, tick, taken, warehouse } = await system();
  await warehouse.write(idRows(0, 1));
  await declare('trigger', 't', { commit: T, actions: [{ optimizer: 'compaction', table: T }] });
  const firedAfter = async (change: Promise<unknown>) => {
    await change.then(() => tick()).then(() => tick());
    return (await taken()).length;
  };
  expect(await firedAfter(warehouse.alter({ setProperties: { a: 'b' } }))).toBe(0);
  expect(await firedAfter(warehouse.write(idRows(1, 2)))).toBe(1);
  expect(
    await firedAfter(
      warehouse
        .optimize('compaction')
        .then(() => warehouse.optimize('retention', { olderThan: '0s' })),
    ),
  ).toBe(0);
  expect(await firedAfter(warehouse.write(idRows(2, 3), { branch: 'side' }))).toBe(0);
  expect(
    await firedAfter(warehouse.write(idRows(2, 3)).then(() => warehouse.optimize('compaction'))),
  ).toBe(1);
  expect(await firedAfter(warehouse.delete('id = 0'))).toBe(1);
});

test('an event that comes twice under one id fires once', async () => {
  const {
    declare,
    catalog: { db },
  } = await system();
  await declare('trigger', 't', { event: 'landed', actions: [{ job: 'a' }] });
  const counts: number[] = [];
  for (const id of ['x', 'y', 'x', undefined, undefined])
    counts.push(
      (await fireEvent(db, await listDefinitions(db, 'trigger'), { id, args: {} }, 1000)).length,
    );
  expect(counts).toEqual([1, 1, 0, 1, 1]);
});

test('cycles, and names of nothing, are refused', async () => {
  const { declare, catalog } = await system();
  await declare('workflow', 'w', { nodes: { first: { job: 'a' } } });
  await declare('trigger', 't', { whenAny: [{ job: 'a' }], actions: [{ job: 'b' }] });
  const refusals: [string, object, string][] = [
    [
      'trigger',
      { whenAll: [{ job: 'b' }], actions: [{ workflow: 'w' }] },
      'workflow w → job a → trigger t → job b → trigger x',
    ],
    ['trigger', { actions: [{ job: 'nope' }] }, 'needs the job nope'],
    ['trigger', { schedule: '* * * * *', event: 'e', actions: [{ job: 'a' }] }, 'at most one of'],
    [
      'workflow',
      { nodes: { p: { job: 'a', after: ['q'] }, q: { job: 'b', after: ['p'] } } },
      'cycle: p after q after p',
    ],
    ['workflow', { nodes: { p: { job: 'a', after: ['r'] } } }, 'there is no such node'],
    [
      'workflow',
      { nodes: { p: { optimizer: 'compaction', table: T, options: { speed: 1 } } } },
      'speed',
    ],
    ['connection', { url: 'oracle://h' }, 'needs the connector oracle'],
  ];
  for (const [kind, spec, problem] of refusals)
    await expect(declare(kind, 'x', spec)).rejects.toMatchObject(
      coded('INVALID_ARGUMENT', problem),
    );
  await expect(removeOne(catalog, Access.OPEN, { kind: 'job', name: 'b' })).rejects.toMatchObject(
    coded('DEFINITION_IN_USE', 'used by the trigger t'),
  );
});

test("a workflow's nodes start or are skipped as their conditions say, and its end fires triggers", async () => {
  const {
    declare,
    end,
    catalog: { db },
  } = await system();
  const nodes = {
    one: { job: 'a' },
    two: { job: 'a' },
    both: { job: 'b', after: ['one', 'two'] },
    later: { job: 'b', after: ['both'] },
    either: { job: 'b', after: ['one', 'two'], when: 'any' },
    rescue: { job: 'b', after: [{ node: 'one', state: 'failed' }] },
  };
  await declare('workflow', 'w', { nodes });
  await declare('trigger', 'alert', {
    whenAny: [{ workflow: 'w', state: 'failed' }],
    actions: [{ job: 'c' }],
  });
  const queue = () =>
    insertRun(db, { task: { kind: 'workflow', name: 'w', args: {} }, timeoutMs: 1 });
  const [first, second] = [await queue(), await queue()];
  expect([await startWorkflow(db, first, 1), await startWorkflow(db, second, 1)]).toEqual([
    { ended: undefined },
    undefined,
  ]);
  const current = async () =>
    runToJson(
      await db.selectFrom('runs').selectAll().where('id', '=', first.id).executeTakeFirstOrThrow(),
    );
  const endNode = async (node: string, state?: RunState) => {
    const id = (await current()).workflow?.nodes[node]?.run;
    await end((await activeRuns(db)).find((run) => run.id === id) as RunRow, state);
    return Object.values((await current()).workflow?.nodes ?? {})
      .map((each) => each.state)
      .join(' ');
  };
  expect(await endNode('one', 'failed')).toBe('failed started skipped skipped waiting started');
  expect(await endNode('two')).toBe('failed succeeded skipped skipped started started');
  await endNode('either');
  await endNode('rescue');
  expect([
    (await current()).state,
    (await activeRuns(db)).map(({ target }) => target).sort(),
  ]).toEqual(['failed', ['c', 'w']]);
});
