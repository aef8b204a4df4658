import { mkdirSync, readFileSync, rmSync, statSync } from 'node:fs';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { Engine } from '../../catalog/engine/engine.js';
import type { RunJson } from '../../src/runs/run-records.js';
import { TestDaemon } from '../support/daemon.js';
import { freePort } from '../support/processes.js';
import { filesUnder } from '../support/scratch.js';

let daemon: TestDaemon;
beforeAll(async () => void (daemon = await TestDaemon.start('--log-level', 'debug')));
afterAll(() => daemon.close());

const PIPELINE = `
kind: job
name: copy
file: copy.yaml
---
kind: connection
name: db
url: postgresql://127.0.0.1:1/db
password: first-secret
---
kind: workflow
name: flow
nodes:
  copy: { job: copy }
---
kind: trigger
name: nightly
schedule: cron(0 3 * * ? *)
actions: [{ workflow: flow }]
`;

test('apply shows the difference, and makes all of it so or none', async () => {
  daemon.dir.write('etl/copy.yaml', 'nodes: [{ id: a, type: Sql, query: SELECT 1 }]');
  const apply = async (text: string, ...flags: string[]) => {
    daemon.dir.write('etl/pipeline.yaml', text);
    const { stdout, stderr } = await daemon.attempt('apply', 'etl', ...flags);
    return (stdout + stderr).trim().split('\n');
  };
  const made = ['+ job copy', '+ connection db', '+ workflow flow', '+ trigger nightly'];
  expect(await apply(PIPELINE, '--dry-run')).toEqual([...made, '4 to be created']);
  expect(await apply(PIPELINE.replace('workflow: flow', 'workflow: slow'))).toEqual([
    expect.stringContaining('needs the workflow slow'),
  ]);
  expect(await apply(PIPELINE)).toEqual([...made, '4 created']);
  expect(await apply(PIPELINE)).toEqual(['No change']);
  const changed = PIPELINE.replace('0 3', '0 4')
    .replace('first-', 'second-')
    .replace('copy.yaml', 'copy.yaml\nmaxRetries: 2');
  expect(await apply(changed)).toEqual([
    '~ job copy',
    '    maxRetries: 0 → 2',
    '~ connection db',
    '    secrets.password changes',
    '~ trigger nightly',
    '    schedule: "cron(0 3 * * ? *)" → "cron(0 4 * * ? *)"',
    '3 updated',
  ]);
  const fewer = changed.slice(0, changed.lastIndexOf('---'));
  expect(await apply(fewer)).toEqual([
    '? trigger nightly is no longer declared; --prune deletes it',
    'No change',
  ]);
  expect(await apply(fewer, '--prune')).toEqual(['- trigger nightly', '1 deleted']);
  expect((await apply('kind: connection\npassword: "hush-hush\n')).join()).toMatch(
    /^firn: etl.pipeline.yaml:\d(?!.*hush)/,
  );
});

test('a secret shows in no reply, log or file, and a failure names the connection and moves no bookmark', async () => {
  const connector = `import { defineConnector } from 'firn';
    export default defineConnector({ open({ password }) {
      if (btoa(password) !== '${btoa('right-secret')}') throw new Error('wrong password ' + password);
      return { read: ({ bookmark }) => ({ parts: [[[{ n: Number(bookmark.after ?? 0) }]]], position: String(Number(bookmark.after ?? 0) + 1) }) };
    } });`;
  await daemon.firn('connector', 'create', 'counter', daemon.dir.write('counter.ts', connector));
  await daemon.job(
    'count',
    "await job.read.connection('src', { table: 't', bookmark: 'b' }).writeTo('ns.counts');",
  );
  const said: unknown[] = [];
  const runWith = async (spec: object) => {
    said.push(await daemon.define('connection', 'src', spec));
    const run = await daemon.ended((await daemon.api<RunJson>('POST', '/jobs/count/runs')).id);
    said.push(
      run,
      await daemon.api('GET', '/connections'),
      await daemon.api('GET', '/connections/src/stored'),
    );
    return run.error?.message;
  };
  expect(await runWith({ url: 'counter://me:right-secret@host' })).toBeUndefined();
  expect(await runWith({ url: 'counter://host?password=wrong-secret' })).toMatch(
    /connection src \(counter:..host\) failed: wrong password \*\*\*/,
  );
  expect(await runWith({ url: 'counter://host', password: { env: 'NO_SUCH_VARIABLE' } })).toContain(
    'the variable NO_SUCH_VARIABLE is not set',
  );
  expect(
    await runWith({
      url: 'counter://host',
      password: { file: daemon.dir.write('pw', 'right-secret\n') },
    }),
  ).toBeUndefined();
  expect(await daemon.sql('FROM ns.counts ORDER BY 1')).toEqual([{ n: '0' }, { n: '1' }]);

  await daemon.firn(
    'connection',
    'create',
    'down',
    `jdbc:mysql://127.0.0.1:${await freePort()}/db?user=u&password=down-secret`,
  );
  const { status, stderr } = await daemon.attempt('connection', 'test', 'down');
  expect([status, stderr]).toEqual([
    1,
    expect.stringMatching(/The connection down .* failed: connect ECONNREFUSED/),
  ]);
  const stored = filesUnder(daemon.dir.at('data'))
    .filter((path) => !path.includes('/tmp/run-'))
    .map((path) => readFileSync(path, 'latin1'));
  expect([JSON.stringify(said), daemon.log, ...stored].join()).not.toMatch(
    /(right|wrong|down|first|second)-secret/,
  );
  expect(statSync(daemon.dir.at('data', 'secrets.key')).mode & 0o777).toBe(0o600);
});

test('an external Parquet table becomes an Iceberg table in place', async () => {
  mkdirSync(daemon.dir.at('lake'));
  await Engine.with({ tempDir: daemon.dir.at('tmp') }, undefined, (engine) =>
    engine.run(`COPY (SELECT id, {'n': id} AS s, ['a b', 'c/d', NULL][id % 3 + 1] AS k FROM range(9) t(id))
      TO '${daemon.dir.at('lake', 'events')}' (FORMAT parquet, PARTITION_BY (k))`),
  );
  const files = filesUnder(daemon.dir.at('lake'));
  await daemon.firn('crawler', 'create', 'lake', '--path', 'lake', '--namespace', 'raw');
  expect((await daemon.firn('crawler', 'run', 'lake')).stdout).toMatch(
    /Create raw.events from .*; 3 partitions/,
  );
  expect((await daemon.firn('external', 'show', 'raw.events')).stdout).toMatch(/Partitioned by +k/);
  const listed = async () =>
    (await daemon.request('GET', '/v1/namespaces/raw/tables')).body.identifiers;
  expect([
    await listed(),
    (await daemon.request('GET', '/v1/namespaces/raw/tables/events')).status,
  ]).toEqual([[], 404]);
  const rows = await daemon.sql('FROM raw.events ORDER BY id');
  expect(rows.slice(0, 3).map(({ k }) => k)).toEqual(['a b', 'c/d', null]);

  await daemon.firn('external', 'convert', 'raw.events');
  expect([await listed(), await daemon.sql('FROM raw.events ORDER BY id')]).toEqual([
    [{ namespace: ['raw'], name: 'events' }],
    rows,
  ]);
  expect((await daemon.json('crawler', 'run', 'lake')).notes).toEqual([
    expect.stringContaining('has become an Iceberg table'),
  ]);
  await daemon.job('purge', "await job.purgePath('lake/events', { retention: '0s' });");
  expect((await daemon.attempt('job', 'run', 'purge')).stderr).toContain(
    'overlaps the location of the table raw.events',
  );
  expect([await daemon.api('GET', '/external-tables'), filesUnder(daemon.dir.at('lake'))]).toEqual([
    [],
    files,
  ]);
  const outside = await daemon.attempt(
    'crawler',
    'create',
    'other',
    '--path',
    '/etc',
    '--namespace',
    'raw',
  );
  expect(outside.stderr).toContain('LOCATION_NOT_ALLOWED');
});

test('a built-in blueprint makes a workflow that loads files once', async () => {
  const folder = "in ${x} 'q'";
  const make = (...params: string[]) =>
    daemon.attempt(
      'blueprint',
      'run',
      'files-to-table',
      'orders',
      ...params.flatMap((each) => ['--param', each]),
    );
  expect((await make('path=x')).stderr).toContain('Invalid parameter table');
  expect((await make(`path=${folder}`, 'table=shop.orders', 'key=id')).stdout).toBe(
    '3 created\n  + job orders-load\n  + workflow orders\n  + trigger orders\n',
  );
  expect((await make(`path=${folder}`, 'table=shop.orders', 'key=id', 'schedule=')).stdout).toBe(
    '1 deleted\n  - trigger orders\n',
  );
  daemon.dir.write(`${folder}/a.csv`, 'id,v\n1,a\n2,a\n');
  await daemon.firn('workflow', 'run', 'orders');
  rmSync(daemon.dir.at(folder, 'a.csv'));
  daemon.dir.write(`${folder}/b.csv`, 'id,v,more\n2,b,x\n');
  await daemon.firn('workflow', 'run', 'orders');
  expect(await daemon.sql('FROM shop.orders ORDER BY id')).toEqual([
    { id: '1', v: 'a', more: null },
    { id: '2', v: 'b', more: 'x' },
  ]);
});

test('a blueprint of your own has typed parameters, from the command line and from a file', async () => {
  const file = daemon.dir.write(
    'own/fan.ts',
    `import { defineBlueprint } from 'firn';
    export default defineBlueprint({
      parameters: { width: { type: 'integer', default: 1 }, job: { type: 'string', pattern: /^c/ } },
      layout: ({ width, job }, name) => [{ kind: 'workflow', name, nodes: Object.fromEntries(Array.from({ length: width }, (_, n) => ['n' + n, { job }])) }],
    });`,
  );
  await daemon.firn('blueprint', 'create', 'fan', file);
  const make = (name: string, width: string) =>
    daemon.attempt(
      'blueprint',
      'run',
      'fan',
      name,
      '--param',
      'job=copy',
      '--param',
      `width=${width}`,
    );
  expect((await make('wide', 'many')).stderr).toContain('Invalid parameter width');
  expect((await make('flow', '2')).stderr).toContain('The workflow flow exists');
  await make('wide', '2');
  daemon.dir.write(
    'own/use.yaml',
    'kind: workflow\nname: wider\nblueprint: fan.ts\nparameters: { job: copy, width: 3 }',
  );
  await daemon.firn('apply', 'own');
  expect((await daemon.firn('workflow', 'list')).stdout).toMatch(/wide +n0, n1\nwider +n0, n1, n2/);
});
