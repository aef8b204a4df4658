import { deepStrictEqual, ok } from 'node:assert';
import { Engine } from '../../catalog/engine/engine.js';
import { TestDaemon } from '../support/daemon.js';
import { Scratch } from '../support/scratch.js';
import { peakOf } from './peak-memory.js';
import { settle } from './duel.js';
import { bestOf, type Figures, seconds } from './figures.js';

/** Firn beside itself: how it grows, and what it stays within. */

const rows = (
  from: number,
  count: number,
) => `SELECT id, hash(id) % 1000000 AS key, 'note ' || hash(id, 1) % 5000 AS note,
  (hash(id, 2) % 100000 / 100)::DECIMAL(12, 2) AS amount, DATE '2020-01-01' + (id % 1500)::INT AS day FROM range(${from}, ${from + count}) t(id)`;

export async function withDaemon(flags: string[], work: (daemon: TestDaemon) => Promise<void>) {
  const daemon = await TestDaemon.start(...flags);
  await work(daemon).finally(() => daemon.close());
}

/** What decides `MIN_GROUP_ROWS`: the time to aggregate every column, by the size of row groups. */
export async function rowGroupSizes(figures: Figures): Promise<void> {
  const scratch = new Scratch();
  await Engine.with({ tempDir: scratch.path }, undefined, async (engine) => {
    const scanTime = async (groupRows: number) => {
      const path = engine.scratchPath('file');
      await engine.run(
        `COPY (${rows(0, 12_000_000)}) TO '${path}' (FORMAT parquet, COMPRESSION zstd, ROW_GROUP_SIZE ${groupRows})`,
      );
      return bestOf(7, () =>
        seconds(() => engine.run(`SELECT sum(hash(COLUMNS(*))) FROM read_parquet('${path}')`)),
      );
    };
    const peer = await scanTime(122_880);
    for (const groupRows of [4096, 10_240, 24_576, 49_152]) {
      const firn = await scanTime(groupRows);
      figures.add({
        name: `Scan with row groups of ${groupRows} (of 122880)`,
        unit: 's',
        firn,
        peer,
        ratio: firn / peer,
      });
    }
  }).finally(() => scratch.remove());
}

export function scaling(figures: Figures): Promise<void> {
  return withDaemon([], async (daemon) => {
    const time = async (files: number, count: number, ...flags: string[]) => {
      const table = `ns.t${files}_${count}`;
      await daemon.write(table, rows(0, count), {
        partitionBy: [`truncate(${count / files}, id)`],
      });
      await daemon.firn('table', 'alter', table, '--partition-by', '');
      await daemon.firn('table', 'tag', table, 'start');
      return bestOf(2, async () => {
        await daemon.firn('table', 'rollback', table, 'start');
        await settle();
        return seconds(async () => {
          const { metrics } = await daemon.json('optimizer', 'run', table, 'compaction', ...flags);
          deepStrictEqual(metrics.filesRewritten, files);
        });
      });
    };
    const sort = ['--strategy', 'sort', '--columns', 'key'];
    for (const [name, peer, firn] of [
      [
        'Binpack of 10,000 files (of 1,000)',
        await time(1000, 200_000),
        await time(10_000, 2_000_000),
      ],
      [
        'Sort of 50M rows (of 5M)',
        await time(10, 5_000_000, ...sort),
        await time(10, 50_000_000, ...sort),
      ],
    ] as const) {
      figures.add({ name, unit: 's', firn, peer, ratio: firn / peer, atMost: 12 });
    }
  });
}

export function boundedMemory(figures: Figures): Promise<void> {
  return withDaemon(['--memory-limit', '1GB'], async (daemon) => {
    const noise = [1, 2, 3].map(
      (salt) => `unhex(md5(id || '${salt}') || md5('${salt}' || id)) AS noise${salt}`,
    );
    for (
      let from = 0;
      ((await daemon.table('ns.t').catch(() => undefined))?.bytes ?? 0) < 5 * 2 ** 30;
      from += 2_000_000
    ) {
      await daemon.write('ns.t', `SELECT *, ${noise.join()} FROM (${rows(from, 2_000_000)})`);
    }
    const totals = 'SELECT count(*), sum(hash(id, key)) FROM ns.t';
    const before = await daemon.sql(totals);
    const { id } = await daemon.json(
      'optimizer',
      'run',
      'ns.t',
      'compaction',
      '--strategy',
      'sort',
      '--columns',
      'key',
      '--detach',
    );
    const { run, peak } = await peakOf(daemon, id);
    deepStrictEqual([run.error, await daemon.sql(totals)], [null, before]);
    ok(run.metrics.filesRewritten);
    figures.within('Peak memory to sort 5 GB of Parquet (the limit)', 'MB', peak, 1024);
  });
}
