import { randomBytes } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { openStorage } from '../../catalog/storage/open-storage.js';
import { s3Client } from '../../catalog/storage/s3-client.js';
import { copyInParts } from '../../catalog/storage/s3-copy.js';
import { findFiles } from '../../jobs/connectors/find-files.js';
import type { RunJson } from '../../src/runs/run-records.js';
import { TestDaemon } from '../support/daemon.js';
import { glueOf } from '../support/glue.js';
import { until } from '../support/processes.js';
import { filesUnder } from '../support/scratch.js';
import { storageContract } from '../support/storage-contract.js';
import { Peer } from './peers/peer.js';
import { type PeerServer, startS3Server } from './peers/servers.js';

let s3: PeerServer;
let daemon: TestDaemon;
let peer: Peer;

beforeAll(async () => {
  s3 = await startS3Server();
  peer = new Peer({ AWS_ENDPOINT_URL: s3.url });
  daemon = await TestDaemon.start(
    '--warehouse',
    's3://lake/warehouse',
    '--s3-endpoint',
    s3.url,
    '--keep-dropped',
    '0s',
  );
});
afterAll(() => Promise.all([peer.close(), daemon.close(), s3.close()]));

describe('the storage contract', () => {
  storageContract(() => ({
    storage: openStorage({
      allowedLocations: ['s3://lake/root'],
      cacheDir: daemon.dir.at('cache'),
      s3: { endpoint: s3.url },
    }),
    root: 's3://lake/root',
    aliases: ['s3a://lake/root', 's3n://lake/root'],
    scratch: daemon.dir,
  }));
});

test('Firn, Spark and PyIceberg share a table on S3, which every optimizer keeps whole', async () => {
  await peer.sparkCatalog('firn', { type: 'rest', uri: daemon.url });
  const csv = daemon.dir.write('rows.csv', 'id,p\n1,a b\n2,c/d\n3,a b\n');
  await daemon.firn(
    'load',
    'ns.t',
    csv,
    '--partition-by',
    'p',
    '--property',
    'format-version=2',
    '--property',
    'write.delete.mode=merge-on-read',
  );
  await peer.spark(
    "INSERT INTO firn.ns.t VALUES (4, 'a b'), (5, 'c/d'), (6, 'c/d')",
    'DELETE FROM firn.ns.t WHERE id = 5',
  );
  await peer.python(
    'pyiceberg(url).load_table("ns.t").append(pa.table({"id": [7], "p": ["é+"]}))',
    { url: daemon.url },
  );
  await daemon.firn('table', 'delete', 'ns.t', '--where', 'id = 1');
  const rows = [
    ['2', 'c/d'],
    ['3', 'a b'],
    ['4', 'a b'],
    ['6', 'c/d'],
    ['7', 'é+'],
  ];
  expect(await peer.firn(daemon.url, 'FROM ns.t')).toEqual(rows);

  const folder = (await daemon.table('ns.t')).location.replace('s3://', '');
  const stray = s3.dir.write(`${folder}/data/stray+1.parquet`, 'x');
  await daemon.firn('optimizer', 'run', 'ns.t', 'compaction', '--checksum');
  await daemon.firn('optimizer', 'run', 'ns.t', 'retention', '--older-than', '0s');
  await daemon.firn('optimizer', 'run', 'ns.t', 'orphans', '--older-than', '0s', '--force');
  expect(filesUnder(s3.dir.at(folder, 'data'))).toHaveLength(3);
  expect(await peer.spark('SELECT * FROM firn.ns.t')).toEqual(rows);
  expect(await peer.pyiceberg(daemon.url, 'ns.t')).toEqual(rows);

  await daemon.firn('optimizer', 'restore', 'ns.t');
  await daemon.firn('table', 'drop', 'ns.t', '--purge');
  await until('the purge', () => daemon.log.includes('Purged ns.t'));
  expect(filesUnder(s3.dir.at(folder))).toEqual([stray]);
});

test('a file target on S3 shows committed rows once, wherever a run is killed', async () => {
  // The job kills itself when the store has answered its first request of some kind.
  await daemon.job(
    'export',
    `const http = (await import('node:http')).default;
    const { emit } = http.ClientRequest.prototype;
    http.ClientRequest.prototype.emit = function (name, ...given) {
      if (name === 'response' && this.path.includes(job.arg('dies'))) process.kill(process.pid, 'SIGKILL');
      return emit.call(this, name, ...given);
    };
    await job.read.csv('s3://lake/warehouse/feed', { bookmark: 'feed' })
      .writeFiles('s3://lake/warehouse/export', { format: 'csv', partitionBy: ['p'] });`,
  );
  s3.dir.write('lake/warehouse/feed/a.csv', 'id,p\n1,a\n2,b\n');
  const runUntil = async (dies: string) => {
    const { id } = await daemon.api<RunJson>('POST', '/jobs/export/runs', { args: { dies } });
    const { state } = await daemon.ended(id);
    const files = filesUnder(s3.dir.at('lake/warehouse/export'));
    const shown = files.filter((path) => path.endsWith('.csv'));
    const ids = shown.map((path) => readFileSync(path, 'utf8').split('\n')[1]);
    return { state, ids, hasHidden: files.length > shown.length };
  };
  expect(await runUntil('x-id=PutObject')).toEqual({ state: 'failed', ids: [], hasHidden: true });
  expect(await runUntil('x-id=CopyObject')).toMatchObject({ state: 'failed', hasHidden: true });
  expect(await runUntil('never')).toEqual({
    state: 'succeeded',
    ids: ['1', '2'],
    hasHidden: false,
  });
});

test('on S3, projection finds its partitions, and a Delta folder is refused from within', async () => {
  for (const n of [3, 150]) s3.dir.write(`lake/warehouse/projected/n=${n}/a.json`, `{"id": ${n}}`);
  const glue = glueOf(daemon);
  await glue.createDatabase({ DatabaseInput: { Name: 'raw' } });
  await glue.createTable({
    DatabaseName: 'raw',
    TableInput: {
      Name: 'projected',
      Parameters: {
        classification: 'json',
        'projection.enabled': 'true',
        'projection.n.type': 'integer',
        'projection.n.range': '1,500',
      },
      PartitionKeys: [{ Name: 'n', Type: 'int' }],
      StorageDescriptor: {
        Location: 's3://lake/warehouse/projected',
        Columns: [{ Name: 'id', Type: 'int' }],
      },
    },
  });
  expect(await daemon.sql('SELECT n FROM raw.projected ORDER BY n')).toEqual([
    { n: 3 },
    { n: 150 },
  ]);
  expect(await daemon.sql('SELECT id FROM raw.projected WHERE n = 3')).toEqual([{ id: 3 }]);

  s3.dir.write('lake/warehouse/projected/_delta_log/0.json', '{}');
  const refusal = 'projected: it is a Delta Lake table';
  await expect(daemon.sql('FROM raw.projected')).rejects.toThrow(refusal);
  const storage = openStorage({
    allowedLocations: ['s3://lake/warehouse'],
    cacheDir: daemon.dir.at('cache'),
    s3: { endpoint: s3.url },
  });
  for (const path of ['projected', 'projected/n=3', 'proj*/*/*.json'])
    await expect(findFiles(storage, [`s3://lake/warehouse/${path}`])).rejects.toThrow(refusal);
});

test('an object is copied in parts', async () => {
  const partBytes = 5 * 1024 ** 2;
  const content = randomBytes(2 * partBytes + 7);
  s3.dir.write('lake/parts/a b', content);
  const source = { Bucket: 'lake', Key: 'parts/a b', sizeBytes: content.length };
  const target = { Bucket: 'lake', Key: 'parts/copy' };
  await copyInParts(s3Client({ endpoint: s3.url }), source, target, partBytes);
  expect(readFileSync(s3.dir.at('lake/parts/copy')).equals(content)).toBe(true);
});

test('a job reads, bookmarks, writes and purges files on S3', async () => {
  const arrive = (id: number) => s3.dir.write(`lake/warehouse/in/p=${id}/a.json`, `{"id": ${id}}`);
  s3.dir.write('lake/warehouse/in/p=1/notes.txt', 'no data');
  await daemon.job(
    'copy',
    `const rows = job.read.json('s3://lake/warehouse/in/*/*.json', { bookmark: 'in' });
    await rows.writeTo('ns.copied');
    await rows.writeFiles('s3://lake/warehouse/out', { format: 'csv', compression: 'gzip', partitionBy: ['p'] });`,
  );
  for (const id of [1, 2]) {
    arrive(id);
    await daemon.firn('job', 'run', 'copy');
  }
  await daemon.job(
    'back',
    `await job.read.csv('s3://lake/warehouse/out').writeTo('ns.back');
    await job.purgePath('s3://lake/warehouse/in', { retention: '0s' });`,
  );
  await daemon.firn('job', 'run', 'back');
  for (const table of ['ns.copied', 'ns.back'])
    expect(await daemon.sql(`FROM ${table} ORDER BY id`)).toEqual([
      { id: '1', p: '1' },
      { id: '2', p: '2' },
    ]);
  expect(filesUnder(s3.dir.at('lake/warehouse'))).not.toContainEqual(
    expect.stringContaining('/in/'),
  );
});
