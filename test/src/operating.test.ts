import { createHmac } from 'node:crypto';
import { once } from 'node:events';
import { readFileSync, rmSync } from 'node:fs';
import { connect } from 'node:net';
import { PassThrough } from 'node:stream';
import { buffer, text } from 'node:stream/consumers';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { send } from '../../config/http.js';
import type { RunJson } from '../../src/runs/run-records.js';
import { gated, TestDaemon } from '../support/daemon.js';
import { until } from '../support/processes.js';
import { serve } from '../support/servers.js';
import { range } from '../support/warehouse.js';

const received: { body: string; signature: unknown }[] = [];
const hook = await serve((request, reply) => {
  void text(request).then((body) => {
    received.push({ body, signature: request.headers['x-firn-signature'] });
    reply.writeHead(received.length === 1 ? 500 : 204).end();
  });
});

let daemon: TestDaemon;
beforeAll(async () => {
  daemon = new TestDaemon([
    '--max-body-size',
    '1MB',
    '--max-upload-size',
    '1KB',
    '--sql-timeout',
    '2s',
    '--drain-timeout',
    '30s',
  ]);
  daemon.dir.write('firn.yaml', `webhooks: [{ url: '${hook.url}', secretVariable: HOOK }]`);
  daemon.env = { HOOK: 'hush' };
  await daemon.launch();
  await daemon.write('ns.t', 'SELECT 1 AS id');
});
afterAll(() => daemon.close().finally(hook.close));

test('an upload that is far too large is refused without being sent whole', async () => {
  const big = daemon.dir.write('huge.csv', Buffer.alloc(40 * 1024 ** 2, '1\n'));
  expect((await daemon.attempt('load', 'ns.t', big)).stderr).toContain('maxUploadSize, 1.0 KB');

  const headers = { 'content-type': 'application/octet-stream', 'content-length': '1000000000' };
  const body = new PassThrough();
  body.write('id\n');
  const reply = await send(`${daemon.url}/api/v1/uploads`, { method: 'POST', headers, body });
  expect(await text(reply)).toContain('maxUploadSize, 1.0 KB');

  // A client that reads the reply only once it has sent everything.
  const { hostname, port } = new URL(daemon.url);
  const socket = connect(Number(port), hostname);
  onTestFinished(() => void socket.destroy());
  const head = `POST /api/v1/uploads HTTP/1.1\r\nhost: ${hostname}:${port}\r\ncontent-type: application/octet-stream\r\ntransfer-encoding: chunked`;
  const content = readFileSync(big, 'utf8');
  await new Promise((sent) =>
    socket.write(`${head}\r\n\r\n${content.length.toString(16)}\r\n${content}\r\n0\r\n\r\n`, sent),
  );
  expect(String(await once(socket, 'data'))).toContain('maxUploadSize, 1.0 KB');
});

test('a CSV result for spreadsheets has no formula, and the plain one is unchanged', async () => {
  const sql = `SELECT '=1+1' AS "=name", -2 AS n, ' @x' AS a, 'b;=1' AS b, '"+1"'::JSON->'$' AS j`;
  const csv = async (more: object) => {
    const headers = { 'content-type': 'application/json' };
    const body = JSON.stringify({ sql, format: 'csv', ...more });
    return String(
      await buffer(await send(`${daemon.url}/api/v1/sql`, { method: 'POST', headers, body })),
    );
  };
  expect(await csv({})).toBe('=name,n,a,b,j\n=1+1,-2, @x,b;=1,"""+1"""\n');
  expect(await csv({ forSpreadsheets: true })).toBe(
    `\uFEFF'=name,n,a,b,j\n'=1+1,-2,' @x,"b;=1","""+1"""\n`,
  );
});

test('past a limit, the refusal names it', async () => {
  const refusal = async (path: string, body: unknown) =>
    JSON.stringify((await daemon.request('POST', path, body)).body);
  const deep = range(0, 600).reduce<unknown>((inner) => [inner], '[[["');
  for (const path of ['/v1/namespaces', '/api/v1/sql']) {
    expect(await refusal(path, { sql: 'x'.repeat(2 ** 20) })).toContain('maxBodySize, 1.0 MB');
    expect(await refusal(path, deep)).toContain('the limit of 512 levels');
  }
  expect(await daemon.sql(`SELECT len('${'['.repeat(600)}') AS n`)).toEqual([{ n: '600' }]);
  await expect(daemon.sql('SELECT sum(hash(range)) FROM range(1e15::BIGINT)')).rejects.toThrow(
    'sqlTimeout, 2s',
  );
  expect(
    (await daemon.attempt('load', 'ns.t', daemon.dir.write('big.csv', `id${'\n1'.repeat(2000)}`)))
      .stderr,
  ).toContain('maxUploadSize, 1.0 KB');

  const slow = await TestDaemon.start('--max-request-rate', '5');
  onTestFinished(() => slow.close());
  const replies = await Promise.all(range(0, 40).map(() => slow.request('GET', '/v1/config')));
  expect(JSON.stringify(replies.find(({ status }) => status === 429)?.body)).toContain(
    'maxRequestRate, 5',
  );
  await until(
    'the next second',
    async () => (await slow.request('GET', '/v1/config')).status === 200,
  );
});

test('a run that fails for good reaches the webhook, signed, though its first delivery fails', async () => {
  await daemon.job('broken', "throw new Error('no luck');", { maxRetries: 1 });
  await daemon.attempt('job', 'run', 'broken');
  await until('a second delivery', () => received[1]);
  const [{ body = '', signature } = {}, again] = received;
  expect([again?.body, signature]).toEqual([
    body,
    `sha256=${createHmac('sha256', 'hush').update(body).digest('hex')}`,
  ]);
  expect(JSON.parse(body)).toMatchObject({
    event: 'run.failed',
    run: { target: 'broken', error: { code: 'JOB_FAILED' } },
  });
  const metrics = await (await fetch(`${daemon.url}/metrics`)).text();
  for (const line of [
    'firn_runs_total{kind="job",state="failed"} 2',
    'firn_entries{kind="table"} 1',
    'route="/api/v1/jobs/:job/runs"',
  ])
    expect(metrics).toContain(line);
});

test("a workflow's run is counted once, however it ends, and processor time is a counter", async () => {
  await daemon.job('quick', '');
  await daemon.job('endless', 'await new Promise(() => setInterval(() => {}, 1000));');
  const start = async (name: string) =>
    (await daemon.api<RunJson>('POST', `/workflows/${name}/runs`, {})).id;
  for (const job of ['quick', 'endless'])
    await daemon.define('workflow', job, { nodes: { only: { job } } });
  await daemon.ended(await start('quick'));
  // The second waits for the first, so it is stopped before it has a node.
  for (const id of [await start('endless'), await start('endless')].reverse()) {
    await daemon.api('POST', `/runs/${id}/stop`);
    await daemon.ended(id);
  }
  const lines = (await (await fetch(`${daemon.url}/metrics`)).text()).split('\n');
  expect(
    lines.filter((line) => /^firn_runs_total.*workflow|TYPE.*_total gauge/.test(line)),
  ).toEqual([
    'firn_runs_total{kind="workflow",state="succeeded"} 1',
    'firn_runs_total{kind="workflow",state="stopped"} 2',
  ]);
  expect(lines).toContainEqual(expect.stringMatching(/^process_cpu_seconds_total \d+\.\d/));
});

test('after SIGTERM the daemon is not ready, and its working run still commits', async () => {
  await daemon.job('slow', `${gated('gate')} await job.sql('SELECT 2 AS id').writeTo('ns.t');`);
  const gate = daemon.dir.write('gate', '');
  const { id } = await daemon.api<RunJson>('POST', '/jobs/slow/runs');
  await daemon.workerOf(id);
  const stopped = daemon.stop();
  await until(
    'the probe to fail',
    async () => (await daemon.request('GET', '/readyz')).status === 503,
  );
  rmSync(gate);
  await stopped.then(() => daemon.launch());
  expect([
    (await daemon.ended(id)).state,
    await daemon.sql('SELECT count(*) AS n FROM ns.t'),
  ]).toEqual(['succeeded', [{ n: '2' }]]);
});

test('a backup is taken beside the daemon, restores whole or not at all, and names the tables that have moved on', async () => {
  const [data, copy, warehouse] = [
    daemon.dir.at('data'),
    new TestDaemon(),
    daemon.dir.at('data', 'warehouse'),
  ];
  onTestFinished(() => copy.close());
  await daemon.firn('state', 'backup', 'state.gz', '--data-dir', data);
  const state = (of: TestDaemon) =>
    Promise.all(['/tables', '/jobs', '/runs'].map((path) => of.api('GET', path)));
  const before = await state(daemon);
  await daemon.api('PATCH', '/tables/ns.t', { setProperties: { later: 'yes' } });
  const restore = (file: string) =>
    daemon.attempt(
      'state',
      'restore',
      file,
      '--data-dir',
      copy.dir.at('data'),
      '--warehouse',
      warehouse,
    );
  daemon.dir.write('cut.gz', readFileSync(daemon.dir.at('state.gz')).subarray(0, -200));
  expect((await restore('cut.gz')).stderr).toMatch(/Cannot read the backup|cut short/);
  expect((await restore('firn.yaml')).stderr).toContain('Cannot read the backup');
  expect((await restore('state.gz')).stdout).toMatch(/^Restored \d+ rows\nns.t is behind /);
  expect((await restore('state.gz')).stderr).toContain('is not empty');
  expect(await state(await copy.launch(['--warehouse', warehouse]))).toEqual(before);
});
