import type { TableMetadata } from './table-metadata.js';

/** Iceberg Java allows clocks to differ by this much. A time further ahead is a wrong clock's. */
export const CLOCK_SKEW_MS = 60_000;

export const isInFuture = (timeMs: number, nowMs: number) => timeMs > nowMs + CLOCK_SKEW_MS;

/**
 * Brings the logs' times that a wrong clock left in the future back to now, which is the latest
 * that they can have been. Snapshots keep theirs: if it is this clock that is wrong, and behind,
 * retention would take them for old.
 */
export function withoutFutureTimes(table: TableMetadata, nowMs: number): TableMetadata {
  const { lastUpdatedMs, snapshotLog, metadataLog } = table;
  const isAhead = ({ timestampMs }: { timestampMs: number }) => isInFuture(timestampMs, nowMs);
  if (!isInFuture(lastUpdatedMs, nowMs) && !snapshotLog.some(isAhead)) return table;
  const limited = <Entry extends { timestampMs: number }>(entry: Entry) => ({
    ...entry,
    timestampMs: Math.min(entry.timestampMs, nowMs),
  });
  return {
    ...table,
    lastUpdatedMs: Math.min(lastUpdatedMs, nowMs),
    snapshotLog: snapshotLog.map(limited),
    metadataLog: metadataLog.map(limited),
  };
}
