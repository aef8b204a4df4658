import { FirnError } from '../../../config/errors.js';
import type { Predicate } from '../../format/predicate.js';
import { prunerFor } from '../../format/pruning.js';
import type { Snapshot } from '../../format/snapshot.js';
import { ancestorsOf, type TableMetadata } from '../../format/table-metadata.js';
import type { Storage } from '../../storage/storage.js';
import { cachedManifest } from '../manifest-cache.js';
import { readManifestList } from '../manifests.js';
import type { ScanPlan, ScanTask } from './plan-scan.js';

/** The snapshots after `after` up to and including `upTo`, oldest first. */
function snapshotsBetween(table: TableMetadata, after: bigint, upTo: Snapshot | undefined) {
  const between: Snapshot[] = [];
  if (upTo?.snapshotId === after) return between;
  for (const snapshot of ancestorsOf(table, upTo?.snapshotId)) {
    between.push(snapshot);
    if (snapshot.parentSnapshotId === after) return between.reverse();
  }
  const problem = `Snapshot ${after} is not a known ancestor of snapshot ${upTo?.snapshotId}`;
  throw new FirnError('SNAPSHOT_NOT_FOUND', problem);
}

/**
 * Plans a read of the rows appended between two snapshots. Compactions add no rows. A snapshot
 * that removed or changed rows is refused: passing over it would hide those changes.
 * `skipChanges` passes over it all the same, as Iceberg's own append scan does.
 */
export async function planAppends(
  storage: Storage,
  table: TableMetadata,
  {
    after,
    upTo,
    skipChanges,
  }: { after: bigint; upTo: Snapshot | undefined; skipChanges?: boolean },
  filter: Predicate,
): Promise<ScanPlan> {
  const appended: ScanTask[] = [];
  for (const snapshot of snapshotsBetween(table, after, upTo)) {
    const { snapshotId, summary: { operation = 'unknown' } = {} } = snapshot;
    if (operation === 'replace' || (skipChanges && operation !== 'append')) continue;
    if (operation !== 'append') {
      const problem = `Snapshot ${snapshotId} in the range has the operation ${operation}`;
      throw new FirnError('UNSUPPORTED', `${problem}; an incremental read takes only appends`);
    }
    for (const manifest of await readManifestList(storage, snapshot)) {
      if (manifest.addedSnapshotId !== snapshotId || manifest.content !== 'data') continue;
      for (const entry of await cachedManifest(storage, table, manifest)) {
        const own = entry.status === 'added' && entry.snapshotId === snapshotId;
        if (own) appended.push({ ...entry, deletes: [] });
      }
    }
  }
  const pruner = prunerFor(table, filter, upTo);
  const tasks = appended.filter(({ file }) => pruner.keepsFile(file));
  return { tasks, deleteFiles: [], skippedFiles: appended.length - tasks.length };
}
