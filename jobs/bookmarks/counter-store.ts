import { z } from 'zod';
import {
  annotate,
  findAnnotation,
  listAnnotations,
  onJob,
} from '../../catalog/store/annotations.js';
import type { Db } from '../../catalog/store/store.js';
import { FirnError } from '../../config/errors.js';

/**
 * The next id of each of a job's counters. They commit with its bookmarks, but outlast a rewind or
 * a reset: those delete no row, so the ids are still in use.
 */

const COUNTER = 'counter';

export interface Counter {
  readonly name: string;
  /** A 64-bit integer. */
  readonly next: string;
}

export const counterMoveShape = z.object({
  name: z.string(),
  /** Where the run found it. Absent before its first use. */
  base: z.string().optional(),
  next: z.string().regex(/^-?\d+$/),
});

export type CounterMove = z.infer<typeof counterMoveShape>;

export const loadCounters = (db: Db, job: string) =>
  listAnnotations<Counter>(db, onJob(job), COUNTER);

/** In a commit's own transaction. Of two runs that gave out the same ids, only one can commit. */
export async function moveCounters(trx: Db, job: string, moves: readonly CounterMove[]) {
  for (const { name, base, next } of moves) {
    const key = `${COUNTER}/${name}`;
    if ((await findAnnotation<Counter>(trx, onJob(job), key))?.next !== base)
      throw new FirnError(
        'CONCURRENT_CHANGE',
        `Cannot commit the ids of ${name}: another run of ${job} has used them meanwhile. If runs may share ids, set continueIds to false`,
      );
    await annotate(trx, onJob(job), key, { name, next } satisfies Counter);
  }
}
