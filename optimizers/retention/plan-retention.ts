import { MAIN_BRANCH, type Snapshot } from '../../catalog/format/snapshot.js';
import { columnsById, type Schema } from '../../catalog/format/schema.js';
import {
  ancestorsOf,
  currentSchema,
  type TableMetadata,
} from '../../catalog/format/table-metadata.js';
import { countProperty } from '../../catalog/format/table-properties.js';
import { parseDuration } from '../../config/units.js';
import type { OptimizerOptions } from '../option-list.js';

export interface Expiry {
  readonly refs: readonly string[];
  readonly snapshots: readonly Snapshot[];
  /** When age alone will next expire something. */
  readonly nextAtMs?: number;
}

const FIVE_DAYS_MS = parseDuration('5d');

/** The streaming writers whose position a snapshot records. */
function writersOf({ summary = {} }: Snapshot): string[] {
  const { 'flink.job-id': job, 'flink.operator-id': operator } = summary;
  const { 'spark.sql.streaming.queryId': query } = summary;
  return [
    ...(job === undefined ? [] : [`flink ${job} ${operator}`]),
    ...(query === undefined ? [] : [`spark ${query}`]),
    ...Object.keys(summary).filter((key) => key.startsWith('kafka.connect.offsets')),
  ];
}

/**
 * A streaming writer that restarts finds its last commit by walking parents from the head, and
 * repeats a batch if it finds none. So the whole way there must stay.
 */
function checkpointDepth(line: readonly Snapshot[], isYoung: (snapshot: Snapshot) => boolean) {
  const seen = new Set<string>();
  let depth = 0;
  for (const [index, snapshot] of line.entries()) {
    const writers = writersOf(snapshot).filter((writer) => !seen.has(writer));
    for (const writer of writers) seen.add(writer);
    if (writers.length > 0 && isYoung(snapshot)) depth = index + 1;
  }
  return depth;
}

/** A ref's own retention wins over the options, and those over the table's properties. */
export function planExpiry(
  table: TableMetadata,
  options: OptimizerOptions<'retention'>,
  nowMs: number,
): Expiry {
  const setting = (key: string, fallback: number) =>
    countProperty(table, `history.expire.${key}`, fallback);
  const maxAgeMs = options.olderThan
    ? parseDuration(options.olderThan)
    : setting('max-snapshot-age-ms', FIVE_DAYS_MS);
  const minCount = options.keep ?? setting('min-snapshots-to-keep', 1);
  const checkpointAgeMs = parseDuration(options.keepCheckpoints ?? '7d');
  let nextAtMs = Infinity;
  const isYoung = (snapshot: Snapshot | undefined, ageMs: number | bigint) => {
    const endMs = (snapshot?.timestampMs ?? Infinity) + Number(ageMs);
    if (endMs > nowMs) nextAtMs = Math.min(nextAtMs, endMs);
    return endMs > nowMs;
  };

  const refs: string[] = [];
  const [kept, onBranch] = [new Set<Snapshot>(), new Set<Snapshot>()];
  for (const [name, ref] of table.refs) {
    const line = [...ancestorsOf(table, ref.snapshotId)];
    const refAgeMs = ref.maxRefAgeMs ?? setting('max-ref-age-ms', Infinity);
    if (name !== MAIN_BRANCH && !isYoung(line[0], refAgeMs)) {
      refs.push(name);
      continue;
    }
    const own = ref.type === 'tag' ? line.slice(0, 1) : line;
    const depth = checkpointDepth(own, (snapshot) => isYoung(snapshot, checkpointAgeMs));
    const least = Math.max(1, depth, ref.minSnapshotsToKeep ?? minCount);
    for (const [index, snapshot] of own.entries()) {
      onBranch.add(snapshot);
      if (index < least || isYoung(snapshot, ref.maxSnapshotAgeMs ?? maxAgeMs)) kept.add(snapshot);
    }
  }
  // The rest are staged, or were rolled back: they stay until they reach the age limit.
  const snapshots = [...table.snapshots.values()].filter(
    (snapshot) => !kept.has(snapshot) && (onBranch.has(snapshot) || !isYoung(snapshot, maxAgeMs)),
  );
  return { refs, snapshots, nextAtMs: Number.isSafeInteger(nextAtMs) ? nextAtMs : undefined };
}

/** The schemas and specs that nothing needs once only `kept` snapshots are left. */
export function unusedLayouts(
  table: TableMetadata,
  kept: readonly Snapshot[],
  used: { specIds: ReadonlySet<number>; equalityIds: ReadonlySet<number> },
) {
  const specs = table.partitionSpecs.filter(
    ({ specId }) => specId === table.defaultSpecId || used.specIds.has(specId),
  );
  const schemaIds = new Set([table.currentSchemaId, ...kept.map(({ schemaId }) => schemaId)]);
  // Partition values and equality deletes are typed by their columns, even by dropped ones.
  const sources = [...specs, ...table.sortOrders].flatMap(({ fields }) =>
    fields.map((f) => f.sourceId),
  );
  const has = (schema: Schema, id: number) => columnsById(schema).has(id);
  for (const id of [...sources, ...used.equalityIds]) {
    if (has(currentSchema(table), id)) continue;
    schemaIds.add(table.schemas.findLast((schema) => has(schema, id))?.schemaId);
  }
  // Ids are given out as the highest plus one, so removing the highest would have it used twice.
  const unused = (all: number[], isUsed: (id: number) => boolean) =>
    all.filter((id) => !isUsed(id) && id < Math.max(...all));
  return {
    schemaIds: unused(
      table.schemas.map(({ schemaId }) => schemaId),
      (id) => schemaIds.has(id),
    ),
    specIds: unused(
      table.partitionSpecs.map(({ specId }) => specId),
      (id) => specs.some((s) => s.specId === id),
    ),
  };
}
