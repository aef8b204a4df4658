import { FirnError } from '../../config/errors.js';
import type { PartitionSpec } from './partition-spec.js';
import { type Column, columnsById, type Schema } from './schema.js';
import { MAIN_BRANCH, type Snapshot, type SnapshotRef } from './snapshot.js';
import type { SortOrder } from './sort-order.js';
import type { EncryptionKey, PartitionStatisticsFile, StatisticsFile } from './statistics.js';
import { resultType } from './transforms.js';
import { isPrimitive, type PrimitiveType } from './types.js';

export type FormatVersion = 1 | 2 | 3;
export type Properties = Readonly<Record<string, string>>;

/** One model for every format version. The current snapshot is the head of the `main` branch. */
export interface TableMetadata {
  readonly formatVersion: FormatVersion;
  /** Empty for a format v1 table that was never given one. */
  readonly tableUuid: string;
  readonly location: string;
  readonly lastSequenceNumber: bigint;
  readonly lastUpdatedMs: number;
  readonly lastColumnId: number;
  readonly schemas: readonly Schema[];
  readonly currentSchemaId: number;
  readonly partitionSpecs: readonly PartitionSpec[];
  readonly defaultSpecId: number;
  readonly lastPartitionId: number;
  readonly sortOrders: readonly SortOrder[];
  readonly defaultSortOrderId: number;
  readonly properties: Properties;
  /** In the order they were added. */
  readonly snapshots: ReadonlyMap<bigint, Snapshot>;
  readonly refs: ReadonlyMap<string, SnapshotRef>;
  readonly snapshotLog: readonly { readonly timestampMs: number; readonly snapshotId: bigint }[];
  readonly metadataLog: readonly { readonly timestampMs: number; readonly metadataFile: string }[];
  readonly statistics: readonly StatisticsFile[];
  readonly partitionStatistics: readonly PartitionStatisticsFile[];
  /** 0 below format v3. */
  readonly nextRowId: bigint;
  readonly encryptionKeys: readonly EncryptionKey[];
}

function present<T>(member: T | undefined, what: string): T {
  if (member !== undefined) return member;
  throw new FirnError('INVALID_METADATA', `The table's metadata has no ${what}`);
}

export function schemaById(table: TableMetadata, id: number): Schema {
  const schema = table.schemas.find(({ schemaId }) => schemaId === id);
  return present(schema, `schema ${id}`);
}

export function specById(table: TableMetadata, id: number): PartitionSpec {
  const spec = table.partitionSpecs.find(({ specId }) => specId === id);
  return present(spec, `partition spec ${id}`);
}

export const currentSchema = (table: TableMetadata) => schemaById(table, table.currentSchemaId);

export const defaultSpec = (table: TableMetadata) => specById(table, table.defaultSpecId);

export function defaultSortOrder(table: TableMetadata): SortOrder {
  const order = table.sortOrders.find(({ orderId }) => orderId === table.defaultSortOrderId);
  return present(order, `sort order ${table.defaultSortOrderId}`);
}

/** The snapshot that a branch or tag points at. */
export function headOf(table: TableMetadata, ref = MAIN_BRANCH): Snapshot | undefined {
  const id = table.refs.get(ref)?.snapshotId;
  return id === undefined ? undefined : present(table.snapshots.get(id), `snapshot ${id}`);
}

/** A snapshot and then its parents, as far as the table still has them. */
export function* ancestorsOf(table: TableMetadata, id: bigint | undefined): Generator<Snapshot> {
  // Bounded by the snapshot count, so that a parent cycle in bad metadata ends.
  for (let left = table.snapshots.size; id !== undefined && left > 0; left--) {
    const snapshot = table.snapshots.get(id);
    if (!snapshot) return;
    yield snapshot;
    id = snapshot.parentSnapshotId;
  }
}

/**
 * The table as a read with `schema` sees it, and never one to commit. Replacing a table can give a
 * field id another type, so bounds and partition values must be decoded by the schema being read.
 */
export function withSchema(table: TableMetadata, { schemaId }: Schema): TableMetadata {
  if (schemaId === table.currentSchemaId) return table;
  // `columnInAnySchema` looks from the end, and so finds a dropped column as it was by then.
  const end = table.schemas.findIndex((schema) => schema.schemaId === schemaId) + 1;
  const schemas = [...table.schemas.slice(end), ...table.schemas.slice(0, end)];
  return { ...table, schemas, currentSchemaId: schemaId };
}

/** A column as the current schema has it or, once dropped, as the newest schema that did. */
export function columnInAnySchema(table: TableMetadata, fieldId: number): Column | undefined {
  const schemas = [currentSchema(table), ...table.schemas.toReversed()];
  return schemas.map((schema) => columnsById(schema).get(fieldId)).find(Boolean);
}

/** The type of each of a spec's fields; `unknown` where no schema has the source any more. */
export function partitionTypes(table: TableMetadata, spec: PartitionSpec): PrimitiveType[] {
  return spec.fields.map(({ sourceId, transform }) => {
    const source = columnInAnySchema(table, sourceId)?.field.type;
    return resultType(transform, source && isPrimitive(source) ? source : { kind: 'unknown' });
  });
}
