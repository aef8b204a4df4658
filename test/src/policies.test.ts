import { afterAll, beforeAll, expect, test } from 'vitest';
import type { PolicyJson } from '../../src/runs/policy-requests.js';
import { TestDaemon } from '../support/daemon.js';

let daemon: TestDaemon;

beforeAll(async () => {
  daemon = await TestDaemon.start();
  for (const name of ['ns.t', 'ns.u', 'other.t'])
    await daemon.api('POST', '/tables', { name, columns: 'id int' });
});
afterAll(() => daemon.close());

const optimizer = (line: string) => daemon.json<PolicyJson>('optimizer', ...line.split(' '));
const change = (policy: object) => daemon.request('PATCH', '/api/v1/policies', policy);

test('flags are laid over the stored policy, also across a disable, until --reset', async () => {
  const options = { olderThan: '90d', keep: 50 };
  await optimizer('enable ns.t retention --older-than 90d --keep 50 --every 2h --after-commits 9');
  const schedule = '0 2 * * *';
  const { stdout } = await daemon.firn(
    'optimizer',
    'enable',
    'ns.t',
    'retention',
    '--schedule',
    schedule,
  );
  expect(stdout).toContain(
    'at "0 2 * * *" UTC or after 9 commits, with --older-than 90d --keep 50',
  );
  expect(await optimizer('disable ns.t retention')).toMatchObject({ enabled: false, options });
  expect(await optimizer('enable ns.t retention --keep 7')).toMatchObject({
    enabled: true,
    schedule,
    options: { ...options, keep: 7 },
  });
  const without = await change({ table: 'ns.t', optimizer: 'retention', options: { keep: null } });
  expect(without.body.options).toEqual({ olderThan: '90d' });
  const { every, afterCommits, options: left } = await optimizer('enable ns.t retention --reset');
  expect([every, afterCommits, left]).toEqual(['24h', undefined, {}]);
});

test("a table's first policy starts from the one that it inherits", async () => {
  await optimizer('enable ns.* retention --older-than 90d');
  const own = await optimizer('enable ns.u retention --every 1h');
  expect(own).toMatchObject({ level: 'table', every: '1h', options: { olderThan: '90d' } });
});

test('options that belong together go together', async () => {
  await optimizer('enable ns.t compaction --strategy sort --columns id --min-input-files 3');
  await optimizer('enable ns.t orphans --older-than 1m --force');
  expect([
    (await optimizer('enable ns.t compaction --strategy binpack')).options,
    (await optimizer('enable ns.t orphans --older-than 2d')).options,
  ]).toEqual([{ strategy: 'binpack', minInputFiles: 3 }, { olderThan: '2d' }]);
});

test.for([
  [{ table: 'other.t' }, 'compaction', { where: 'nosuch > 3' }, /nosuch/],
  [{ namespace: 'other' }, 'compaction', { where: 'id >' }, /syntax/i],
  [{ namespace: 'other' }, 'compaction', { columns: ['id'] }, /Binpack takes no columns/],
  [{ namespace: 'other' }, 'compaction', { sparkAbove: '1GB' }, /sparkHome/],
  [{ table: 'other.t' }, 'orphans', { location: '../../ns' }, /not inside/],
  [{ table: 'other.t' }, 'orphans', { extraLocations: ['../x'] }, /not inside/],
  [{ table: 'other.t' }, 'statistics', { columns: ['nosuch'] }, /nosuch/],
] as const)(
  'a policy on %o is not stored for %s with %o',
  async ([scope, kind, options, cause]) => {
    const before = await daemon.api('GET', '/policies');
    const { status, body } = await change({ ...scope, optimizer: kind, options });
    expect([status, JSON.stringify(body)]).toEqual([400, expect.stringMatching(cause)]);
    expect(await daemon.api('GET', '/policies')).toEqual(before);
  },
);
