import { readFileSync } from 'node:fs';
import { afterAll, beforeAll, expect, test } from 'vitest';
import type { SnapshotJson } from '../../src/api/native/table-json.js';
import { CLI, type Row, TestDaemon } from '../support/daemon.js';
import { execute, freePort } from '../support/processes.js';
import { pathOf } from '../support/scratch.js';

let daemon: TestDaemon;
beforeAll(async () => {
  daemon = await TestDaemon.start();
  daemon.dir.write('a.csv', 'id,name\n1,one\n2,"two\x1b[31m"\n');
  daemon.dir.write('b.csv', 'id,name\n2,deux\n3,\n');
});
afterAll(() => daemon.close());

const out = async (...args: string[]) => (await daemon.firn(...args)).stdout;

test('load, query, tag, travel and roll back', async () => {
  await out('load', 'ns.t', 'a.csv', '--partition-by', 'bucket(2, id)');
  await out('table', 'tag', 'ns.t', 'first');
  expect(await out('load', 'ns.t', 'b.csv', '--mode', 'upsert', '--key', 'id')).toContain(
    'Added 2 rows and removed 1 row',
  );
  expect(await out('sql', 'FROM ns.t ORDER BY id')).toBe('id  name\n 1  one\n 2  deux\n 3  NULL\n');
  expect(await out('sql', "SELECT name FROM ns.t FOR VERSION AS OF 'first' WHERE id = 2")).toBe(
    'name\ntwo\\x1b[31m\n',
  );

  const [first] = await daemon.json<SnapshotJson[]>('table', 'history', 'ns.t');
  await out('table', 'rollback', 'ns.t', first?.snapshotId ?? '');
  expect(
    JSON.parse(await out('sql', 'SELECT count(*) AS n FROM ns.t', '--format', 'json')),
  ).toEqual([{ n: '2' }]);
  await out('view', 'create', 'ns.v', 'SELECT id + 1 AS next FROM t');
  expect(await out('sql', 'SELECT max(next) AS m FROM ns.v', '--format', 'csv')).toBe('m\n3\n');
});

test('every command that shows something prints for people, and one document with --json', async () => {
  await out('load', 'shown.t', 'a.csv');
  await daemon.job('shown', '');
  const { id } = await daemon.json('optimizer', 'run', 'shown.t', 'statistics');
  for (const [command, expected] of Object.entries({
    'table list': 'shown.t',
    'table show shown.t': 'distinct',
    'table history shown.t': 'append',
    'table files shown.t': '.parquet',
    'table health shown.t': 'scores 100',
    'optimizer show shown.t': 'Computed statistics',
    'optimizer run shown.t orphans --dry-run': 'No orphan files',
    'job list': 'shown.ts',
    'job show shown': 'defineJob',
    'run list --table shown.t': 'load',
    [`run show ${id}`]: 'succeeded',
    [`run logs ${id}`]: 'Reading column',
  })) {
    const [plain, json] = await Promise.all([
      out(...command.split(' ')),
      daemon.json<object>(...command.split(' ')),
    ]);
    expect([plain, typeof json], command).toEqual([expect.stringContaining(expected), 'object']);
  }
  expect(Object.keys((await daemon.api<{ paths: Row }>('GET', '/openapi.json')).paths)).toContain(
    '/api/v1/tables/{table}/health',
  );
});

test('a dropped table can be restored, also under another name, even after a purge was asked for', async () => {
  await out('load', 'gone.t', 'a.csv');
  await out('table', 'drop', 'gone.t', '--purge');
  await out('load', 'gone.t', 'b.csv');
  expect([
    await daemon.json('table', 'list', 'gone', '--dropped'),
    await daemon.json('table', 'list', 'ns', '--dropped'),
  ]).toMatchObject([[{ name: 'gone.t' }], []]);
  expect((await daemon.attempt('table', 'restore', 'gone.t')).stderr).toContain('already exists');
  await out('table', 'restore', 'gone.t', '--as', 'gone.back');
  expect([
    await daemon.sql('SELECT min(id) AS id FROM gone.back'),
    await daemon.json('table', 'list', '--dropped'),
  ]).toEqual([[{ id: '1' }], []]);
});

test('bad input fails with status 1 and its cause, and the table is unchanged', async () => {
  await out('load', 'safe.t', 'a.csv');
  const before = await daemon.table('safe.t');
  const metadata = readFileSync(pathOf(before.metadataLocation), 'utf8');
  for (const [args, cause] of [
    [['sql', 'FROM safe.nope'], /safe\.nope.*TABLE_NOT_FOUND/],
    [['sql', 'FROM safe.t FOR VERSION AS OF 5'], /no snapshot 5.*SNAPSHOT_NOT_FOUND/],
    [
      [
        'sql',
        "SELECT if(i = 2000000, error('late'), i) FROM range(3000000) t(i)",
        '--format',
        'csv',
      ],
      /late.*QUERY_FAILED/,
    ],
    [['table', 'rollback', 'safe.t', '5'], /no snapshot 5/],
    [
      ['load', 'safe.t', 'b.csv', daemon.dir.write('bad.csv', 'id\nseven\n')],
      /"seven" does not fit column id \(long\)/,
    ],
    [['load', 'safe.t', 'missing.csv'], /missing\.csv/],
    [
      [
        'table',
        'register',
        'safe.u',
        daemon.dir.write('x/cut.metadata.json', metadata.slice(0, 99)),
      ],
      /cut\.metadata\.json is not JSON/,
    ],
    [
      [
        'table',
        'register',
        'safe.u',
        daemon.dir.write('x/odd.metadata.json', metadata.replace('"long"', '"lung"')),
      ],
      /unknown type "lung"/,
    ],
    [
      ['table', 'register', 'safe.u', before.metadataLocation],
      /overlaps the location of the table safe\.t/,
    ],
    [['table', 'register', 'safe.u', '/etc'], /--allow-location/],
    [
      ['optimizer', 'enable', 'safe.t', 'compaction', '--strategy', 'sort', '--columns', 'nope'],
      /no column nope/,
    ],
    [['table', 'list', '--url', `http://127.0.0.1:${await freePort()}`], /firn serve/],
  ] as const) {
    const { status, stderr } = await daemon.attempt(...args);
    expect([status, stderr], args.join(' ')).toEqual([1, expect.stringMatching(cause)]);
  }
  expect(await daemon.table('safe.t')).toEqual(before);
});

test.for([
  'nope',
  'table show nodot',
  'load ns.t',
  'optimizer run ns.t vacuum',
  'optimizer run ns.t retention --older-than 5',
  'optimizer run ns.t retention --strategy sort',
])('`firn %s` is wrong usage', async (command) => {
  expect(await daemon.attempt(...command.split(' '))).toMatchObject({ status: 2, stdout: '' });
});

test('the daemon refuses a busy data directory, a busy port and a public address', async () => {
  const serve = async (...flags: string[]) =>
    (await execute(process.execPath, [CLI, 'serve', ...flags], { cwd: daemon.dir.path })).stderr;
  expect(await serve('--port', '0', '--data-dir', 'data')).toContain(
    'Another daemon or worker is using',
  );
  expect(await serve('--port', new URL(daemon.url).port)).toContain('Cannot listen on port');
  expect(await serve('--host', 'example.test')).toContain('needs --auth on');
});
