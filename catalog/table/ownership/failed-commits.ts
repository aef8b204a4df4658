import { hasCode } from '../../../config/errors.js';
import type { Snapshot } from '../../format/snapshot.js';
import type { TableMetadata } from '../../format/table-metadata.js';
import type { FileInfo, Storage } from '../../storage/storage.js';
import { metadataVersion } from '../write/file-names.js';
import type { CommitLimit, OwnershipRecord } from './record.js';

interface Suspect {
  readonly file: FileInfo;
  readonly metadata: TableMetadata;
}

async function isCleanedUp(storage: Storage, { manifestList }: Snapshot): Promise<boolean> {
  try {
    return manifestList !== undefined && !(await storage.stat(manifestList));
  } catch (error) {
    if (hasCode(error, 'LOCATION_NOT_ALLOWED', 'UNSUPPORTED')) return false;
    throw error;
  }
}

/** If a metadata file's own commit added a snapshot, it is the last in the list. */
function lastSnapshotOf({ snapshots }: TableMetadata): Snapshot | undefined {
  return [...snapshots.values()].at(-1);
}

/**
 * Whether a metadata file that nothing was built on is a failed commit's. It looks just like another
 * catalog's only commit, so it takes evidence.
 */
export async function hasFailed(
  storage: Storage,
  table: TableMetadata,
  { unrecorded = [] }: OwnershipRecord,
  { file, metadata }: Suspect,
): Promise<boolean> {
  const version = metadataVersion(file.location) ?? Infinity;
  const isWithin = (limit: CommitLimit) =>
    version <= limit.version && file.modifiedMs > 0 && file.modifiedMs <= limit.timeMs;
  if (unrecorded.some(isWithin)) return true;
  const added = lastSnapshotOf(metadata);
  if (!added) return false;
  const landed = table.snapshots.get(added.snapshotId);
  // A writer keeps its snapshot's id when it tries again, and deletes its manifest list when it gives up.
  return landed ? landed.manifestList !== added.manifestList : isCleanedUp(storage, added);
}
