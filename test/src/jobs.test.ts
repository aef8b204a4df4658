import { existsSync } from 'node:fs';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { stringify } from 'yaml';
import type { BookmarksJson, LineageJson } from '../../src/api/native/job-state.js';
import type { RunJson } from '../../src/runs/run-records.js';
import { CLI, TestDaemon } from '../support/daemon.js';
import { execute, until } from '../support/processes.js';

const daemon = new TestDaemon();
beforeAll(() => daemon.launch());
afterAll(() => daemon.close());

const start = (job: string, body: object = {}) =>
  daemon.api<RunJson>('POST', `/jobs/${job}/runs`, body);

test('default, per-run and fixed arguments', async () => {
  await daemon.job('args', 'console.log(JSON.stringify(job.args));');
  await daemon.firn(
    'job',
    'update',
    'args',
    '--default-arg',
    'a=1',
    '--default-arg',
    'b=1',
    '--fixed-arg',
    'c=1',
  );
  expect((await daemon.firn('job', 'run', 'args', '--arg', 'b=2')).stderr).toContain(
    '{"a":"1","b":"2","c":"1"}',
  );
  expect((await daemon.attempt('job', 'run', 'args', '--arg', 'c=2')).stderr).toContain(
    'fixes the argument c',
  );
});

test('a setting that is unset has its default again, and the others stay', async () => {
  await daemon.define('usage-profile', 'any', {});
  await daemon.job('tuned', '');
  const fresh = { ...(await daemon.api('GET', '/jobs/tuned')), source: undefined };
  const settings = {
    timeout: '1h',
    memoryLimit: '1GB',
    threads: 1,
    usageProfile: 'any',
    scriptLocation: daemon.dir.at('tuned.ts'),
    maxRetries: 3,
    defaultArgs: { a: '1' },
  };
  const nulls = Object.fromEntries(Object.keys(settings).map((name) => [name, null]));
  const flags = 'timeout,memory-limit,threads,usage-profile,script-location,max-retries';
  for (const unset of [
    () => daemon.api('PATCH', '/jobs/tuned', nulls),
    () => daemon.json('job', 'update', 'tuned', '--unset', flags, '--unset', 'default-arg'),
  ]) {
    await daemon.api('PATCH', '/jobs/tuned', settings);
    expect(await daemon.api('PATCH', '/jobs/tuned', { maxConcurrentRuns: 2 })).toMatchObject(
      settings,
    );
    expect(await unset()).toEqual({
      ...fresh,
      maxConcurrentRuns: 2,
      updatedAt: expect.any(String) as string,
    });
  }
  for (const [more, problem] of [
    [['thread'], 'Expected one of'],
    [['threads', '--threads', '2'], 'both set and unset'],
  ] as const)
    expect((await daemon.attempt('job', 'update', 'tuned', '--unset', ...more)).stderr).toContain(
      problem,
    );
});

test('a failed run is retried, unless it has committed', async () => {
  const flag = JSON.stringify(daemon.dir.at('tried'));
  await daemon.job(
    'flaky',
    `const fs = await import('node:fs');
    if (job.args.commit) await job.sql('SELECT 1 AS n').writeTo('ns.flaky').then(() => job.commit());
    if (job.args.commit || !fs.existsSync(${flag})) { fs.writeFileSync(${flag}, ''); throw new Error('not yet'); }`,
  );
  await daemon.firn('job', 'update', 'flaky', '--max-retries', '2');
  expect(await daemon.json('job', 'run', 'flaky')).toMatchObject({
    state: 'succeeded',
    attempt: 2,
  });
  const partial = await daemon.ended((await start('flaky', { args: { commit: 'yes' } })).id);
  expect(partial).toMatchObject({
    state: 'failed',
    retriedBy: null,
    error: { message: expect.stringMatching(/not yet \(thrown at flaky\.ts:5\)/) as string },
  });
});

test("runs beyond a job's limit wait", async () => {
  await daemon.job('slow', 'await new Promise(() => setInterval(() => {}, 1000));');
  const [first, second] = [await start('slow'), await start('slow')];
  const stateOf = async ({ id }: RunJson) =>
    (await daemon.api<RunJson>('GET', `/runs/${id}`)).state;
  await until('the first run', async () => (await stateOf(first)) === 'running');
  expect(await stateOf(second)).toBe('queued');
  await daemon.api('PATCH', '/jobs/slow', { maxConcurrentRuns: 2 });
  await until('the second run', async () => (await stateOf(second)) === 'running');
  await Promise.all(
    [first, second].map(({ id }) =>
      daemon.api('POST', `/runs/${id}/stop`).then(() => daemon.ended(id)),
    ),
  );
});

const GRAPH = {
  nodes: [
    { id: 'orders', type: 'ReadCsv', paths: 'orders', bookmark: 'orders' },
    {
      id: 'typed',
      type: 'ApplyMapping',
      input: 'orders',
      stageThreshold: 1,
      mappings: [{ from: 'city' }, { from: 'n', type: 'int' }],
    },
    { id: 'here', type: 'Filter', input: 'typed', condition: 'city = ${city}' },
    {
      id: 'doubled',
      type: 'CustomTransform',
      input: 'here',
      module: './scale.ts',
      parameters: { by: 2 },
    },
    {
      id: 'more',
      type: 'Map',
      input: 'doubled',
      function: '(row: { n: number }) => ({ ...row, odd: row.n % 4 > 0 })',
    },
    {
      id: 'parts',
      type: 'CustomCode',
      input: 'more',
      function: "(frame) => new Map([['all', frame]])",
    },
    {
      id: 'query',
      type: 'Sql',
      input: ['parts.all', 'typed'],
      names: ['a'],
      query: 'SELECT a.*, (SELECT count(*) FROM typed) AS seen FROM a',
    },
    {
      id: 'checked',
      type: 'EvaluateDataQuality',
      input: ['query', 'typed'],
      rules: 'Rules = [ ReferentialIntegrity "city" "typed.city" = 1 ]',
    },
    { id: 'out', type: 'WriteTable', input: 'checked.rows', table: 'shop.orders' },
    { id: 'bad', type: 'ErrorRecords', input: 'typed' },
    { id: 'rejects', type: 'WriteFiles', input: 'bad', path: 'rejects', format: 'jsonl' },
  ],
};

test('a graph is previewed, run, bookmarked and traced', async () => {
  const city = "it's ${x} `; --";
  daemon.dir.write('orders/1.csv', `city,n\n${city},1\nOslo,2\nOslo,2.5\n`);
  daemon.dir.write(
    'scale.ts',
    `import { defineTransform, sql } from 'firn';
    export default defineTransform({ name: 'Scale', parameters: { by: { type: 'integer' } }, run: (frame, { by }) => frame.withColumn('n', sql\`n * \${by}\`) });`,
  );
  const file = daemon.dir.write('shop.yaml', stringify(GRAPH));
  await daemon.firn('job', 'create', 'shop', file, '--default-arg', `city=${city}`);

  expect((await daemon.firn('job', 'preview', file, 'typed', '--limit', '1')).stdout).toMatch(
    /city +string\nn +int\n\ncity +n\nit's.* 1\n/,
  );
  const { details } = await daemon.json('job', 'preview', 'shop', 'out');
  expect(details?.preview?.rows).toEqual([{ city, n: 2, odd: true, seen: '2' }]);
  expect([await daemon.json('table', 'list'), existsSync(daemon.dir.at('rejects'))]).toEqual([
    expect.not.arrayContaining([expect.objectContaining({ name: 'shop.orders' })]),
    false,
  ]);

  const first = await daemon.json('job', 'run', 'shop');
  expect(first.metrics).toMatchObject({ rowsAdded: 1, rowsExported: 1, badRecords: 1 });
  expect((await daemon.firn('run', 'show', first.id)).stdout).toMatch(
    /typed +ApplyMapping +2 +1 .*ReferentialIntegrity.*passed.*"2\.5" of n does not fit int/s,
  );
  expect((await daemon.json('job', 'run', 'shop')).metrics).toMatchObject({ rowsAdded: 0 });

  daemon.dir.write('orders/2.csv', 'city,n\nOslo,3\n');
  await daemon.firn(
    'job',
    'create',
    'shop',
    daemon.dir.write('shop.ts', (await daemon.firn('job', 'script', 'shop')).stdout),
    '--replace',
  );
  await daemon.firn('job', 'run', 'shop', '--arg', 'city=Oslo');
  expect(await daemon.sql('SELECT n FROM shop.orders ORDER BY n')).toEqual([{ n: 2 }, { n: 6 }]);
  const filesRead = async (...args: string[]) =>
    (await daemon.json<BookmarksJson>('job', 'bookmark', ...args)).sources.map(
      ({ files }) => files,
    );
  expect([
    await filesRead('show', 'shop'),
    await filesRead('rewind', 'shop', first.id),
    await filesRead('reset', 'shop'),
  ]).toEqual([[2], [1], []]);
  await daemon.firn('job', 'bookmark', 'pause', 'shop');
  await daemon.firn('job', 'run', 'shop');
  expect(await filesRead('resume', 'shop')).toEqual([]);

  await daemon.write('shop.totals', 'SELECT sum(n) AS n FROM shop.orders');
  const { upstream } = await daemon.json<LineageJson>('table', 'lineage', 'shop.totals');
  expect(upstream.map(({ source, job }) => [source, job])).toEqual([
    ['shop.orders', 'write'],
    [daemon.dir.at('orders'), 'shop'],
  ]);
});

test('a failed graph names its node, and a wrong one is not stored', async () => {
  const graph = (query: string, type = 'Sql') =>
    daemon.dir.write(
      'g.json',
      JSON.stringify({
        nodes: [
          { id: 'q', type, query },
          { id: 'w', type: 'WriteTable', input: 'q', table: 'ns.g' },
        ],
      }),
    );
  expect((await daemon.attempt('job', 'create', 'g', graph('', 'Nope'))).stderr).toMatch(
    /g\.json:1:\d+: node q: There is no type Nope/,
  );
  await daemon.firn('job', 'create', 'g', graph("SELECT t::INT FROM (VALUES ('x')) v(t)"));
  expect((await daemon.attempt('job', 'run', 'g')).stderr).toMatch(/Sql at q: .*'x'/);
});

test("a purge spares the daemon's own files, and a dropped table's", async () => {
  await daemon.write('ns.gone', 'SELECT 1 AS n');
  const { location } = await daemon.table('ns.gone');
  await daemon.firn('table', 'drop', 'ns.gone');
  await daemon.job('purge', "await job.purgePath(job.arg('path'), { retention: '0s' });");
  for (const [path, owner] of [
    ['data/logs', 'data directory'],
    [`${location}/data`, 'a dropped table'],
  ])
    expect((await daemon.attempt('job', 'run', 'purge', '--arg', `path=${path}`)).stderr).toContain(
      owner,
    );
});

test('the shell runs a job line by line, and keeps only what is committed', async () => {
  const input = [
    "const rows = job.sql(sql`SELECT ${job.arg('n')}::INT AS n`)",
    "await rows.withColumn('m',",
    "  'n + 1').show()",
    'await rows.select("nope").count()',
    "await rows.writeTo('ns.shell')",
    'await job.commit()',
    "await rows.writeTo('ns.shell')",
  ].join('\n');
  const { stdout, stderr, status } = await execute(
    process.execPath,
    [CLI, 'shell', '--arg', 'n=7', '--url', daemon.url],
    { input },
  );
  expect(stdout).toMatch(/\{"n":7,"m":8\}.*no field.*rowsAdded: 1/s);
  expect([status, stderr, await daemon.sql('FROM ns.shell')]).toEqual([
    1,
    expect.stringContaining('were dropped'),
    [{ n: 7 }],
  ]);
});
