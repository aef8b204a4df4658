import { readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { exportJWK, generateKeyPair, SignJWT } from 'jose';
import { afterAll, beforeAll, expect, test } from 'vitest';
import type { AuditJson } from '../../src/api/native/administration.js';
import { RULE_OF } from '../../src/api/rules.js';
import { RIGHTS } from '../../src/auth/grants.js';
import type { RunJson } from '../../src/runs/run-records.js';
import { TestDaemon } from '../support/daemon.js';
import { filesUnder } from '../support/scratch.js';
import { serve } from '../support/servers.js';

const keys = await generateKeyPair('ES256');
const provider: Awaited<ReturnType<typeof serve>> = await serve((_, reply) => {
  void exportJWK(keys.publicKey).then((key) =>
    reply.end(JSON.stringify({ jwks_uri: `${provider.url}/keys`, keys: [key] })),
  );
});

let admin: TestDaemon;
let reader: TestDaemon;
let writer: TestDaemon;

beforeAll(async () => {
  admin = new TestDaemon([
    '--auth',
    'on',
    '--token-lifetime',
    '2s',
    '--oidc-issuer',
    provider.url,
    '--oidc-audience',
    'firn',
    '--oidc-roles-claim',
    'realm.roles',
  ]);
  admin.env = { DECLARED: 'yes', UNDECLARED: 'no' };
  await admin.launch();
  for (const name of ['shop.orders', 'shop.people', 'hr.pay'])
    await admin.api('POST', '/tables', { name, columns: 'id long' });
  await admin.write('hr.pay', 'SELECT 31337 AS id');
  [reader, writer] = [
    await admin.holderOf('reader', 'read:shop.orders'),
    await admin.holderOf('writer', 'write:shop.*', 'create-jobs'),
  ];
});
afterAll(() => admin.close().finally(provider.close));

const statusOf = async (daemon: TestDaemon, ...call: Parameters<TestDaemon['request']>) =>
  (await daemon.request(...call)).status;

test('every route refuses no token, a bad token and too weak a role, and changes nothing', async () => {
  const all = RIGHTS.filter((right) => !right.endsWith('-jobs'));
  const [nothing, elsewhere, looker] = [
    await admin.holderOf('nothing'),
    await admin.holderOf('elsewhere', `${all.join()}:other.*`),
    await admin.holderOf('looker', 'read'),
  ];
  const forged = admin.as(admin.token?.replace(/.$/, (last) => (last === '0' ? '1' : '0')));
  const before = await admin.api('GET', '/tables');
  const open: string[] = [];
  const passed: Record<string, string[]> = { nothing: [], elsewhere: [], looker: [] };
  for (const [route, rule] of RULE_OF) {
    const [method = '', pattern = ''] = route.split(' ');
    const names: Record<string, string> = {
      namespace: 'hr',
      table: pattern.startsWith('/v1') ? 'pay' : 'hr.pay',
      view: pattern.startsWith('/v1') ? 'pay' : 'hr.pay',
    };
    const path = pattern.replace(/:(\w+)/g, (_, name: string) => names[name] ?? 'x');
    const ask = (daemon: TestDaemon) =>
      statusOf(daemon, method, path, /^P/.test(method) ? {} : undefined);
    if (rule === 'public') open.push(route);
    else {
      expect([
        route,
        await ask(admin.as()),
        await ask(forged),
        await ask(admin.as('nonsense')),
      ]).toEqual([route, 401, 401, 401]);
      for (const [name, daemon] of Object.entries({ nothing, elsewhere, looker }))
        if ((await ask(daemon)) !== 403) passed[name]?.push(route);
    }
  }
  expect(open).toEqual([
    'GET /',
    'GET /assets/:file',
    'GET /healthz',
    'GET /readyz',
    'POST /v1/oauth/tokens',
  ]);
  expect(passed.nothing).toEqual(['GET /api/v1/me']);
  expect(
    passed.elsewhere?.filter((route) =>
      /:(namespace|table|view|job)|credentials|audit|metrics/.test(route),
    ),
  ).toEqual([]);
  expect(
    passed.looker?.filter(
      (route) =>
        !/^(GET|HEAD) |\/(plan|tasks|metrics|sql|page|free|stop|plan\/:plan|)$/.test(route),
    ),
  ).toEqual([]);
  expect(await admin.api('GET', '/tables')).toEqual(before);
});

test('listings, queries, views and runs show only what the role may read', async () => {
  await admin.api('PUT', '/views/shop.leak', { sql: 'FROM hr.pay' });
  const names = async (path: string) =>
    (await reader.api<{ name: string }[]>('GET', path)).map(({ name }) => name);
  expect([await names('/tables'), await names('/views'), await names('/runs')]).toEqual([
    ['shop.orders'],
    [],
    [],
  ]);
  expect((await reader.request('GET', '/v1/namespaces?pageToken=&pageSize=1')).body).toEqual({
    namespaces: [['shop']],
    'next-page-token': null,
  });
  expect((await reader.request('GET', '/v1/namespaces/shop/tables')).body.identifiers).toEqual([
    { namespace: ['shop'], name: 'orders' },
  ]);
  expect([
    await reader.sql('FROM shop.orders'),
    await reader.sql('FROM shop.orders.snapshots'),
  ]).toEqual([[], []]);
  for (const from of [
    'hr.pay',
    'hr.pay.files',
    'shop.leak',
    'shop.orders WHERE id IN (FROM hr.pay)',
  ])
    await expect(writer.sql(`FROM ${from}`)).rejects.toThrow('lacks the right read on hr.pay');
  const [{ id } = { id: '' }] = await admin.api<RunJson[]>('GET', '/runs');
  expect([
    await statusOf(reader, 'GET', `/api/v1/runs/${id}/logs`),
    await statusOf(reader, 'POST', `/api/v1/runs/${id}/stop`),
  ]).toEqual([403, 403]);
});

test('a change whose subject is in its body is refused like any other, and so is a chosen location', async () => {
  const [own, other] = [
    { namespace: ['shop'], name: 'people' },
    { namespace: ['hr'], name: 'pay' },
  ];
  const raw = `file://${admin.dir.at('raw')}`;
  const scriptLocation = `${(await admin.table('hr.pay')).location}/data/a.js`;
  const reading = { fileName: 'a.js', source: '', code: '', scriptLocation };
  await writer.api('PUT', '/jobs/own', { ...reading, scriptLocation: `${raw}/a.js` });
  const refused: Parameters<TestDaemon['request']>[] = [
    ['PUT', '/api/v1/jobs/reading', reading],
    ['PATCH', '/api/v1/jobs/own', { scriptLocation }],
    ['POST', '/api/v1/apply', { declarations: [{ kind: 'job', name: 'reading', ...reading }] }],
    ['POST', '/v1/tables/rename', { source: other, destination: { ...own, name: 'mine' } }],
    ['POST', '/api/v1/tables/shop.people/rename', { to: 'hr.people' }],
    [
      'POST',
      '/v1/transactions/commit',
      {
        'table-changes': [own, other].map((identifier) => ({
          identifier,
          requirements: [],
          updates: [],
        })),
      },
    ],
    ['POST', '/v1/namespaces', { namespace: ['new'] }],
    ['POST', '/api/v1/tables', { name: 'hr.new', columns: 'id int' }],
    ['POST', '/api/v1/tables', { name: 'shop.new', columns: 'id int', location: raw }],
    ['PATCH', '/api/v1/tables/shop.people', { setProperties: { 'write.data.path': raw } }],
    ['POST', '/v1/namespaces/shop/properties', { updates: { location: raw } }],
    ['POST', '/api/v1/tables/shop.people/add-files', { locations: [raw] }],
    [
      'POST',
      '/api/v1/apply',
      { declarations: [{ kind: 'role', name: 'writer', grants: [{ rights: ['administer'] }] }] },
    ],
    ['PUT', '/api/v1/workflows/w', { nodes: { a: { optimizer: 'retention', table: 'hr.pay' } } }],
    ['PUT', '/api/v1/jobs/mine', { fileName: 'a.js', source: '', roles: ['admin'] }],
    ['PATCH', '/api/v1/jobs/write', { maxRetries: 1 }],
    ['DELETE', '/api/v1/jobs/write'],
  ];
  for (const call of refused) expect([call, await statusOf(writer, ...call)]).toEqual([call, 403]);
  await writer.firn('load', 'shop.loaded', admin.dir.write('rows.csv', 'id\n1\n'));
  const file = admin.dir.write('secret.csv', 'n\n31337\n');
  for (const from of ['hr.pay', `read_csv('${file}')`]) {
    const { id } = await writer.api<RunJson>('POST', '/tables/shop.loaded/update', {
      set: { id: `(SELECT max(COLUMNS(*)) FROM ${from})` },
    });
    expect((await writer.ended(id)).state).toBe('failed');
  }
  expect(await writer.sql('FROM shop.loaded')).toEqual([{ id: '1' }]);
});

test("a job has its role's rights, only the secrets and connections that it declares, and a token that ends with it", async () => {
  await admin.define('connection', 'db', {
    url: 'postgresql://127.0.0.1:1/db',
    password: { env: 'UNDECLARED' },
  });
  await writer.job(
    'probe',
    `const { DECLARED, UNDECLARED, AWS_SECRET_ACCESS_KEY, FIRN_TOKEN } = process.env;
    const outcomes = await Promise.allSettled([job.read.table('hr.pay').count(), job.read.connection('db', { table: 't' }).count()]);
    console.log(JSON.stringify({ DECLARED, UNDECLARED, AWS_SECRET_ACCESS_KEY, FIRN_TOKEN, refusals: outcomes.map((each) => each.reason?.code) }));`,
    { secrets: ['DECLARED'] },
  );
  const { FIRN_TOKEN: token, ...seen } = JSON.parse(
    /\{.*\}/.exec((await writer.attempt('job', 'run', 'probe')).stderr)?.[0] ?? '',
  ) as Record<string, string>;
  expect(seen).toEqual({ DECLARED: 'yes', refusals: ['FORBIDDEN', 'FORBIDDEN'] });
  expect([token?.slice(0, 9), await statusOf(admin.as(token), 'GET', '/v1/config')]).toEqual([
    'firn_run-',
    401,
  ]);

  const preview = (daemon: TestDaemon) =>
    daemon.api<RunJson>('POST', '/previews', {
      source: 'nodes: [{ id: a, type: ReadTable, table: hr.pay }]',
      node: 'a',
    });
  expect((await writer.ended((await preview(writer)).id)).error?.code).toBe('FORBIDDEN');
  expect(await statusOf(writer, 'GET', `/api/v1/runs/${(await preview(admin)).id}`)).toBe(403);
});

test("a preview that has a job's name cannot reach the job's bookmarks", async () => {
  await admin.api('PUT', '/jobs/twin.js', { fileName: 'twin.js', source: '', code: '' });
  const source = `export default async (job) => {
    const url = ${JSON.stringify(admin.url)} + '/api/v1/runs/' + job.runId + '/bookmarks';
    const headers = { authorization: 'Bearer ' + process.env.FIRN_TOKEN, 'content-type': 'application/json' };
    const body = JSON.stringify({ base: '', head: 'h', entries: [] });
    const replies = [await fetch(url, { headers }), await fetch(url, { method: 'PUT', headers, body })];
    throw new Error((await Promise.all(replies.map((reply) => reply.text()))).join());
  };`;
  const { id } = await writer.api<RunJson>('POST', '/previews', { fileName: 'twin.js', source });
  const { target, error } = await writer.ended(id);
  expect([target, error?.message]).toEqual([
    'twin.js',
    expect.stringMatching(/is not one of a job.*is not one of a job/s),
  ]);
});

test("a workflow's resumed run says who resumed it", async () => {
  await writer.job('idle', '');
  await writer.define('workflow', 'once', { nodes: { only: { job: 'idle' } } });
  const { id } = await admin.json('workflow', 'run', 'once');
  expect((await writer.json('workflow', 'resume', id, '--from', 'only')).startedBy).toBe('writer');
});

test('a usage profile gives its defaults, and refuses what is above its ceilings', async () => {
  await admin.firn(
    'usage-profile',
    'create',
    'small',
    '--threads',
    '1',
    '--timeout',
    '1s',
    '--max-memory-limit',
    '1GB',
    '--max-timeout',
    '1m',
  );
  const analyst = await admin.holderOf('analyst');
  await admin.firn(
    'role',
    'create',
    'analyst',
    '--replace',
    '--grant',
    'create-jobs',
    '--usage-profile',
    'small',
  );
  await expect(analyst.job('big', '', { memoryLimit: '2GB' })).rejects.toThrow(
    'asks for 2.0 GB of memory; its usage profile small allows 1.0 GB',
  );
  await analyst.job('slow', 'await new Promise(() => setInterval(() => {}, 1000));');
  await expect(analyst.api('POST', '/jobs/slow/runs', { timeout: '1h' })).rejects.toThrow(
    'allows a timeout of 1m',
  );
  expect(
    (await analyst.ended((await analyst.api<RunJson>('POST', '/jobs/slow/runs')).id)).error
      ?.message,
  ).toContain('longer than 1s');
});

async function oauth(form: Record<string, string>, headers = {}) {
  const reply = await fetch(`${admin.url}/v1/oauth/tokens`, {
    method: 'POST',
    headers,
    body: new URLSearchParams(form),
  });
  return (await reply.json()) as { access_token?: string; error?: string; expires_in?: number };
}

test('an OAuth2 token is renewed, expires, and goes with its client; no secret is stored', async () => {
  const pair = (
    await admin.firn('token', 'create', 'spark', '--role', 'reader', '--kind', 'client')
  ).stdout.trim();
  const [id = '', secret = ''] = pair.split(':');
  const login = { grant_type: 'client_credentials', client_id: id, client_secret: secret };
  const renew = (token = '', headers = {}) =>
    oauth(
      { grant_type: 'urn:ietf:params:oauth:grant-type:token-exchange', subject_token: token },
      headers,
    );
  const works = async (token?: string) =>
    (await statusOf(admin.as(token), 'GET', '/v1/namespaces/shop/tables/orders')) === 200;
  expect((await oauth({ ...login, client_secret: 'f'.repeat(60) })).error).toBe('invalid_client');
  const second = await renew((await oauth(login)).access_token);
  expect([second.expires_in, await works(second.access_token)]).toEqual([1, true]);
  await sleep(2100);
  expect([await works(second.access_token), (await renew(second.access_token)).error]).toEqual([
    false,
    'invalid_client',
  ]);
  const third = await renew(second.access_token, { authorization: `Basic ${btoa(pair)}` });
  expect(await works(third.access_token)).toBe(true);
  await admin.api('DELETE', `/credentials/${id}`);
  expect([await works(third.access_token), (await oauth(login)).error]).toEqual([
    false,
    'invalid_client',
  ]);
  const kept =
    filesUnder(admin.dir.at('data'))
      .filter((path) => !path.includes('/tmp/run-'))
      .map((path) => readFileSync(path, 'latin1'))
      .join() + admin.log;
  expect([secret, reader.token?.slice(-60) ?? ''].filter((each) => kept.includes(each))).toEqual(
    [],
  );
});

test('a credential whose end is too far off for a date is listed as one without an end', async () => {
  const given = { name: 'lasting', roles: ['reader'], expiresIn: '99999999d' };
  const { id } = await admin.api('POST', '/credentials', given);
  expect(await admin.api('GET', '/credentials')).toContainEqual(
    expect.objectContaining({ id, expiresAt: null }),
  );
});

test("a provider's JWT has the roles of its claim, unless it is expired, another's or not signed by it", async () => {
  const signed = (claims: object, key = keys.privateKey) =>
    new SignJWT({
      iss: provider.url,
      aud: 'firn',
      sub: 'ada',
      exp: Date.now() / 1000 + 60,
      realm: { roles: ['reader'] },
      ...claims,
    })
      .setProtectedHeader({ alg: 'ES256' })
      .sign(key);
  expect(await admin.as(await signed({})).api('GET', '/me')).toMatchObject({
    name: 'oidc:ada',
    grants: [{ on: 'shop.orders' }],
  });
  const bad = [{ exp: 1 }, { exp: undefined }, { aud: 'other' }, { iss: 'other' }].map((claims) =>
    signed(claims),
  );
  for (const token of [...bad, signed({}, (await generateKeyPair('ES256')).privateKey)])
    expect(await statusOf(admin.as(await token), 'GET', '/api/v1/me')).toBe(401);
});

test('the audit log has changes, queries and refusals, under the id of their request', async () => {
  await reader.request('POST', '/api/v1/sql', { sql: 'SELECT 1' }, { 'x-request-id': 'mine-1' });
  await reader.request('GET', '/api/v1/tables/shop.orders');
  await reader.request('DELETE', '/api/v1/tables/shop.orders');
  const entries = await admin.json<AuditJson[]>('audit', '--principal', 'reader', '--limit', '2');
  expect(entries).toMatchObject([
    { action: 'DELETE /api/v1/tables/shop.orders', status: 403 },
    {
      action: 'POST /api/v1/sql',
      status: 200,
      detail: 'SELECT 1',
      requestId: 'mine-1',
      address: '127.0.0.1',
    },
  ]);
});
