import type { Storage } from '../../catalog/storage/storage.js';
import type { LoadedTable } from '../../catalog/table/catalog.js';
import { PARALLEL_READS } from '../../catalog/table/manifests.js';
import { tableUuidIn } from '../../catalog/table/ownership/metadata-owner.js';
import type { ReachedFile } from '../../catalog/table/reachability.js';
import {
  isMetadataFile,
  metadataFolder,
  metadataVersion,
} from '../../catalog/table/write/file-names.js';
import { mapParallel } from '../../config/collections.js';

/** The table's own metadata files from before the oldest that its log still lists. */
export async function oldMetadataFiles(
  storage: Storage,
  { metadata }: Pick<LoadedTable, 'metadata'>,
) {
  const oldestLogged = metadataVersion(metadata.metadataLog[0]?.metadataFile ?? '') ?? 0;
  if (oldestLogged === 0) return [];
  const older: ReachedFile[] = [];
  for await (const { location, sizeBytes } of storage.list(
    metadataFolder(metadata),
    isMetadataFile,
  )) {
    if ((metadataVersion(location) ?? Infinity) < oldestLogged)
      older.push({ location, sizeBytes, kind: 'metadata' });
  }
  const uuids = await mapParallel(older, PARALLEL_READS, (file) => tableUuidIn(storage, file));
  return older.filter((_, index) => uuids[index] === metadata.tableUuid);
}
