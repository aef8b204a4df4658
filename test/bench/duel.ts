import { rmSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { required } from '../../config/errors.js';
import { Peer } from '../interop/peers/peer.js';
import { TestDaemon } from '../support/daemon.js';
import { succeed } from '../support/processes.js';
import { bestInTurns, seconds } from './figures.js';

/** A daemon that has been idle has a worker ready. */
export const settle = () => sleep(2000);

/** Spark and Firn, taking turns on fresh copies of the same tables. */
export class Duel {
  readonly spark = new Peer({ SPARK_MEMORY: '8g', SPARK_PARTITIONS: '8' });
  readonly daemon = new TestDaemon(['--threads', '2', '--keep-dropped', '0s']);

  static async with(work: (duel: Duel) => Promise<void>): Promise<void> {
    const duel = new Duel();
    try {
      await duel.daemon.launch();
      await duel.spark.sparkCatalog('h', { type: 'hadoop', warehouse: duel.daemon.dir.at('h') });
      await work(duel);
    } finally {
      await Promise.all([duel.spark.close(), duel.daemon.close()]);
    }
  }

  /** Where Spark's table `h.db.NAME` is. */
  folderOf(table: string): string {
    return this.daemon.dir.at('h', 'db', table);
  }

  /** Keeps the table as it is now, for every trial to start from. */
  async keep(table: string): Promise<void> {
    await succeed('cp', ['-a', this.folderOf(table), `${this.folderOf(table)}.kept`]);
  }

  /**
   * The best times of Spark's procedure and of Firn's command, from its start to its end, and what
   * `inspect` finds in Firn's table `db.NAME` after each.
   */
  async race<T>(
    table: string,
    how: { spark: string; firn: readonly string[] },
    inspect: () => Promise<T>,
    trials = 3,
  ) {
    const register = () =>
      this.daemon.firn('table', 'register', `db.${table}`, this.folderOf(table));
    const found: { spark?: T; firn?: T } = {};
    const best = await bestInTurns(trials, {
      spark: async () => {
        await this.reset(table);
        const time = await seconds(() => this.spark.spark(`CALL h.system.${how.spark}`));
        found.spark ??= await register().then(inspect);
        return time;
      },
      firn: async () => {
        await this.reset(table);
        await register();
        await settle();
        const time = await seconds(() =>
          this.daemon.firn('optimizer', 'run', `db.${table}`, ...how.firn),
        );
        found.firn ??= await inspect();
        return time;
      },
    });
    const resultOf = (side: 'spark' | 'firn') => ({
      seconds: best[side],
      found: required(found[side], 'result'),
    });
    return { spark: resultOf('spark'), firn: resultOf('firn') };
  }

  private async reset(table: string): Promise<void> {
    await this.daemon.attempt('table', 'drop', `db.${table}`);
    for (const folder of [this.folderOf(table), this.daemon.dir.at('.firn-quarantine')])
      rmSync(folder, { recursive: true, force: true });
    await succeed('cp', ['-a', `${this.folderOf(table)}.kept`, this.folderOf(table)]);
    await succeed('sync', []);
  }
}
