import { FirnError } from '../../config/errors.js';
import { isInFuture } from './future-times.js';
import type { Schema } from './schema.js';
import type { Snapshot } from './snapshot.js';
import { MAIN_BRANCH } from './snapshot.js';
import {
  currentSchema,
  headOf,
  schemaById,
  type TableMetadata,
  withSchema,
} from './table-metadata.js';
import { parseValueText, valueText } from './value-text.js';
import { floorDivide } from './values.js';

/** Which version of a table to read. `ref` is a branch or a tag. */
export type AsOf = Readonly<{ snapshotId: bigint } | { timestampMs: number } | { ref: string }>;

export interface TableVersion {
  /** Undefined for a table with no snapshot yet. */
  readonly snapshot: Snapshot | undefined;
  readonly schema: Schema;
  /** What to plan and read this version with. */
  readonly metadata: TableMetadata;
}

/** Reads a snapshot id, or else the name of a tag or branch. */
export function parseVersion(text: string): AsOf {
  return /^-?\d+$/.test(text) ? { snapshotId: BigInt(text) } : { ref: text };
}

/** Reads an ISO 8601 date or time. Without an offset it is in UTC. */
export function parseTime(text: string): AsOf {
  const micros = parseValueText({ kind: 'timestamptz' }, text.trim());
  if (typeof micros === 'bigint') return { timestampMs: Number(floorDivide(micros, 1000n)) };
  const problem = `"${text}" is not a time: write one like 2026-01-31 12:00:00, which is in UTC`;
  throw new FirnError('INVALID_ARGUMENT', problem);
}

const timeText = (ms: number) =>
  valueText({ kind: 'timestamp' }, BigInt(ms) * 1000n).replace(/000$/, 'Z');

/** The log need not be sorted. Among equal times the later entry wins. */
function currentAt(table: TableMetadata, timestampMs: number, tableName: string): bigint {
  const log = table.snapshotLog.toSorted((a, b) => a.timestampMs - b.timestampMs);
  const entry = log.findLast((each) => each.timestampMs <= timestampMs);
  const next = log.find((each) => each.timestampMs > timestampMs);
  if (
    entry &&
    next &&
    timestampMs > entry.timestampMs &&
    isInFuture(next.timestampMs, Date.now())
  ) {
    const dated = `its snapshot ${next.snapshotId} is dated ${timeText(next.timestampMs)}, by a wrong clock`;
    const problem = `Cannot tell what ${tableName} held at ${timeText(timestampMs)}: ${dated}`;
    throw new FirnError('SNAPSHOT_NOT_FOUND', `${problem}. The next commit corrects that`);
  }
  if (entry) return entry.snapshotId;
  const start = log[0] ? `: its history starts at ${timeText(log[0].timestampMs)}` : '';
  const problem = `Table ${tableName} has no snapshot as of ${timeText(timestampMs)}${start}`;
  throw new FirnError('SNAPSHOT_NOT_FOUND', problem);
}

/** A branch is read with the table's schema; an id, a time or a tag with the snapshot's. */
export function versionOf(table: TableMetadata, tableName: string, asOf?: AsOf): TableVersion {
  const at = asOf ?? { ref: MAIN_BRANCH };
  let snapshotId: bigint;
  if ('ref' in at) {
    const ref = table.refs.get(at.ref);
    if (ref?.type === 'branch' || at.ref === MAIN_BRANCH) {
      return { snapshot: headOf(table, at.ref), schema: currentSchema(table), metadata: table };
    }
    if (!ref) {
      throw new FirnError(
        'SNAPSHOT_NOT_FOUND',
        `Table ${tableName} has no tag or branch ${at.ref}`,
      );
    }
    snapshotId = ref.snapshotId;
  } else if ('snapshotId' in at) {
    // A name may be all digits too.
    const ref = String(at.snapshotId);
    if (!table.snapshots.has(at.snapshotId) && table.refs.has(ref)) {
      return versionOf(table, tableName, { ref });
    }
    snapshotId = at.snapshotId;
  } else {
    snapshotId = currentAt(table, at.timestampMs, tableName);
  }
  const snapshot = table.snapshots.get(snapshotId);
  if (!snapshot) {
    throw new FirnError('SNAPSHOT_NOT_FOUND', `Table ${tableName} has no snapshot ${snapshotId}`);
  }
  const schema = schemaById(table, snapshot.schemaId ?? table.currentSchemaId);
  return { snapshot, schema, metadata: withSchema(table, schema) };
}
