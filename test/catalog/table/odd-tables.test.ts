import { expect, test } from 'vitest';
import { replaceColumns } from '../../support/listings.js';
import { TOP_COLUMNS } from '../../support/odd-tables/model.js';
import { OddTable } from '../../support/odd-tables/odd-table.js';
import { Random, seedsToRun } from '../../support/random.js';
import { T } from '../../support/warehouse.js';

const STRATEGIES = ['binpack', 'sort', 'z-order'] as const;
const WRITERS = ['append', 'append', 'appendAgain', 'repairEntry', 'deleteByKey'] as const;
const CHANGES = ['delete', 'update', 'upsert', 'overwritePartition'] as const;

test.for(seedsToRun(6))(
  'an unusual table agrees with a model that skips nothing (SEED=%i)',
  { timeout: 120_000 },
  async (seed) => {
    const random = new Random(seed);
    const table = await OddTable.create(random);
    const { warehouse } = table;
    const step = async (name: (typeof WRITERS | typeof CHANGES)[number]) => {
      await table[name]();
      await table.expectRows(`after ${name}`);
    };

    await step('append');
    await table.expectFilters();
    for (const change of ['delete', 'update', random.pick(CHANGES)] as const) {
      await step('append');
      await step(random.pick(WRITERS));
      await step(change);
    }
    await step(random.pick(WRITERS));
    await table.expectFilters();
    const early = { snapshotId: await warehouse.head(), rows: table.rows };

    const strategy = STRATEGIES[seed % STRATEGIES.length];
    const keys = new Set([random.pick(TOP_COLUMNS).name, random.pick(['id', 's', 'd'])]);
    const options = {
      strategy,
      columns: strategy === 'binpack' ? undefined : [...keys],
      targetFileSize: random.pick(['12KB', '1MB']),
      checksum: true,
    };
    await warehouse.optimize('compaction', options);
    await table.expectRows(`after ${strategy}`);
    await table.expectFilters();
    const compacted = await warehouse.head();
    await warehouse.optimize('compaction', options);
    expect(await warehouse.head(), 'a second compaction').toBe(compacted);

    const types = ['string', 'double', 'timestamp', 'long'];
    const retyped = TOP_COLUMNS.map(({ name }) => `${name} ${random.pick(types)}`);
    await replaceColumns(warehouse, retyped.join(', '));
    await table.expectFilters(`${T} VERSION AS OF ${early.snapshotId}`, early.rows);
  },
);
