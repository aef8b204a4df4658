import { mapParallel, sumOf } from '../../../config/collections.js';
import { indexDeletes } from '../../format/delete-index.js';
import { type ManifestFile, mayHaveLiveFiles } from '../../format/manifest-list.js';
import type { ManifestEntry } from '../../format/manifest.js';
import { ALWAYS, type Predicate } from '../../format/predicate.js';
import { prunerFor } from '../../format/pruning.js';
import type { Snapshot } from '../../format/snapshot.js';
import type { TableMetadata } from '../../format/table-metadata.js';
import type { Storage } from '../../storage/storage.js';
import { entriesToRead, wholeEntries } from '../manifest-cache.js';
import { PARALLEL_READS, readManifestList } from '../manifests.js';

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

const NO_DELETES: readonly ManifestEntry[] = [];

/** Spelled out, since a spread costs several times as much and there is one for every file. */
function taskOf({ status, snapshotId, sequenceNumber, fileSequenceNumber, file }: ManifestEntry) {
  return { status, snapshotId, sequenceNumber, fileSequenceNumber, file, deletes: NO_DELETES };
}

/**
 * Finds the files of a snapshot that may hold rows matching `filter`. A plan `onlyToRead` takes less
 * time and memory: its data files may lack statistics, so they must never be written to a manifest.
 */
export async function planScan(
  storage: Storage,
  table: TableMetadata,
  snapshot: Snapshot | undefined,
  filter: Predicate = ALWAYS,
  { onlyToRead = false } = {},
): Promise<ScanPlan> {
  const pruner = prunerFor(table, filter, snapshot);
  const manifests = snapshot ? await readManifestList(storage, snapshot) : [];
  const read = async (manifest: ManifestFile, bare: boolean) => {
    const entriesOf = bare ? entriesToRead : wholeEntries;
    const { counts, content } = manifest;
    const { kept, skipped } =
      counts && !pruner.keepsManifest(manifest)
        ? { kept: [], skipped: counts.addedFiles + counts.existingFiles }
        : await entriesOf(storage, table, manifest, pruner.keepsFile);
    return {
      tasks: kept.filter(({ file }) => file.content === 'data').map(taskOf),
      deleteFiles: kept.filter(({ file }) => file.content !== 'data'),
      skippedFiles: content === 'data' ? skipped : 0,
    };
  };
  const readAll = (content: ManifestFile['content'], bare: boolean) => {
    const live = manifests.filter((each) => each.content === content && mayHaveLiveFiles(each));
    return mapParallel(live, PARALLEL_READS, (manifest) => read(manifest, bare));
  };
  const deleteParts = await readAll('deletes', onlyToRead);
  // An equality delete is kept from data files by their statistics.
  const byKey = deleteParts.some((part) =>
    part.deleteFiles.some(({ file }) => file.content === 'equality-deletes'),
  );
  const parts = [...(await readAll('data', onlyToRead && !byKey)), ...deleteParts];

  const deleteFiles = parts.flatMap((part) => part.deleteFiles);
  const deletesFor = indexDeletes(table, deleteFiles);
  const tasks: ScanTask[] = [];
  for (const part of parts) {
    for (const task of part.tasks) {
      task.deletes = deletesFor(task);
      tasks.push(task);
    }
  }
  return { tasks, deleteFiles, skippedFiles: sumOf(parts, (part) => part.skippedFiles) };
}
