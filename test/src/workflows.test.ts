import { readFileSync, rmSync } from 'node:fs';
import { afterAll, beforeAll, expect, test } from 'vitest';
import type { RunJson } from '../../src/runs/run-records.js';
import { gated, TestDaemon } from '../support/daemon.js';
import { until } from '../support/processes.js';

let daemon: TestDaemon;
beforeAll(async () => void (daemon = await TestDaemon.start()));
afterAll(() => daemon.close());

const runOf = (id?: string) => daemon.api<RunJson>('GET', `/runs/${id}`);
const statesOf = ({ workflow }: RunJson) =>
  Object.values(workflow?.nodes ?? {})
    .map(({ state }) => state)
    .join(' ');

const begun = (id: string, node: string) =>
  until(`the node ${node}`, async () => {
    const run = (await runOf(id)).workflow?.nodes[node]?.run;
    return run && (await runOf(run)).progress;
  });

test('a crawl, two parallel jobs and a compaction fail at one node, are resumed, and finish across restarts', async () => {
  for (const day of [1, 2])
    daemon.dir.write(`lake/orders/day=${day}/a.csv`, `id,amount\n${day}0,5\n${day}1,-5\n`);
  await daemon.firn('crawler', 'create', 'raw', '--path', 'lake', '--namespace', 'raw');
  await daemon.job(
    'sales',
    `${gated('sales-gate')}
    await job.read.table('raw.orders').where('amount > 0').writeTo('shop.all');
    await job.workflow.setProperty('sales', 'done');`,
  );
  await daemon.job(
    'refunds',
    `${gated('refunds-gate')}
    await job.read.table('raw.orders').where('amount < 0').writeTo('shop.all');
    if (job.arg('ready') !== 'yes' || job.args.sales !== 'done') throw new Error('not ready');`,
  );
  const file = daemon.dir.write(
    'nightly.yaml',
    `properties: { ready: no }
nodes:
  crawl: { crawler: raw }
  sales: { job: sales, after: [crawl] }
  refunds: { job: refunds, after: [crawl] }
  compact: { optimizer: compaction, table: shop.all, after: [sales, refunds] }`,
  );
  await daemon.firn('workflow', 'create', 'nightly', file);

  const gate = daemon.dir.write('sales-gate', '');
  daemon.dir.write('refunds-gate', '');
  const { id } = await daemon.json('workflow', 'run', 'nightly', '--detach');
  await Promise.all([begun(id, 'sales'), begun(id, 'refunds')]);
  rmSync(daemon.dir.at('refunds-gate'));
  await until(
    'the failure',
    async () => statesOf(await runOf(id)) === 'succeeded started failed skipped',
  );
  await daemon.stop('SIGKILL');
  await daemon.launch();
  await begun(id, 'sales');
  rmSync(gate);
  const failed = await daemon.ended(id);
  expect([failed.state, statesOf(failed)]).toEqual([
    'failed',
    'succeeded succeeded failed skipped',
  ]);
  expect(failed.error?.message).toMatch(/The node refunds failed: not ready.*workflow resume/);

  daemon.dir.write('refunds-gate', '');
  const resumed = await daemon.json(
    'workflow',
    'resume',
    id,
    '--property',
    'ready=yes',
    '--detach',
  );
  await begun(resumed.id, 'refunds');
  await daemon.stop();
  rmSync(daemon.dir.at('refunds-gate'));
  await daemon.launch();
  const done = await daemon.ended(resumed.id);
  expect([done.summary, done.workflow?.nodes.sales]).toEqual([
    '4 nodes succeeded',
    failed.workflow?.nodes.sales,
  ]);
  expect(
    await daemon.sql(
      'SELECT list(id ORDER BY id) AS ids, count(DISTINCT _file) AS files FROM shop.all',
    ),
  ).toEqual([{ ids: ['10', '11', '20', '21'], files: '1' }]);
  expect(readFileSync(daemon.dir.at('starts'), 'utf8').trim().split(' ').sort().join(' ')).toBe(
    'refunds refunds refunds sales sales',
  );
  expect(await daemon.api('GET', '/runs?kind=crawler')).toHaveLength(1);
  expect((await daemon.firn('run', 'logs', done.id)).stdout).toMatch(
    /refunds started again[^]*compact succeeded/,
  );
  expect((await daemon.attempt('workflow', 'resume', id)).stderr).toContain(
    `was resumed as ${done.id}`,
  );
});

test('stopping a workflow stops its nodes, and it resumes from those chosen', async () => {
  await daemon.job('quick', '');
  await daemon.job('slow', gated('gate'));
  await daemon.define('workflow', 'chain', {
    nodes: {
      a: { job: 'quick' },
      b: { job: 'slow', after: ['a'] },
      c: { job: 'quick', after: ['b'] },
    },
  });
  const gate = daemon.dir.write('gate', '');
  await daemon.define('trigger', 'go', { event: 'landed', actions: [{ workflow: 'chain' }] });
  const [{ id } = { id: '' }] = await daemon.json<RunJson[]>(
    'trigger',
    'event',
    'landed',
    '--arg',
    'day=7',
  );
  await begun(id, 'b');
  await daemon.api('POST', `/runs/${id}/stop`);
  rmSync(gate);
  const stopped = await daemon.ended(id);
  expect([stopped.state, statesOf(stopped)]).toEqual(['stopped', 'succeeded stopped waiting']);
  const again = await daemon.json('workflow', 'resume', id, '--from', 'a');
  expect([statesOf(again), again.workflow?.properties]).toEqual([
    'succeeded succeeded succeeded',
    { day: '7' },
  ]);
  expect(again.workflow?.nodes.a?.run).not.toBe(stopped.workflow?.nodes.a?.run);
});

test('a streaming job and a schedule go on after a restart, and repeat nothing', async () => {
  const graph = `nodes:
  - { id: files, type: StreamFiles, paths: in, format: json, minAge: 0s, windowSize: 0s }
  - { id: out, type: WriteTable, input: files, table: ns.watched }`;
  await daemon.firn('job', 'create', 'watch', daemon.dir.write('watch.yaml', graph), '--streaming');
  await daemon.firn('trigger', 'create', 'often', '--schedule', '*/2 * * * * *', '--job', 'quick');
  await daemon.api('POST', '/jobs/watch/runs');
  const fired = async () =>
    (await daemon.api<RunJson[]>('GET', '/runs?job=quick')).filter(
      (run) => run.triggerName && run.state === 'succeeded',
    );
  for (const id of [1, 2]) {
    const { length } = await fired();
    daemon.dir.write(`in/${id}.json`, `{"id":${id}}`);
    await until(
      'the row',
      async () => (await daemon.sql('FROM ns.watched').catch(() => [])).length >= id,
    );
    await until('a slot', async () => (await fired()).length > length);
    await daemon.stop('SIGKILL');
    await daemon.launch();
  }
  await daemon.firn('trigger', 'pause', 'often');
  const slots = (await fired()).map(({ options }) => JSON.stringify(options));
  expect([await daemon.sql('FROM ns.watched ORDER BY 1'), slots]).toEqual([
    [{ id: '1' }, { id: '2' }],
    [...new Set(slots)],
  ]);
  expect((await daemon.firn('job', 'preview', 'watch.yaml', 'files')).stdout).toMatch(/1\n.*2/);
});
