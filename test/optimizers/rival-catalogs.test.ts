import { cpSync } from 'node:fs';
import { expect, onTestFinished, test } from 'vitest';
import { parseTableName } from '../../catalog/format/table-name.js';
import { Reachability } from '../../catalog/table/reachability.js';
import { hasCode } from '../../config/errors.js';
import { loadSettings } from '../../config/settings.js';
import { parseDuration } from '../../config/units.js';
import type { OptimizerKind } from '../../optimizers/option-list.js';
import { confirmState, settleState } from '../../src/recovery/check-state.js';
import { keepHistory } from '../../src/recovery/reconcile.js';
import type { Services } from '../../src/services.js';
import { backUpState, restoreState } from '../../src/state-chores.js';
import { Random, seedsToRun } from '../support/random.js';
import { filesUnder } from '../support/scratch.js';
import { actorView, interleave, tolerate } from '../support/simulation.js';
import { idRows, T, TestWarehouse } from '../support/warehouse.js';

/** Several catalogs work on the same files at once, each as if it were alone. */

const NEIGHBOUR = 'ns.neighbour';
const EVENTS = ['second catalog', 'restore', 'copy'] as const;
const { now: realNow } = Date;

interface Member {
  readonly warehouse: TestWarehouse;
  /** By table, the ids that it has committed. */
  readonly ids: Map<string, number[]>;
  /** What its snapshots lacked when it joined: a backup is older than the last retention. */
  readonly lacked: Set<string>;
  isLost?: boolean;
}

async function filesLacked({ warehouse, ids }: Pick<Member, 'warehouse' | 'ids'>) {
  const lacked: string[] = [];
  for (const table of ids.keys()) {
    const { metadata } = await warehouse.load(table);
    const isGone = (error: unknown) => hasCode(error, 'FILE_NOT_FOUND');
    const walk = new Reachability(warehouse.storage, undefined, isGone);
    for (const { location } of await walk.ofSnapshots(metadata, [...metadata.snapshots.values()]))
      if (!(await warehouse.storage.stat(location))) lacked.push(location);
  }
  return lacked;
}

class World {
  readonly members: Member[] = [];
  readonly shared: string;
  private lastId = 0;

  constructor(
    private readonly random: Random,
    private readonly first: TestWarehouse,
    /** A policy may name the data path only where every table in it is this catalog's. */
    private readonly namesDataPath: boolean,
  ) {
    this.shared = first.dir.at('shared');
  }

  settingsOf(state: string) {
    const { dir, service } = this.first;
    const given = {
      dataDir: dir.at(state),
      warehouse: service.warehouse,
      allowLocations: [dir.path],
    };
    return { ...loadSettings({}, {}), ...given };
  }

  async join(
    state: string,
    ids: Member['ids'],
    prepare?: (warehouse: TestWarehouse) => Promise<unknown>,
  ) {
    const warehouse = await this.first.beside(state);
    await settleState(warehouse.service, this.settingsOf(state));
    await prepare?.(warehouse);
    const lacked = new Set(await filesLacked({ warehouse, ids }));
    const member: Member = { warehouse, ids: structuredClone(ids), lacked };
    this.members.push(member);
    return member;
  }

  async append({ warehouse, ids }: Member, table: string, view = {}) {
    const id = ++this.lastId;
    await warehouse.job((job) => job.sql(idRows(id, id + 1)).writeTo(table), view);
    ids.get(table)?.push(id);
  }

  optimizers(): [OptimizerKind, object][] {
    const extra = this.namesDataPath && { extraLocations: [this.shared] };
    return [
      ['compaction', {}],
      ['retention', { olderThan: '0s' }],
      ['orphans', { olderThan: '0s', force: true, quarantine: '0s', ...extra }],
    ];
  }

  /** Each catalog writes to its tables and optimizes them, in steps that the seed orders. */
  async round(members = this.members.filter(({ isLost }) => !isLost)): Promise<void> {
    const shiftMs = this.random.pick([0, 0, parseDuration('30d')]);
    Date.now = () => realNow() + shiftMs;
    const writingSinceMs = realNow() - 10;
    const actors = members.flatMap((member) =>
      [...member.ids.keys()].map((table) => async (giveWay: () => Promise<void>) => {
        const view = actorView(member.warehouse, {}, giveWay);
        await this.append(member, table, view).catch(tolerate);
        for (const [kind, options] of this.optimizers())
          await member.warehouse
            .optimize(kind, options, { ...view, writingSinceMs }, table)
            .catch(tolerate);
      }),
    );
    await interleave(this.random, actors).finally(() => (Date.now = realNow));
    await this.check();
  }

  async check(): Promise<void> {
    for (const member of this.members) {
      const lost = (await filesLacked(member)).filter((file) => !member.lacked.has(file));
      expect(lost).toEqual([]);
      if (member.lacked.size > 0) continue;
      for (const [table, ids] of member.ids) expect(await member.warehouse.ids(table)).toEqual(ids);
    }
  }
}

test.for(seedsToRun(6))('no catalog deletes a file that another needs (SEED=%i)', async (seed) => {
  onTestFinished(() => void (Date.now = realNow));
  const [random, first] = [new Random(seed), await TestWarehouse.open()];
  const hasStranger = seed % 2 === 0;
  const world = new World(random, first, !hasStranger);
  const create = (table: string) => (warehouse: TestWarehouse) =>
    warehouse.create(table, 'id int', { properties: { 'write.data.path': world.shared } });
  const empty = (...tables: string[]) => new Map(tables.map((table) => [table, [] as number[]]));
  const own = await world.join('own', empty(T, NEIGHBOUR), async (warehouse) => {
    for (const table of [T, NEIGHBOUR]) await create(table)(warehouse);
  });
  if (hasStranger) await world.join('stranger', empty('ns.stranger'), create('ns.stranger'));
  await world.round();
  await backUpState(world.settingsOf('own'), first.dir.at('backup.gz'));
  const backedUp = structuredClone(own.ids);
  await world.round();

  const event = EVENTS[seed % EVENTS.length];
  let rival: Member;
  if (event === 'second catalog') {
    const { metadataLocation } = await own.warehouse.load();
    const ids = new Map([[T, own.ids.get(T) ?? []]]);
    rival = await world.join('rival', ids, (warehouse) => warehouse.register(metadataLocation));
    // A catalog that has never committed leaves no trace, so nothing could spare its files.
    await world.append(rival, T);
  } else if (event === 'copy') {
    cpSync(first.dir.at('own'), first.dir.at('rival'), { recursive: true });
    rival = await world.join('rival', own.ids);
    await world.round([rival]);
  } else {
    await restoreState(world.settingsOf('rival'), first.dir.at('backup.gz'));
    rival = await world.join('rival', backedUp);
    await confirmState(rival.warehouse.service, world.settingsOf('rival'));
    own.isLost = true;
  }
  for (let rounds = 0; rounds < 2; rounds++) await world.round();

  // Once a person has chosen, the history that is kept is whole, and is cleaned up again.
  const [heir, choice] = own.isLost ? [rival, 'other'] : [own, 'catalog'];
  const parts = { catalog: heir.warehouse.service } as Services;
  await keepHistory(parts, { catalog: '', name: parseTableName(T) }, choice);
  const { location } = (await heir.warehouse.load()).metadata;
  const manifests = () => filesUnder(location).filter((path) => path.endsWith('.avro'));
  const before = manifests();
  const later = { nowMs: Date.now() + parseDuration('60d') };
  await heir.warehouse.write(idRows(999, 1000));
  await heir.warehouse.optimize('retention', { olderThan: '0s' }, later);
  expect(manifests()).not.toEqual(expect.arrayContaining(before));
  expect(await heir.warehouse.ids()).toEqual([...(own.ids.get(T) ?? []), 999]);
});
