import { setImmediate as nextTurn } from 'node:timers/promises';
import { withRider } from '../../catalog/service/service.js';
import { localWarehouse } from '../../catalog/service/local-catalog.js';
import { MetadataFiles } from '../../catalog/service/metadata-files.js';
import type { Storage } from '../../catalog/storage/storage.js';
import type { Warehouse } from '../../catalog/table/catalog.js';
import { FirnError } from '../../config/errors.js';
import type { Random } from './random.js';
import type { TestWarehouse } from './warehouse.js';

const STORAGE_STEPS = [
  'read',
  'readRange',
  'stat',
  'create',
  'moveIn',
  'localize',
  'move',
  'delete',
] as const;

export class Crash extends Error {}

export const tolerate = (error: unknown) => {
  // A reader whose snapshot expires under it may fail; it must only do no harm.
  if (
    !(error instanceof FirnError || error instanceof Crash) ||
    /VERIFICATION|INTERNAL|INVALID/.test(String((error as FirnError).code))
  )
    throw error;
};

/** What goes wrong for one actor. Its storage and database steps count from 1. */
export interface Fault {
  /** At this step its process dies: nothing that it tries afterwards, clean-up included, happens. */
  readonly crashAt?: number;
  readonly losesReplies?: boolean;
}

/** One actor's view of the warehouse, in which `beforeStep` comes before each step. */
export function actorView(
  warehouse: TestWarehouse,
  fault: Fault,
  beforeStep: () => Promise<void> = nextTurn,
) {
  let steps = 0;
  const step = async (waits = true) => {
    if (waits) await beforeStep();
    if (++steps >= (fault.crashAt ?? Infinity)) throw new Crash(`crashed at step ${steps}`);
  };
  const stepped = (waits: boolean): Storage => {
    const calls = STORAGE_STEPS.map((name) => {
      const call = warehouse.storage[name].bind(warehouse.storage) as (
        ...args: unknown[]
      ) => Promise<unknown>;
      return [name, (...args: unknown[]) => step(waits).then(() => call(...args))] as const;
    });
    return { ...warehouse.storage, ...Object.fromEntries(calls) };
  };
  // The catalog's own steps run under its lock, so they can crash but do not give way.
  const inner = stepped(false);
  const { catalog } = localWarehouse(
    withRider({ ...warehouse.service, storage: inner, files: new MetadataFiles(inner) }, () =>
      step(false),
    ),
  );
  const view: Warehouse = {
    storage: stepped(true),
    catalog: {
      ...catalog,
      loadTable: (name) => step().then(() => warehouse.catalog.loadTable(name)),
      async commit(changes) {
        await step();
        await catalog.commit(changes);
        await step();
        if (fault.losesReplies) throw new Error('the reply was lost');
      },
    },
  };
  return view;
}

/** Runs actors one at a time, and lets the seed choose which goes on at each of their steps. */
export async function interleave(
  random: Random,
  actors: readonly ((giveWay: () => Promise<void>) => Promise<void>)[],
) {
  const parked = new Map<number, (() => void)[]>();
  let yielded = () => {};
  const runs = actors.map((act, index) => {
    const giveWay = () =>
      new Promise<void>((resume) => {
        parked.set(index, [...(parked.get(index) ?? []), resume]);
        yielded();
      });
    return giveWay()
      .then(() => act(giveWay))
      .finally(() => yielded());
  });
  const all = Promise.allSettled(runs);
  for (let over = false; !over;) {
    const next = new Promise<boolean>((resolve) => (yielded = () => resolve(false)));
    if (parked.size > 0) {
      const index = random.pick([...parked.keys()].sort());
      const waiting = parked.get(index) ?? [];
      parked.delete(index);
      for (const resume of waiting) resume();
    }
    over = await Promise.race([all.then(() => true), next]);
  }
  await Promise.all(runs);
}
