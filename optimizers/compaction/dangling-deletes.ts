import { partitionKey } from '../../catalog/format/content-file.js';
import { isGlobalDelete } from '../../catalog/format/delete-index.js';
import { keysMayMeet } from '../../catalog/format/equality-reach.js';
import type { ManifestEntry } from '../../catalog/format/manifest.js';
import type { TableMetadata } from '../../catalog/format/table-metadata.js';
import type { ScanTask } from '../../catalog/table/scan/plan-scan.js';
import { groupBy } from '../../config/collections.js';

/**
 * The delete files that apply to none of `tasks`, which are all the data files of a snapshot.
 * Some readers let an equality delete reach files of other specs, so those keep it too.
 */
export function danglingDeletes(
  table: TableMetadata,
  tasks: readonly ScanTask[],
  deleteFiles: readonly ManifestEntry[],
): ManifestEntry[] {
  if (deleteFiles.length === 0) return [];
  const used = new Set(tasks.flatMap(({ deletes }) => deletes));
  const byPartition = groupBy(tasks, ({ file }) => partitionKey(file));
  const bySpec = [...groupBy(tasks, ({ file }) => file.specId)];
  const mayMeet = keysMayMeet(table);
  const mayReachByKey = ({ file, sequenceNumber }: ManifestEntry) => {
    const reached = bySpec.filter(([id]) => isGlobalDelete(table, file) || id !== file.specId);
    const scopes = [byPartition.get(partitionKey(file)) ?? [], ...reached.map(([, some]) => some)];
    return scopes.some((scope) =>
      scope.some((task) => task.sequenceNumber < sequenceNumber && mayMeet(file, task.file)),
    );
  };
  return deleteFiles.filter(
    (entry) =>
      !used.has(entry) && !(entry.file.content === 'equality-deletes' && mayReachByKey(entry)),
  );
}
