import { randomBytes, randomUUID } from 'node:crypto';
import { FirnError } from '../../../config/errors.js';
import type { ContentFile } from '../../format/content-file.js';
import { isInFuture } from '../../format/future-times.js';
import { encodeManifestList, type ManifestFile } from '../../format/manifest-list.js';
import type { ManifestEntry } from '../../format/manifest.js';
import { summarize } from '../../format/snapshot-summary.js';
import { MAIN_BRANCH, type Operation, type Snapshot } from '../../format/snapshot.js';
import { ancestorsOf, headOf, type TableMetadata } from '../../format/table-metadata.js';
import type { TableUpdate } from '../../format/updates.js';
import { readManifestList } from '../manifests.js';
import { SnapshotManifests } from './snapshot-manifests.js';
import type { Attempt } from './step.js';

export interface SnapshotOptions {
  /** A branch that does not exist yet starts from `main`. */
  readonly branch?: string;
  /** Extra entries for the snapshot's summary. */
  readonly summary?: Readonly<Record<string, string>>;
}

export interface SnapshotChange extends SnapshotOptions {
  readonly operation: Operation;
  readonly added: readonly ContentFile[];
  readonly removes?: (file: ContentFile) => boolean;
  /** For added data files that hold older rows, so that the deletes since then still apply. */
  readonly dataSequenceNumber?: bigint;
}

/** The snapshot that a write to `branch` builds on. */
export function parentOf(
  { table, tableName }: Pick<Attempt, 'table' | 'tableName'>,
  branch = MAIN_BRANCH,
) {
  if (table.refs.get(branch)?.type === 'tag') {
    throw new FirnError('INVALID_ARGUMENT', `${branch} of ${tableName} is a tag, not a branch`);
  }
  return headOf(table, branch) ?? headOf(table);
}

/** Format v3 gives each new data manifest a range of row ids. Returns the first id left free. */
function assignRowIds(manifests: ManifestFile[], firstRowId: bigint): bigint {
  let next = firstRowId;
  for (const [index, manifest] of manifests.entries()) {
    if (manifest.content !== 'data' || manifest.firstRowId !== undefined) continue;
    manifests[index] = { ...manifest, firstRowId: next };
    next += BigInt((manifest.counts?.addedRows ?? 0) + (manifest.counts?.existingRows ?? 0));
  }
  return next;
}

/**
 * A `replace` changes no row, so the statistics from before it still hold. Engines look for them
 * on the snapshot that they read, and they would expire with the old one.
 */
function carriedStatistics(table: TableMetadata, snapshot: Snapshot): TableUpdate[] {
  if (snapshot.summary?.operation !== 'replace' || table.statistics.length === 0) return [];
  for (const { snapshotId, summary } of ancestorsOf(table, snapshot.parentSnapshotId)) {
    const file = table.statistics.find((each) => each.snapshotId === snapshotId);
    if (file)
      return [
        { action: 'set-statistics', statistics: { ...file, snapshotId: snapshot.snapshotId } },
      ];
    if (summary?.operation !== 'replace') break;
  }
  return [];
}

/** Times do not go back between writers whose clocks differ a little. A wrong clock is not followed. */
function nextTimestampMs({ lastUpdatedMs }: TableMetadata): number {
  const nowMs = Date.now();
  return isInFuture(lastUpdatedMs, nowMs) ? nowMs : Math.max(nowMs, lastUpdatedMs);
}

/** Lets `build` make the manifests of a new head for a branch, and returns the updates. */
export async function commitManifests(
  attempt: Attempt,
  { branch = MAIN_BRANCH, summary }: SnapshotOptions,
  build: (
    writer: SnapshotManifests,
    parent: { snapshot?: Snapshot; manifests: readonly ManifestFile[] },
    identity: Pick<Snapshot, 'snapshotId' | 'sequenceNumber'>,
  ) => Promise<{ manifests: ManifestFile[]; summary: Record<string, string> }>,
): Promise<TableUpdate[]> {
  const { table, storage } = attempt;
  const parent = parentOf(attempt, branch);
  const identity = {
    snapshotId: randomBytes(8).readBigUInt64BE() >> 1n,
    parentSnapshotId: parent?.snapshotId,
    sequenceNumber: table.formatVersion === 1 ? 0n : table.lastSequenceNumber + 1n,
    firstRowId: table.formatVersion >= 3 ? table.nextRowId : undefined,
  };
  const inherited = parent ? await readManifestList(storage, parent) : [];
  const writer = new SnapshotManifests(attempt, identity);
  const built = await build(writer, { snapshot: parent, manifests: inherited }, identity);

  const { snapshotId, firstRowId } = identity;
  const addedRows =
    firstRowId === undefined ? undefined : assignRowIds(built.manifests, firstRowId) - firstRowId;
  const snapshot: Snapshot = {
    ...identity,
    addedRows,
    timestampMs: nextTimestampMs(table),
    schemaId: table.currentSchemaId,
    summary: { ...built.summary, ...summary, 'engine-name': 'firn' },
    manifestList: await attempt.writeMetadataFile(
      `snap-${snapshotId}-${randomUUID()}.avro`,
      encodeManifestList(table.formatVersion, identity, built.manifests),
    ),
  };
  return [
    { action: 'add-snapshot', snapshot },
    {
      action: 'set-snapshot-ref',
      refName: branch,
      ...table.refs.get(branch),
      type: 'branch',
      snapshotId,
    },
    ...carriedStatistics(table, snapshot),
  ];
}

/** The one way in which files join and leave a table. It checks nothing: that is the step's job. */
export function addSnapshot(attempt: Attempt, change: SnapshotChange): Promise<TableUpdate[]> {
  return commitManifests(
    attempt,
    change,
    async (writer, parent, { snapshotId, sequenceNumber }) => {
      const entries = change.added.map((file): ManifestEntry => ({
        status: 'added',
        snapshotId,
        sequenceNumber:
          file.content === 'data' ? (change.dataSequenceNumber ?? sequenceNumber) : sequenceNumber,
        fileSequenceNumber: sequenceNumber,
        file,
      }));
      const fresh = await writer.write(entries);
      const { rewritten, kept, removed } = await writer.carry(parent.manifests, change.removes);
      return {
        manifests: [...fresh, ...rewritten, ...(await writer.merge(kept))],
        summary: {
          operation: change.operation,
          ...summarize(parent.snapshot, change.added, removed),
        },
      };
    },
  );
}
