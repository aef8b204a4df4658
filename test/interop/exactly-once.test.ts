import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { FirnError } from '../../config/errors.js';
import type { Job } from '../../src/index.js';
import type { RunJson } from '../../src/runs/run-records.js';
import { connectedTo } from '../support/connections.js';
import { TestDaemon } from '../support/daemon.js';
import { until } from '../support/processes.js';
import { type TcpFault, tcpProxy } from '../support/tcp-proxy.js';
import { coded, idRows, range, T } from '../support/warehouse.js';
import { type Database, startMariadb, startPostgresql } from './peers/databases.js';

const servers = {} as Record<'PostgreSQL' | 'MariaDB', Database>;
beforeAll(async () => {
  servers.PostgreSQL = await startPostgresql();
  servers.MariaDB = await startMariadb();
});
afterAll(() => Promise.all(Object.values(servers).map((server) => server.close())));

const idsIn = async (db: Database, table: string) =>
  (await db.sql(`SELECT id FROM ${table} ORDER BY 1`)).map(Number);

const through = async (db: Database, faultFor: Parameters<typeof tcpProxy>[1]) =>
  db.url().replace(String(db.port), String(await tcpProxy(db.port, faultFor)));

/** Copies the new rows of `ns.source`, with values that no second run would repeat. */
const copyTo = (table: string) => async (job: Job) => {
  const rows = job.read.table('ns.source', { bookmark: 'b' }).addCurrentTimestamp('seen');
  if ((await rows.count()) === 0) return;
  await rows.writeTo(T);
  await rows.writeConnection('db', { table, exactlyOnce: true });
};

describe.each(['PostgreSQL', 'MariaDB'] as const)('%s', (name) => {
  test.for(['cut', 'lose-reply'] as const)(
    'a target that goes away at any statement (%s) gets each row once from a retry with more input',
    async (fault) => {
      const [db, table] = [servers[name], `gone_${fault.replace('-', '_')}`];
      let left = Infinity;
      const url = await through(db, (sent): TcpFault => {
        // Only the effect of a COMMIT outlasts its connection.
        const isStatement = (
          fault === 'cut' ? /BEGIN|INSERT|DELETE|COMMIT|SET CONSTRAINTS/ : /COMMIT/
        ).test(sent);
        if (left < 0) return 'cut';
        return isStatement && left-- === 0 ? fault : undefined;
      });
      const { warehouse } = await connectedTo(url);
      let count = 0;
      const run = async () => {
        await warehouse.write(idRows(count, (count += 2)), {}, 'ns.source');
        return warehouse.job(copyTo(table));
      };
      await run();
      const problems: string[] = [];
      for (let [point, wasReached] = [0, true]; wasReached; point++) {
        left = point;
        await run().catch((error: Error) => problems.push(error.message));
        wasReached = left < 0;
        left = Infinity;
        await run();
        expect(await idsIn(db, table), `at statement ${point}`).toEqual(range(0, count));
      }
      expect(await warehouse.ids()).toEqual(range(0, count));
      expect(
        problems.filter((problem) => problem.includes('which the job has committed')),
      ).toHaveLength(1);
      expect(await db.sql('SELECT count(*) FROM firn_batches')).toEqual([['0']]);
    },
  );

  test('a stored batch keeps every value, and is written by a run that has no rows of its own', async () => {
    const db = servers[name];
    let state: 'up' | 'armed' | 'down' = 'up';
    const url = await through(db, (sent) => {
      if (state === 'up' && sent.includes('last row')) state = 'armed';
      if (state === 'armed' && sent.includes('COMMIT')) state = 'down';
      return state === 'down' ? 'cut' : undefined;
    });
    const { warehouse, send, read } = await connectedTo(url);
    const values = String.raw`SELECT id + 9007199254740993 AS id, 0.1::DOUBLE + id AS d, '\x00\xFF'::BLOB AS raw,
      MAP {'k': [id]} AS m, repeat('é''\', 100) AS s FROM range(3000) t(id)`;
    await warehouse.write(values, {}, 'ns.source');
    await expect(
      warehouse.job(async (job) => {
        const rows = job.read.table('ns.source', { bookmark: 'b' });
        await rows.writeConnection('db', { table: 'replayed', exactlyOnce: true });
        await job
          .sql("SELECT 1 AS id, 'last row' AS s")
          .writeConnection('db', { table: 'notes', mode: 'overwrite' });
      }),
    ).rejects.toThrow('The target keeps a copy');
    warehouse.connections.set('db', db.url());
    for (let runs = 0; runs < 2; runs++) await warehouse.job(copyTo('replayed'));
    await send(values, { table: 'direct' });
    const all = (table: string) => read({ query: `SELECT * FROM ${table} ORDER BY id` }, db.url());
    expect(await all('replayed')).toHaveLength(3000);
    expect(await all('replayed')).toEqual(await all('direct'));
    expect(await idsIn(db, 'notes')).toEqual([1]);
  });

  test("the target's rows follow the outcome of the job's commit, also when that is unknown", async () => {
    const db = servers[name];
    const { warehouse } = await connectedTo(db.url());
    const unknown = new FirnError('COMMIT_STATE_UNKNOWN', 'No reply');
    await warehouse.write(idRows(0, 2), {}, 'ns.source');
    await warehouse.job(copyTo('unsure'));
    await warehouse.write(idRows(2, 4), {}, 'ns.source');
    const catalog = { ...warehouse.catalog, commit: () => Promise.reject(unknown) };
    await expect(warehouse.job(copyTo('unsure'), { catalog })).rejects.toThrow('No reply');
    expect(await idsIn(db, 'unsure')).toEqual(range(0, 2));
    await warehouse.job(copyTo('unsure'));
    expect([await idsIn(db, 'unsure'), await warehouse.ids()]).toEqual([range(0, 4), range(0, 4)]);
  });

  test('a row that the target refuses, and a target or a run that cannot keep the promise, commit nothing', async () => {
    const db = servers[name];
    const { warehouse } = await connectedTo(db.url());
    const [definition, problem] =
      name === 'PostgreSQL'
        ? ['(id int UNIQUE DEFERRABLE INITIALLY DEFERRED, seen timestamptz)', 'duplicate key']
        : ['(id int, seen datetime(6)) ENGINE = MyISAM', 'MyISAM, has no transactions'];
    await db.sql(`CREATE TABLE picky ${definition}; INSERT INTO picky (id) VALUES (1)`);
    await warehouse.write(idRows(0, 2), {}, 'ns.source');
    await expect(warehouse.job(copyTo('picky'))).rejects.toMatchObject(
      coded('CONNECTION_FAILED', problem),
    );
    await expect(warehouse.job(copyTo('other'), {}, { bookmarks: 'pause' })).rejects.toMatchObject(
      coded('INVALID_ARGUMENT', 'bookmarks are paused or disabled'),
    );
    await expect(warehouse.load()).rejects.toMatchObject({ code: 'TABLE_NOT_FOUND' });
    expect([await idsIn(db, 'picky'), await db.sql('SELECT count(*) FROM firn_batches')]).toEqual([
      [1],
      [['0']],
    ]);
  });
});

const WRITES = `await rows.writeTo('ns.t'); await rows.writeConnection('db', { table: job.name, exactlyOnce: true });`;

test.for([
  ['job', `const rows = job.read.json('in', { bookmark: 'b' }).uuid(); ${WRITES}`],
  [
    'stream',
    `await job.stream.files('in', { format: 'json', minAge: '0s', stopWhenCaughtUp: true }).forEachBatch(async (rows) => { ${WRITES} });`,
  ],
] as const)(
  'a %s that is killed at any step leaves each row once in PostgreSQL and in its table',
  async ([job, body]) => {
    const db = servers.PostgreSQL;
    const daemon = await TestDaemon.start();
    onTestFinished(() => daemon.close());
    /** The statements to let pass, the last of which meets the kill. */
    let steps: string[] = [];
    let kill = () => Promise.resolve();
    let fault: TcpFault;
    const url = await through(db, async (sent) => {
      if (steps[0] === undefined || !sent.includes(steps[0])) return undefined;
      steps.shift();
      return steps.length > 0 ? undefined : kill().then(() => fault);
    });
    await daemon.define('connection', 'db', { url });
    await daemon.job(job, body.replace("'in'", JSON.stringify(daemon.dir.at('in'))));
    let count = 0;
    const run = async () => {
      daemon.dir.write(`in/${count}.json`, `{"id":${count++}}\n{"id":${count++}}`);
      return daemon.api<RunJson>('POST', `/jobs/${job}/runs`);
    };
    const write = `INSERT INTO "${job}"`;
    const kills: [string[], TcpFault, 'worker' | 'daemon'][] = [
      [[write, 'COMMIT'], 'cut', 'worker'],
      [['INSERT INTO firn_batches', 'COMMIT'], 'lose-reply', 'worker'],
      [[write, 'SET CONSTRAINTS'], 'lose-reply', 'worker'],
      [[write, 'COMMIT'], 'lose-reply', 'worker'],
      [[write, 'COMMIT'], 'cut', 'daemon'],
    ];
    for (const [own, ownFault, victim] of job === 'job' ? kills : kills.slice(0, 3)) {
      [steps, fault] = [own, ownFault];
      const started = run();
      let killing: Promise<unknown> | undefined;
      const killNow = async () => {
        process.kill(await daemon.workerOf((await started).id), 'SIGKILL');
        if (victim === 'daemon') await daemon.stop('SIGKILL').then(() => daemon.launch());
      };
      kill = () => (killing = killNow());
      await until('the kill', () => killing !== undefined);
      await killing;
      expect((await daemon.ended((await started).id)).state).toBe('failed');
      expect((await daemon.ended((await run()).id)).state).toBe('succeeded');
      expect(await idsIn(db, job)).toEqual(range(0, count));
      expect(
        (await daemon.sql('SELECT id FROM ns.t ORDER BY 1')).map(({ id }) => Number(id)),
      ).toEqual(range(0, count));
    }
  },
);
