import { mapParallel, sumOf } from '../../../config/collections.js';
import { indexDeletes } from '../../format/delete-index.js';
import { type ManifestFile, mayHaveLiveFiles } from '../../format/manifest-list.js';
import type { ManifestEntry } from '../../format/manifest.js';
import { ALWAYS, type Predicate } from '../../format/predicate.js';
import { prunerFor } from '../../format/pruning.js';
import type { Snapshot } from '../../format/snapshot.js';
import type { TableMetadata } from '../../format/table-metadata.js';
import type { Storage } from '../../storage/storage.js';
import { cachedManifest, PARALLEL_READS, readManifestList, siftManifest } from '../manifests.js';

/** A data file and the delete files that apply to it. */
export interface ScanTask extends ManifestEntry {
  readonly deletes: readonly ManifestEntry[];
}

export interface ScanPlan {
  readonly tasks: readonly ScanTask[];
  /** The live delete files of the partitions that the filter keeps, applying or not. */
  readonly deleteFiles: readonly ManifestEntry[];
  /** Data files that the filter ruled out. */
  readonly skippedFiles: number;
}

/** Finds the files of a snapshot that may hold rows matching `filter`. */
export async function planScan(
  storage: Storage,
  table: TableMetadata,
  snapshot: Snapshot | undefined,
  filter: Predicate = ALWAYS,
): Promise<ScanPlan> {
  const pruner = prunerFor(table, filter);
  const manifests = snapshot ? await readManifestList(storage, snapshot) : [];
  const read = async (manifest: ManifestFile) => {
    const { counts, content } = manifest;
    const data = Number(content === 'data');
    if (counts && !pruner.keepsManifest(manifest)) {
      return { kept: [], skipped: data * (counts.addedFiles + counts.existingFiles) };
    }
    if (filter === ALWAYS)
      return { kept: await cachedManifest(storage, table, manifest), skipped: 0 };
    const { kept, skipped } = await siftManifest(storage, table, manifest, pruner.keepsFile);
    return { kept, skipped: data * skipped };
  };
  const parts = await mapParallel(manifests.filter(mayHaveLiveFiles), PARALLEL_READS, read);

  const dataFiles: ManifestEntry[] = [];
  const deleteFiles: ManifestEntry[] = [];
  for (const { kept } of parts)
    for (const entry of kept) (entry.file.content === 'data' ? dataFiles : deleteFiles).push(entry);
  const deletesFor = indexDeletes(table, deleteFiles);
  const tasks = dataFiles.map((entry): ScanTask => {
    // Spelled out, since a spread costs several times as much and there is one for every file.
    const { status, snapshotId, sequenceNumber, fileSequenceNumber, file } = entry;
    return {
      status,
      snapshotId,
      sequenceNumber,
      fileSequenceNumber,
      file,
      deletes: deletesFor(entry),
    };
  });
  return { tasks, deleteFiles, skippedFiles: sumOf(parts, ({ skipped }) => skipped) };
}
