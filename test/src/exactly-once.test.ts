import { mkdirSync, readFileSync, renameSync, utimesSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, onTestFinished, test } from 'vitest';
import type { RunJson } from '../../src/runs/run-records.js';
import { TestDaemon } from '../support/daemon.js';
import { until } from '../support/processes.js';
import { SCALE } from '../support/random.js';
import { filesUnder } from '../support/scratch.js';
import { range } from '../support/warehouse.js';

const KILLS = 4 * SCALE;

/**
 * The job kills its own process just before or just after its `at`-th request to the daemon, or just
 * after renaming a file. Every change that readers can see is one of these.
 */
const JOB = `
  const http = (await import('node:http')).default;
  const { emit, end } = http.ClientRequest.prototype;
  let points = 0;
  const point = () => ++points === Number(job.args.at) && process.kill(process.pid, 'SIGKILL');
  http.ClientRequest.prototype.end = function (...given) { if (this.method !== 'GET') point(); return end.apply(this, given); };
  http.ClientRequest.prototype.emit = function (name, ...given) { if (name === 'response' && this.method !== 'GET') point(); return emit.call(this, name, ...given); };
  const fs = (await import('node:fs')).default;
  const { renameSync } = fs;
  fs.renameSync = (...given) => { renameSync(...given); point(); };
  (await import('node:module')).syncBuiltinESMExports();

  const rows = job.read.csv('in', { bookmark: 'in' }).identifier('serial');
  await rows.withColumn('half', 'id % 2').writeFiles('out', { format: 'csv', partitionBy: ['half'] });
  await rows.where('id % 2 = 0').writeTo('ns.even', { partitionBy: ['bucket(2, id)'] });
  await rows.where('id % 2 = 1').writeTo('ns.odd');`;

test(
  'killed at any point, a job leaves each row in its two tables and its file target exactly once',
  { timeout: 180_000 + KILLS * 10_000 },
  async () => {
    const daemon = await TestDaemon.start();
    onTestFinished(() => daemon.close());
    await daemon.job('split', JOB);
    let files = 0;
    // Each is older than the last, and sorts before it.
    const arrive = () => {
      const path = daemon.dir.write(
        'in/.part',
        `id\n${range(files * 10, ++files * 10).join('\n')}\n`,
      );
      utimesSync(path, 1_700_000_000 - files, 1_700_000_000 - files);
      renameSync(path, daemon.dir.at(`in/${1000 - files}.csv`));
    };
    const start = (args = {}) => daemon.api<RunJson>('POST', '/jobs/split/runs', { args });
    const noneIfMissing = (error: Error) =>
      /(TABLE|NAMESPACE)_NOT_FOUND/.test(error.message) ? [] : Promise.reject(error);
    const idsIn = async (table: string) =>
      (await daemon.sql(`SELECT id FROM ns.${table}`).catch(noneIfMissing)).map(({ id }) =>
        Number(id),
      );
    const loaded = async () =>
      [...(await idsIn('even')), ...(await idsIn('odd'))].sort((a, b) => a - b);
    mkdirSync(daemon.dir.at('out'));
    const exported = () =>
      filesUnder(daemon.dir.at('out'))
        .filter((path) => path.endsWith('.csv'))
        .flatMap((path) => readFileSync(path, 'utf8').split('\n').slice(1, -1))
        .map((line) => parseInt(line))
        .sort((a, b) => a - b);
    const expectWholeFiles = async () => {
      const ids = await loaded();
      expect(ids).toEqual(range(0, Math.ceil(ids.length / 10) * 10));
      // The files may lag behind the commit, but never show a row twice or one that did not commit.
      const shown = exported();
      expect(shown).toEqual(ids.filter((id) => shown.includes(id)));
    };

    // First while the tables are yet to be created and then, at a larger scale, with them there.
    let successes = 0;
    for (const round of SCALE > 1 ? [1, 2] : [1]) {
      for (let at = 1; successes < round; at++) {
        arrive();
        const run = await daemon.ended((await start({ at: String(at) })).id);
        await expectWholeFiles();
        if (run.state === 'succeeded') successes++;
        else expect(run.error?.message).toContain('SIGKILL');
      }
    }
    expect(exported()).toEqual(range(0, files * 10));

    for (let kill = 0; kill < KILLS; kill++) {
      arrive();
      const { id } = await start();
      await until('the run', () => daemon.log.includes(`"run":"${id}"`));
      await sleep((kill * 1200) / KILLS);
      await daemon.stop('SIGKILL');
      await daemon.launch();
      await expectWholeFiles();
    }
    await daemon.ended((await start()).id);
    expect(await loaded()).toEqual(range(0, files * 10));
    expect(exported()).toEqual(range(0, files * 10));
    expect(filesUnder(daemon.dir.at('out')).filter((path) => !path.endsWith('.csv'))).toEqual([]);
    const serials = await daemon.sql(
      'SELECT serial FROM ns.even UNION ALL SELECT serial FROM ns.odd ORDER BY serial',
    );
    expect(serials.map(({ serial }) => Number(serial))).toEqual(range(1, files * 10 + 1));
  },
);
