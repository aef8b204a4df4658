import { expect, test } from 'vitest';
import type { Warehouse } from '../../catalog/table/catalog.js';
import { FirnError } from '../../config/errors.js';
import type { OptimizerKind } from '../../optimizers/option-list.js';
import { Random, seedsToRun } from '../support/random.js';
import { actorView, type Fault, interleave, tolerate } from '../support/simulation.js';
import { idRows, MERGE_ON_READ, range, T, TestWarehouse } from '../support/warehouse.js';

const OPTIMIZERS: readonly [OptimizerKind, object][] = [
  ['compaction', {}],
  ['compaction', { strategy: 'sort', columns: ['id desc'] }],
  ['compaction', { strategy: 'z-order', columns: ['id', 'n'] }],
  ['retention', { olderThan: '0s', keep: 2 }],
  ['orphans', { olderThan: '0s', force: true }],
  ['manifests', {}],
  ['statistics', {}],
];

const rows = (from: number, to: number) => idRows(from, to, 'id % 2 AS p', '0 AS n');

const open = (properties: Record<string, string>) =>
  TestWarehouse.with(
    'id int, p int, n int',
    { partitionBy: ['p'], properties },
    rows(0, 6),
    rows(6, 12),
  );

/** What each row may be: its `n`, or `undefined` for not being there. */
class Ledger {
  landed = 0;
  private readonly possible = new Map(
    range(0, 12).map((id) => [id, new Set<number | undefined>([0])]),
  );

  /** A change that failed with a definite refusal must not have happened; any other may have. */
  async record(
    ids: readonly number[],
    n: number | undefined,
    change: Promise<unknown>,
  ): Promise<void> {
    const failure = await change.then(
      () => undefined,
      (error: unknown) => error,
    );
    const refused = failure instanceof FirnError && failure.code !== 'COMMIT_STATE_UNKNOWN';
    if (failure) tolerate(failure);
    else this.landed++;
    for (const id of refused ? [] : ids) {
      this.possible.set(
        id,
        new Set([n, ...(failure ? (this.possible.get(id) ?? [undefined]) : [])]),
      );
    }
  }

  async check(warehouse: TestWarehouse): Promise<void> {
    expect(await warehouse.missingFiles()).toEqual([]);
    const found = await warehouse.rows(T, 'id, n');
    const values = new Map(found as [number, number][]);
    expect(values.size, 'no row is doubled').toBe(found.length);
    for (const id of new Set([...values.keys(), ...this.possible.keys()])) {
      expect([...(this.possible.get(id) ?? [])], `row ${id}`).toContain(values.get(id));
    }
  }
}

test.for(seedsToRun(4))(
  'writers, deleters and optimizers under crashes and lost replies (SEED=%i)',
  async (seed) => {
    const random = new Random(seed);
    const warehouse = await open({
      ...(seed % 4 > 0 && MERGE_ON_READ),
      'format-version': String(2 + (seed % 2)),
    });
    const ledger = new Ledger();
    const starts = new Set<{ ms: number }>();
    const faultOf = (): Fault =>
      random.pick([{}, {}, { losesReplies: true }, { crashAt: 1 + random.below(25) }]);

    /** The actor does each of `deeds` as a run of its own. Faults are drawn ahead, so the seed fixes them. */
    const actor = (deeds: ((view: Warehouse, writingSinceMs: number) => Promise<unknown>)[]) => {
      const faults = deeds.map(faultOf);
      return async (giveWay: () => Promise<void>) => {
        for (const [index, deed] of deeds.entries()) {
          const writingSinceMs = Math.min(...[...starts].map(({ ms }) => ms));
          const start = { ms: Date.now() };
          starts.add(start);
          await deed(actorView(warehouse, faults[index] ?? {}, giveWay), writingSinceMs).catch(
            tolerate,
          );
          starts.delete(start);
        }
      };
    };
    const optimizers = () =>
      actor(
        range(0, 4)
          .map(() => random.pick(OPTIMIZERS))
          .map(
            ([kind, options]) =>
              (view, writingSinceMs) =>
                warehouse.optimize(kind, options, { ...view, writingSinceMs }),
          ),
      );

    await interleave(random, [
      actor(
        [12, 14, 16].map(
          (id) => (view) =>
            ledger.record(
              [id, id + 1],
              0,
              warehouse.job((job) => job.sql(rows(id, id + 2)).writeTo(T), view),
            ),
        ),
      ),
      actor(
        [0, 1, 6].map(
          (id) => (view) =>
            ledger.record(
              [id],
              undefined,
              warehouse.job((job) => job.table(T).delete(`id = ${id}`), view),
            ),
        ),
      ),
      actor(
        [2, 3, 2].map(
          (id, n) => (view) =>
            ledger.record(
              [id],
              n + 1,
              warehouse.job((job) => job.table(T).update({ n: `${n + 1}` }, `id = ${id}`), view),
            ),
        ),
      ),
      actor(
        [4, 9].map(
          (id) => (view) =>
            ledger.record(
              [id],
              undefined,
              warehouse.deleteByKey(`SELECT ${id} AS id, ${id % 2} AS p`, ['id'], { view }),
            ),
        ),
      ),
      optimizers(),
      optimizers(),
    ]);
    expect(ledger.landed).toBeGreaterThan(0);
    await ledger.check(warehouse);

    for (const [kind, options] of OPTIMIZERS.slice(2, 5)) await warehouse.optimize(kind, options);
    await ledger.check(warehouse);
  },
);

test.for(seedsToRun(2))(
  'optimizers commit although writers keep committing (SEED=%i)',
  async (seed) => {
    const random = new Random(seed);
    for (const [kind, options] of OPTIMIZERS.filter(([each]) => each !== 'orphans')) {
      const warehouse = await open(MERGE_ON_READ);
      await warehouse.write(rows(12, 14));
      const ledger = new Ledger();
      await ledger.record([12, 13], 0, Promise.resolve());
      const table = await warehouse.load();
      let [id, commits] = [100, 0];
      // Another commit lands just before each of its first attempts.
      const contend = async () => {
        const doomed = random.below(12);
        await ledger.record([++id], 0, warehouse.write(rows(id, id + 1)));
        await ledger.record([doomed], undefined, warehouse.delete(`id = ${doomed}`));
      };
      const catalog: Warehouse['catalog'] = {
        ...warehouse.catalog,
        async commit(changes) {
          if (id < 102) await contend();
          await warehouse.catalog.commit(changes);
          commits++;
        },
      };
      await warehouse.optimize(kind, options, { catalog, table });
      expect([kind, id > 100, commits > 0]).toEqual([kind, true, true]);
      await ledger.check(warehouse);
    }
  },
);

test.for(OPTIMIZERS.filter(([, options]) => !('strategy' in options)))(
  '%s is harmless if it crashes at any one step',
  async ([kind, options]) => {
    const warehouse = await open(MERGE_ON_READ);
    const ledger = new Ledger();
    let crashes = 0;
    let prepared = '';
    // Each attempt gets one step further. If the one before got as far as its commit, it finds fresh work.
    for (let crashAt = 1, finished = false; !finished; crashAt++) {
      const { metadata, metadataLocation } = await warehouse.load();
      if (metadataLocation !== prepared) {
        const id = 100 + crashAt * 4;
        await warehouse.optimize('compaction');
        await warehouse.optimize('retention', { olderThan: '0s' });
        await ledger.record(range(id, id + 4), 0, warehouse.write(rows(id, id + 4)));
        await ledger.record([id], undefined, warehouse.delete(`id = ${id}`));
        prepared = (await warehouse.load()).metadataLocation;
      }
      await warehouse.storage.create(`${metadata.location}/stray-${crashAt}`, Buffer.of());
      finished = await warehouse.optimize(kind, options, actorView(warehouse, { crashAt })).then(
        () => true,
        (error: unknown) => (tolerate(error), false),
      );
      crashes += Number(!finished);
      await ledger.check(warehouse);
    }
    expect(crashes).toBeGreaterThan(5);
  },
);
