import { isDeepStrictEqual } from 'node:util';
import { FirnError } from '../../config/errors.js';
import { MAIN_BRANCH, type Snapshot, type SnapshotRef } from './snapshot.js';
import type { TableMetadata } from './table-metadata.js';

/** Changes to snapshots and refs. What a client can mend by trying again is a COMMIT_CONFLICT. */

export function withSnapshot(table: TableMetadata, snapshot: Snapshot): TableMetadata {
  const { snapshotId, sequenceNumber, parentSnapshotId, firstRowId, addedRows } = snapshot;
  const conflict = (why: string) =>
    new FirnError('COMMIT_CONFLICT', `Cannot add snapshot ${snapshotId}: ${why}`);
  if (table.snapshots.has(snapshotId)) throw conflict('the table already has one with that id');
  const ahead = sequenceNumber > table.lastSequenceNumber;
  if (table.formatVersion > 1 && !ahead && parentSnapshotId !== undefined) {
    throw conflict(`its sequence number ${sequenceNumber} is not past ${table.lastSequenceNumber}`);
  }
  const invalid = (why: string) =>
    new FirnError('INVALID_UPDATE', `Cannot add snapshot ${snapshotId}: ${why}`);
  if (table.formatVersion === 1 && sequenceNumber > 0n)
    throw invalid('format v1 has no sequence numbers');
  if ((firstRowId ?? 0n) < 0n || (addedRows ?? 0n) < 0n)
    throw invalid('its first-row-id or added-rows is negative');
  if (firstRowId !== undefined && addedRows === undefined)
    throw invalid('it has a first-row-id and no added-rows');
  let { nextRowId } = table;
  if (table.formatVersion >= 3) {
    if (firstRowId === undefined || addedRows === undefined) {
      const problem = `Snapshot ${snapshotId} needs first-row-id and added-rows in format v3`;
      throw new FirnError('INVALID_UPDATE', problem);
    }
    if (firstRowId < nextRowId) throw conflict(`its first-row-id is behind ${nextRowId}`);
    nextRowId = firstRowId + addedRows;
  }
  return {
    ...table,
    snapshots: new Map(table.snapshots).set(snapshotId, snapshot),
    lastSequenceNumber: ahead ? sequenceNumber : table.lastSequenceNumber,
    nextRowId,
  };
}

export function withRef(table: TableMetadata, name: string, ref: SnapshotRef): TableMetadata {
  if (isDeepStrictEqual(table.refs.get(name), ref)) return table;
  if (name === MAIN_BRANCH && ref.type !== 'branch') {
    throw new FirnError('INVALID_UPDATE', 'Cannot set main to a tag, it must be a branch');
  }
  if (!table.snapshots.has(ref.snapshotId)) {
    const problem = `Cannot set ${name} to unknown snapshot: ${ref.snapshotId}`;
    throw new FirnError('INVALID_UPDATE', problem);
  }
  return { ...table, refs: new Map(table.refs).set(name, ref) };
}

export function withoutRef(table: TableMetadata, name: string): TableMetadata {
  const refs = new Map(table.refs);
  return refs.delete(name) ? { ...table, refs } : table;
}

export function withoutSnapshots(table: TableMetadata, ids: readonly bigint[]): TableMetadata {
  const gone = new Set(ids.filter((id) => table.snapshots.has(id)));
  if (gone.size === 0) return table;
  const stays = ({ snapshotId }: { snapshotId: bigint }) => !gone.has(snapshotId);
  const snapshots = new Map([...table.snapshots].filter(([id]) => !gone.has(id)));
  // With a gap in the log, a time inside the gap would read the snapshot before it.
  const gap = table.snapshotLog.findLastIndex(({ snapshotId }) => !snapshots.has(snapshotId));
  return {
    ...table,
    snapshots,
    snapshotLog: table.snapshotLog.slice(gap + 1),
    statistics: table.statistics.filter(stays),
    partitionStatistics: table.partitionStatistics.filter(stays),
  };
}

/** Iceberg Java would drop such a ref; its writer may not have known of it. */
export function requireRefsIntact(table: TableMetadata): void {
  for (const [name, { snapshotId, type }] of table.refs) {
    if (table.snapshots.has(snapshotId)) continue;
    const problem = `Cannot remove snapshot ${snapshotId}: the ${type} ${name} points at it`;
    throw new FirnError('COMMIT_CONFLICT', problem);
  }
}

/**
 * Logs a move of `main`. Only its last position in a commit was ever current. Times never go
 * back, and a writer's clock cannot push the log into the future.
 */
export function withLoggedHead(base: TableMetadata, table: TableMetadata, nowMs: number) {
  const snapshotId = table.refs.get(MAIN_BRANCH)?.snapshotId;
  if (snapshotId === undefined || snapshotId === base.refs.get(MAIN_BRANCH)?.snapshotId) {
    return table;
  }
  const added = base.snapshots.has(snapshotId) ? undefined : table.snapshots.get(snapshotId);
  const wanted = Math.min(added?.timestampMs ?? nowMs, nowMs + MAX_CLOCK_LEAD_MS);
  const timestampMs = Math.max(wanted, table.snapshotLog.at(-1)?.timestampMs ?? 0);
  return { ...table, snapshotLog: [...table.snapshotLog, { timestampMs, snapshotId }] };
}

/** Iceberg Java refuses a log that is a minute ahead of its own clock. */
const MAX_CLOCK_LEAD_MS = 30_000;
