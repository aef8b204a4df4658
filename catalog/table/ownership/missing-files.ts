import { mapParallel } from '../../../config/collections.js';
import { hasCode, problemOf } from '../../../config/errors.js';
import { headOf, type TableMetadata } from '../../format/table-metadata.js';
import type { Storage } from '../../storage/storage.js';
import { PARALLEL_READS } from '../manifests.js';
import { Reachability, type ReachedFile } from '../reachability.js';

const isLoss = (error: unknown) => hasCode(error, 'FILE_NOT_FOUND', 'CORRUPT_FILE');

const headsOf = (table: TableMetadata) => [headOf(table) ?? []].flat();

/**
 * Why one history's current snapshot cannot be read, if the writer of a rival history has deleted its
 * files. No writer deletes what its own current snapshot needs, so only the rest is looked for.
 */
export async function findDamage(
  storage: Storage,
  table: TableMetadata,
  rivals: readonly TableMetadata[],
): Promise<string | undefined> {
  const filesOf = (each: TableMetadata, tolerates?: typeof isLoss) =>
    new Reachability(storage, undefined, tolerates).ofSnapshots(each, headsOf(each));
  let own: ReachedFile[];
  try {
    own = (await filesOf(table)).filter(({ kind }) => kind === 'data' || kind === 'deletes');
  } catch (error) {
    if (isLoss(error)) return problemOf(error);
    throw error;
  }
  const unsure = new Set<string>();
  for (const rival of rivals) {
    const needed = new Set((await filesOf(rival, isLoss)).map(({ location }) => location));
    for (const { location } of own) if (!needed.has(location)) unsure.add(location);
  }
  const gone = await mapParallel([...unsure], PARALLEL_READS, async (location) =>
    (await storage.stat(location)) ? [] : location,
  );
  const [first] = gone.flat();
  return first && `${first} is gone`;
}
