import { existsSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { packageVersion } from '../../src/package-info.js';
import { TestDaemon } from '../support/daemon.js';
import { glueOf } from '../support/glue.js';
import { succeed } from '../support/processes.js';
import { writeAt } from '../support/scratch.js';

/** A data directory of each release, with what it answered then. */

const FIXTURES = join(import.meta.dirname, 'fixtures');
const FOR_EVER = ['--keep-runs', '--keep-dropped', '--keep-audit'].flatMap((flag) => [
  flag,
  '36500d',
]);
const FAR_OFF = 'cron(0 0 1 1 ? 2199)';

/** Iceberg's metadata holds absolute paths, so a fixture is always unpacked where it was made. */
function emptyPlaceOf(version: string): string {
  const place = `/tmp/firn-fixture-${version}`;
  const remove = () => rmSync(place, { recursive: true, force: true });
  remove();
  mkdirSync(place);
  onTestFinished(remove);
  return place;
}

async function serve(place: string, token?: string): Promise<TestDaemon> {
  const daemon = await TestDaemon.start(
    '--data-dir',
    join(place, 'data'),
    '--allow-location',
    place,
    '--auth',
    'on',
    ...FOR_EVER,
  );
  onTestFinished(() => daemon.close());
  daemon.token = token ?? readFileSync(join(place, 'data', 'admin.token'), 'utf8').trim();
  return daemon;
}

const QUERIES = [
  'FROM shop.orders ORDER BY id',
  "FROM shop.orders FOR VERSION AS OF 'first' ORDER BY id",
  'FROM shop.big',
  'FROM raw.orders ORDER BY id',
];
const ROUTES = [
  ...[
    'tables',
    'views',
    'external-tables',
    'dropped-tables',
    'policies',
    'jobs',
    'runs',
    'credentials',
  ],
  ...[
    'connections',
    'crawlers',
    'classifiers',
    'rulesets',
    'workflows',
    'triggers',
    'roles',
    'usage-profiles',
  ],
  ...['', '/history', '/files', '/lineage'].map((ending) => `tables/shop.orders${ending}`),
  'jobs/load/bookmarks',
];

async function fill(daemon: TestDaemon, place: string): Promise<void> {
  const paths = join(place, 'raw', 'orders');
  writeAt(
    join(paths, 'a.csv'),
    'id,amount,at\n1,9007199254740993,2026-01-01 10:00:00\n2,5,2026-02-01 11:00:00\n',
  );
  const properties = { 'format-version': '3', 'write.delete.mode': 'merge-on-read' };
  const nodes = [
    { id: 'files', type: 'ReadCsv', paths, bookmark: 'files' },
    {
      id: 'orders',
      type: 'WriteTable',
      input: 'files',
      table: 'shop.orders',
      partitionBy: ['year(at)'],
      properties,
    },
  ];
  const declarations = [
    {
      kind: 'job',
      name: 'load',
      fileName: 'load.json',
      source: JSON.stringify({ nodes }),
      workingDir: place,
    },
    { kind: 'connection', name: 'db', url: 'postgresql://someone:example@127.0.0.1:1/db' },
    {
      kind: 'classifier',
      name: 'bars',
      files: '*.psv',
      format: 'csv',
      options: { delimiter: '|' },
    },
    {
      kind: 'crawler',
      name: 'raw',
      namespace: 'raw',
      targets: [{ path: join(place, 'raw') }],
      classifiers: ['bars'],
    },
    { kind: 'ruleset', name: 'rules', table: 'shop.orders', rules: 'Rules = [ IsUnique "id" ]' },
    {
      kind: 'workflow',
      name: 'all',
      nodes: { crawl: { crawler: 'raw' }, load: { job: 'load', after: ['crawl'] } },
    },
    { kind: 'trigger', name: 'late', schedule: FAR_OFF, actions: [{ workflow: 'all' }] },
    { kind: 'usage-profile', name: 'small', ceilings: { threads: 1 } },
    {
      kind: 'role',
      name: 'reader',
      grants: [{ rights: ['read'], on: 'shop.*' }],
      usageProfile: 'small',
    },
  ];
  await daemon.api('POST', '/apply', { declarations });
  for (const command of [
    'workflow run all',
    'table tag shop.orders first',
    'table delete shop.orders --where id=2',
    'optimizer run shop.orders statistics',
    'table create shop.gone id:int',
    'table drop shop.gone',
  ])
    await daemon.firn(...command.split(' '));
  await daemon.firn('view', 'create', 'shop.big', 'SELECT id FROM orders WHERE amount > 9');
  await daemon.firn(
    'optimizer',
    'enable',
    'shop.*',
    'retention',
    '--schedule',
    FAR_OFF,
    '--keep',
    '3',
  );
}

const ARN = 'arn:aws:glue:us-east-1:0:job/load';

async function answersOf(daemon: TestDaemon, key: string) {
  const answers: Record<string, unknown> = {
    tags: (await glueOf(daemon, key).getTags({ ResourceArn: ARN })).Tags,
  };
  for (const sql of QUERIES) answers[sql] = await daemon.sql(sql);
  for (const route of ROUTES) answers[route] = await daemon.api('GET', `/${route}`);
  return answers;
}

async function record(version: string): Promise<void> {
  const place = emptyPlaceOf(version);
  const daemon = await serve(place);
  await fill(daemon, place);
  const key = (
    await daemon.firn('token', 'create', 'aws', '--role', 'admin', '--kind', 'access-key')
  ).stdout.trim();
  await glueOf(daemon, key).tagResource({ ResourceArn: ARN, TagsToAdd: { team: 'shop' } });
  const recorded = { token: daemon.token, key, answers: await answersOf(daemon, key) };
  await daemon.stop();
  writeAt(join(FIXTURES, version, 'answers.json'), `${JSON.stringify(recorded, null, 2)}\n`);
  await succeed('tar', ['czf', join(FIXTURES, version, 'files.tar.gz'), '-C', place, '.']);
}

test('this release has a fixture', async () => {
  const folder = join(FIXTURES, packageVersion());
  if (process.env.FIRN_RECORD && !existsSync(folder)) await record(packageVersion());
  expect(readdirSync(folder)).toEqual(['answers.json', 'files.tar.gz']);
});

test.for(readdirSync(FIXTURES))(
  'what release %s stored opens whole, and its job goes on from its bookmark',
  async (version) => {
    const place = emptyPlaceOf(version);
    await succeed('tar', [
      'xzf',
      join(FIXTURES, version, 'files.tar.gz'),
      '--no-same-owner',
      '-C',
      place,
    ]);
    const { token, key, answers } = JSON.parse(
      readFileSync(join(FIXTURES, version, 'answers.json'), 'utf8'),
    ) as { token: string; key: string; answers: object };
    const daemon = await serve(place, token);
    expect(await answersOf(daemon, key)).toMatchObject(answers);
    expect(await daemon.api('GET', '/tables/shop.orders/reconcile')).toMatchObject({
      diverged: false,
    });
    writeFileSync(join(place, 'raw', 'orders', 'b.csv'), 'id,amount,at\n3,7,2026-03-01 12:00:00\n');
    await daemon.firn('workflow', 'run', 'all');
    await daemon.firn('optimizer', 'run', 'shop.orders', 'compaction');
    await daemon.firn('optimizer', 'run', 'shop.orders', 'retention', '--older-than', '0s');
    await daemon.firn(
      'optimizer',
      'run',
      'shop.orders',
      'orphans',
      '--older-than',
      '0s',
      '--force',
    );
    expect(await daemon.sql('SELECT id FROM shop.orders ORDER BY id')).toEqual([
      { id: '1' },
      { id: '3' },
    ]);
  },
);
