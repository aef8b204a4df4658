import { type ContentFile, fileKey, partitionKey } from '../../catalog/format/content-file.js';
import { isGlobalDelete } from '../../catalog/format/delete-index.js';
import type { ManifestEntry } from '../../catalog/format/manifest.js';
import { ancestorsOf, headOf, type TableMetadata } from '../../catalog/format/table-metadata.js';
import type { Table, Warehouse } from '../../catalog/table/catalog.js';
import { addSnapshot } from '../../catalog/table/commit/add-snapshot.js';
import type { Step } from '../../catalog/table/commit/step.js';
import { commitStep } from '../../catalog/table/commit/transaction.js';
import { listingsByPath } from '../../catalog/table/scan/listings.js';
import type { DataContext } from '../../catalog/table/scan/open-scan.js';
import { planScan, type ScanPlan, type ScanTask } from '../../catalog/table/scan/plan-scan.js';
import { discardFiles } from '../../catalog/table/write/discard-files.js';
import { required } from '../../config/errors.js';
import { carryDeletes } from './carry-deletes.js';
import { danglingDeletes } from './dangling-deletes.js';
import { asTask, type RewrittenGroup } from './rewrite-group.js';

export interface CommitOutcome {
  readonly landed: readonly RewrittenGroup[];
  /** Groups whose inputs others changed in a way that cannot be carried over. */
  readonly overtaken: readonly RewrittenGroup[];
  readonly deleteFilesRemoved: number;
  readonly deleteFilesAdded: number;
}

const isPositional = ({ file }: ManifestEntry) => file.content === 'position-deletes';
const keysOf = (entries: readonly ManifestEntry[]) =>
  new Set(entries.map(({ file }) => fileKey(file)));

/** Whether every delete that was applied to a file as read still holds. */
function keepsDeletes(read: ScanTask, now: ScanTask, sameLine: boolean): boolean {
  const current = keysOf(now.deletes);
  // A deletion vector takes over from earlier position deletes, unless the table was rolled back.
  const absorbed = sameLine && now.deletes.some(isPositional);
  return read.deletes.every(
    (entry) => current.has(fileKey(entry.file)) || (absorbed && isPositional(entry)),
  );
}

/** Each listing as it was read and as it is now. Undefined if a file's listings have changed. */
function pairListings(read: readonly ScanTask[], now: readonly ScanTask[]) {
  const paths = new Set(read.map(({ file }) => file.path));
  const live = listingsByPath(now.filter(({ file }) => paths.has(file.path)));
  const pairs: { read: ScanTask; now: ScanTask; isOnlyListing: boolean }[] = [];
  for (const [path, listings] of listingsByPath(read)) {
    const current = live.get(path);
    if (current?.length !== listings.length) return undefined;
    for (const [index, task] of listings.entries()) {
      const isOnlyListing = listings.length === 1;
      pairs.push({ read: task, now: required(current[index], 'listing'), isOnlyListing });
    }
  }
  return pairs;
}

/**
 * Compares states, not histories. Outputs keep the sequence number of the snapshot they were read
 * from, so a later equality delete reaches them just as it reaches their inputs.
 */
function rebase(read: TableMetadata, table: TableMetadata, now: ScanPlan, group: RewrittenGroup) {
  const snapshot = headOf(read);
  const readAt = snapshot?.sequenceNumber ?? 0n;
  const sameLine = [...ancestorsOf(table, headOf(table)?.snapshotId)].some(
    ({ snapshotId, parentSnapshotId }) =>
      [snapshotId, parentSnapshotId].includes(snapshot?.snapshotId),
  );
  const pairs = pairListings(group.tasks, now.tasks);
  if (!pairs) return undefined;
  const holed: { read: ScanTask; now: ScanTask }[] = [];
  for (const { read: task, now: current, isOnlyListing } of pairs) {
    if (current.sequenceNumber !== task.sequenceNumber) return undefined;
    if (current.file.firstRowId !== task.file.firstRowId) return undefined;
    if (!keepsDeletes(task, current, sameLine)) return undefined;
    const known = keysOf(task.deletes);
    const fresh = current.deletes.filter(({ file }) => !known.has(fileKey(file)));
    if (fresh.some((entry) => !isPositional(entry) && entry.sequenceNumber <= readAt))
      return undefined;
    if (!fresh.some(isPositional)) continue;
    if (!isOnlyListing) return undefined;
    holed.push({ read: task, now: current });
  }
  // Rows that move to another partition would leave one delete's reach and enter another's.
  const places = new Set(
    [...group.tasks.map(({ file }) => file), ...group.outputs].map(partitionKey),
  );
  const inTheWay = ({ file, sequenceNumber }: ManifestEntry) =>
    file.content === 'equality-deletes' &&
    sequenceNumber > readAt &&
    !isGlobalDelete(table, file) &&
    places.has(partitionKey(file));
  if (places.size > 1 && now.deleteFiles.some(inTheWay)) return undefined;
  return table.formatVersion === read.formatVersion ? holed : undefined;
}

/** A position delete that is older than a file's path cannot name it, whatever its bounds say. */
function withoutOlderPositions(task: ScanTask): ScanTask {
  const isOlder = (entry: ManifestEntry) =>
    isPositional(entry) && entry.sequenceNumber <= task.sequenceNumber;
  return { ...task, deletes: task.deletes.filter((entry) => !isOlder(entry)) };
}

/**
 * Replaces the groups' files in one snapshot, holding other writers off while it rebases.
 * `ownPaths` are all files written from `read`, whichever commit brings them in.
 */
export async function commitRewrites(
  context: Warehouse & DataContext & { signal: AbortSignal },
  read: Table,
  groups: readonly RewrittenGroup[],
  ownPaths: ReadonlySet<string>,
): Promise<CommitOutcome> {
  const { storage, signal } = context;
  const dataSequenceNumber = headOf(read.metadata)?.sequenceNumber;
  let outcome: CommitOutcome = {
    landed: [],
    overtaken: [],
    deleteFilesRemoved: 0,
    deleteFilesAdded: 0,
  };

  const step: Step = async (attempt) => {
    const { table } = attempt;
    const now = await planScan(storage, table, headOf(table));
    const landed: RewrittenGroup[] = [];
    const carried: ContentFile[] = [];
    for (const group of groups) {
      const holed = rebase(read.metadata, table, now, group);
      if (holed) landed.push(group);
      if (!holed?.length) continue;
      const files = await carryDeletes(context, read.metadata, holed, group.outputs);
      for (const { path } of files) attempt.own(path);
      carried.push(...files);
    }
    const outputs = landed.flatMap((group) => group.outputs);
    const replaced = keysOf(landed.flatMap((group) => group.tasks));
    const remaining = [
      ...now.tasks
        .filter(({ file }) => !replaced.has(fileKey(file)))
        .map((task) => (ownPaths.has(task.file.path) ? withoutOlderPositions(task) : task)),
      ...outputs.map((file) => asTask(file, dataSequenceNumber)),
    ];
    const dangling = keysOf(danglingDeletes(table, remaining, now.deleteFiles));
    const overtaken = groups.filter((group) => !landed.includes(group));
    outcome = {
      landed,
      overtaken,
      deleteFilesRemoved: dangling.size,
      deleteFilesAdded: carried.length,
    };
    if (replaced.size + dangling.size === 0) return [];
    const removes = (file: ContentFile) =>
      replaced.has(fileKey(file)) || dangling.has(fileKey(file));
    const added = [...outputs, ...carried];
    return addSnapshot(attempt, { operation: 'replace', added, removes, dataSequenceNumber });
  };

  const written = groups.flatMap((group) => group.outputs);
  await commitStep(context, read, step, { written, signal, hold: true });
  const unused = outcome.overtaken.flatMap((group) => group.outputs.map(({ path }) => path));
  await discardFiles(storage, unused);
  return outcome;
}
