import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import type { RunJson } from '../../src/runs/run-records.js';
import { OPTIMIZER_KINDS } from '../../optimizers/option-list.js';
import { TestDaemon } from '../support/daemon.js';
import { until } from '../support/processes.js';
import { Random, SCALE } from '../support/random.js';
import { proxyTo } from '../support/servers.js';
import { newStateUrl } from '../support/state.js';
import { idRows, range } from '../support/warehouse.js';
import { startPostgresql } from './peers/databases.js';
import { type PeerServer, startS3Server } from './peers/servers.js';

let postgres: Awaited<ReturnType<typeof startPostgresql>>;
let s3: PeerServer;
beforeAll(
  async () => void ([postgres, s3] = await Promise.all([startPostgresql(), startS3Server()])),
);
afterAll(() => Promise.all([postgres.close(), s3.close()]));

/** Two daemons that run nothing themselves, and workers with one place each. */
async function cluster(workerCount: number, endpoint = s3.url) {
  const url = (await newStateUrl(postgres.stateUrl)) ?? '';
  const flags = [
    '--state-url',
    url,
    '--warehouse',
    `s3://lake${new URL(url).pathname}`,
    '--s3-endpoint',
    endpoint,
    '--worker-timeout',
    '5s',
  ];
  const [one, two] = [
    new TestDaemon([...flags, '--max-runs', '0']),
    new TestDaemon([...flags, '--max-runs', '0']),
  ];
  const workers = range(0, workerCount).map(
    () => new TestDaemon([...flags, '--max-runs', '1'], 'worker'),
  );
  const all = [one, two, ...workers];
  onTestFinished(async () => void (await Promise.all(all.map((each) => each.close()))));
  await Promise.all(all.map((each) => each.launch()));
  const runs = (filter = '') => one.api<RunJson[]>('GET', `/runs?limit=10000&${filter}`);
  const ownerOf = (id: string) =>
    until('a worker', () => workers.find(({ log }) => log.includes(`"run":"${id}"`)));
  return { one, two, workers, all, runs, ownerOf };
}

test('daemons share a catalog, a slot fires once, a compaction spreads, and a late worker cannot commit', async () => {
  const { one, two, runs, ownerOf } = await cluster(2);
  await one.firn('load', 'ns.t', one.dir.write('rows.csv', 'id,p\n-1,0\n'), '--partition-by', 'p');
  const commit = (daemon: TestDaemon, key: number) =>
    daemon.request('POST', '/v1/namespaces/ns/tables/t', {
      requirements: [],
      updates: [{ action: 'set-properties', updates: { [`k${key}`]: 'v' } }],
    });
  const replies = await Promise.all(range(0, 12).map((key) => commit(key % 2 ? one : two, key)));
  expect(replies.map(({ status }) => status)).toEqual(Array(12).fill(200));
  expect(
    Object.keys((await two.table('ns.t')).properties).filter((key) => /^k\d/.test(key)),
  ).toHaveLength(12);

  await two.job(
    'fill',
    `for (const from of [0, 600]) { await job.sql(\`SELECT id, id % 6 AS p FROM range(\${from}, \${from + 600}) t(id)\`).writeTo('ns.t'); await job.commit(); }`,
  );
  await two.firn('job', 'run', 'fill');
  const before = await one.sql('FROM ns.t ORDER BY id');
  const compaction = await one.json(
    'optimizer',
    'run',
    'ns.t',
    'compaction',
    '--strategy',
    'sort',
    '--columns',
    'id',
    '--spread-above',
    '1KB',
  );
  const parts = await runs('kind=compaction-part&state=succeeded');
  expect(parts.map(({ node }) => node === compaction.node)).toContain(false);
  expect([(await two.table('ns.t')).dataFiles, await two.sql('FROM ns.t ORDER BY id')]).toEqual([
    6,
    before,
  ]);

  await one.job(
    'late',
    `const isFirst = (await import('node:fs')).mkdirSync(job.arg('mark'), { recursive: true });
    console.log('begun');
    if (isFirst) await new Promise((resolve) => setTimeout(resolve, 9000));
    await job.sql('SELECT 1 AS id').writeTo('ns.late');`,
  );
  const { id } = await one.api<RunJson>('POST', '/jobs/late/runs', {
    args: { mark: one.dir.at('begun') },
  });
  await until('its log', async () => (await two.firn('run', 'logs', id)).stdout.includes('begun'));
  const frozen = await ownerOf(id);
  process.kill(frozen.pid, 'SIGSTOP');
  const lost = await two.ended(id).finally(() => process.kill(frozen.pid, 'SIGCONT'));
  const late = await two.request('POST', `/api/v1/runs/${id}/commit`, { last: true });
  expect([
    lost.error?.code,
    late.body.error,
    (await two.ended(lost.retriedBy ?? '')).state,
  ]).toMatchObject(['WORKER_LOST', { code: 'RUN_NOT_ACTIVE' }, 'succeeded']);

  await one.job('tick', '', { maxConcurrentRuns: 9 });
  await one.define('trigger', 'tick', { schedule: '*/2 * * * * *', actions: [{ job: 'tick' }] });
  await until('four slots', async () => (await runs('job=tick')).length >= 4);
  const slots = (await runs('job=tick')).map(({ options }) => JSON.stringify(options));
  expect([new Set(slots).size, await one.sql('FROM ns.late')]).toEqual([slots.length, [{ id: 1 }]]);
});

test('a state moves from SQLite with its history, and the old one refuses to start', async () => {
  const [daemon, url] = [await TestDaemon.start(), (await newStateUrl(postgres.stateUrl)) ?? ''];
  onTestFinished(() => daemon.close());
  await daemon.job(
    'hello',
    `console.log('hello'); await job.sql('${idRows(0, 3)}').writeTo('ns.t');`,
  );
  const { id } = await daemon.json('job', 'run', 'hello');
  const state = async () => [
    await daemon.sql('FROM ns.t'),
    await daemon.api('GET', '/runs'),
    (await daemon.firn('run', 'logs', id)).stdout,
  ];
  const [before, move] = [await state(), ['state', 'move', url, '--data-dir', 'data']];
  expect((await daemon.attempt(...move)).stderr).toContain('DATA_DIR_IN_USE');
  await daemon.stop();
  await daemon.firn(...move);
  await expect(daemon.launch()).rejects.toThrow('has moved to PostgreSQL');
  await daemon.launch(['--state-url', url, '--warehouse', daemon.dir.at('data', 'warehouse')]);
  expect(await state()).toEqual(before);
  expect(
    (await daemon.firn('state', 'backup', 'pg.gz', '--state-url', url, '--warehouse', '.')).stdout,
  ).toMatch(/^Wrote \d+ rows/);
});

const KILLS = 10 * SCALE;

test(
  `${KILLS} kills, a crash of PostgreSQL and a faulty S3 lose no commit and run no job twice`,
  { timeout: 600_000 * SCALE },
  async () => {
    const [random, faults] = [new Random(8), new Random(9)];
    let isCalm = true;
    const proxy = await proxyTo(s3.url, () =>
      isCalm ? undefined : (['refuse', 'lose-reply'] as const)[faults.below(60)],
    );
    onTestFinished(proxy.close);
    const { one, two, all, runs, ownerOf } = await cluster(3, proxy.url);
    await one.api('POST', '/tables', { name: 'ns.t', columns: 'batch int, id long' });
    await one.api('POST', '/tables', { name: 'ns.marks', columns: 'id int' });
    await one.job(
      'append',
      "await job.sql(`SELECT ${job.arg('batch')} AS batch, id FROM range(100) t(id)`).writeTo('ns.t');",
      { maxConcurrentRuns: 2 },
    );
    const options = {
      compaction: { minInputFiles: 2 },
      retention: { olderThan: '20s' },
      orphans: { olderThan: '40s', force: true, includePreexisting: true, quarantine: '0s' },
      manifests: {},
      statistics: {},
    };
    for (const optimizer of OPTIMIZER_KINDS)
      await one.api('PUT', '/policies', {
        optimizer,
        table: 'ns.t',
        every: '12s',
        options: options[optimizer],
      });

    const [started, marked] = [[] as number[], [] as string[]];
    const writer = async (
      pauseMs: number,
      write: (daemon: TestDaemon, count: number) => Promise<unknown>,
    ) => {
      for (let count = 0; !isCalm; await sleep(pauseMs))
        await write(count % 2 ? one : two, count++).catch(() => undefined);
    };
    isCalm = false;
    const writers = [
      writer(4000, (daemon, batch) =>
        daemon
          .api('POST', '/jobs/append/runs', { args: { batch: String(batch) } })
          .then(() => started.push(batch)),
      ),
      writer(200, (daemon, count) =>
        daemon
          .api('PATCH', `/tables/ns.${count % 4 < 2 ? 't' : 'marks'}`, {
            setProperties: { [`m${count}`]: '' },
          })
          .then(() => marked.push(`m${count}`)),
      ),
    ];
    for (let kill = 0; kill < KILLS; kill++) {
      await sleep(500 + random.below(2500));
      const victim = random.pick(all);
      await victim.stop('SIGKILL');
      if (kill === KILLS / 2) await postgres.restart(3000);
      await victim.launch();
    }
    // Chance may have hit only idle processes.
    const hasLostOne = async () => {
      const known = await runs();
      if (known.some(({ error }) => error?.code === 'WORKER_LOST')) return true;
      const working = known.find(({ state }) => state === 'running');
      const victim = working && (await ownerOf(working.id));
      await victim?.stop('SIGKILL');
      await victim?.launch();
      if (working) await one.ended(working.id);
      return false;
    };
    await until('a run to lose its worker', () => hasLostOne().catch(() => false), 120_000);
    isCalm = true;
    await Promise.all(writers);
    await until(
      'the last job',
      async () => (await runs('job=append')).every(({ endedAt }) => endedAt),
      300_000,
    );

    const jobs = await runs('job=append');
    const batchOf = ({ options: args }: RunJson) => Number((args as { batch: string }).batch);
    const done = jobs
      .filter(({ state }) => state === 'succeeded')
      .map(batchOf)
      .sort((a, b) => a - b);
    const failedForGood = jobs.filter(
      ({ state, retriedBy }) => state !== 'succeeded' && !retriedBy,
    );
    expect(
      await two.sql('SELECT batch, count(*)::INT AS n FROM ns.t GROUP BY 1 ORDER BY 1'),
    ).toEqual(done.map((batch) => ({ batch, n: 100 })));
    expect(
      started.filter(
        (batch) => !done.includes(batch) && !failedForGood.map(batchOf).includes(batch),
      ),
    ).toEqual([]);
    expect(done.length).toBeGreaterThan(0.7 * started.length);
    const kept = {
      ...(await one.table('ns.t')).properties,
      ...(await two.table('ns.marks')).properties,
    };
    expect([marked.length > 20, marked.filter((key) => !(key in kept))]).toEqual([true, []]);
    for (const kind of OPTIMIZER_KINDS)
      await until(
        `a run of ${kind}`,
        async () => (await runs(`kind=${kind}&state=succeeded`)).length > 0,
      );
    expect(await one.sql('SELECT count(*)::INT AS n FROM ns.t')).toEqual([
      { n: 100 * done.length },
    ]);
    console.log(
      `${done.length} jobs, ${marked.length} commits; failed for good: ${failedForGood.map(({ error }) => error?.message).join('; ')}`,
    );
  },
);
