import { parseColumns } from '../../catalog/format/column-syntax.js';
import { newTableMetadata } from '../../catalog/format/new-table.js';
import type { PartitionField } from '../../catalog/format/partition-spec.js';
import type { SnapshotRef } from '../../catalog/format/snapshot.js';
import type { SortField } from '../../catalog/format/sort-order.js';
import { currentSchema, type TableMetadata } from '../../catalog/format/table-metadata.js';
import { parseTransform } from '../../catalog/format/transforms.js';
import type { Field } from '../../catalog/format/types.js';
import { LAST_ADDED, type TableUpdate } from '../../catalog/format/updates.js';
import { defineTable } from '../../catalog/table/table-definition.js';

/** A change to `soundTable`. */
export interface Change {
  readonly fields?: readonly Field[];
  readonly partitioning?: readonly PartitionField[];
  readonly sorting?: readonly SortField[];
  readonly ref?: SnapshotRef;
}

const FIELDS = parseColumns('id long, ts timestamp, kind string, items list<struct<price int>>');
const SNAPSHOT = { snapshotId: 1n, sequenceNumber: 0n, timestampMs: 1, manifestList: 'list' };

/** Partitioned by `bucket(4, id)`, `day(ts)` and `kind`. */
export function soundTable(): TableMetadata {
  const definition = defineTable(
    { schemaId: 0, fields: FIELDS, identifierFieldIds: [] },
    { partitionBy: ['bucket(4, id), day(ts), kind'], properties: { 'format-version': '3' } },
  );
  const tableUuid = '00000000-0000-4000-8000-000000000000';
  const table = newTableMetadata(definition, { tableUuid, location: 'file:///t', nowMs: 1 });
  return { ...table, snapshots: new Map([[1n, SNAPSHOT]]) };
}

export function updatesFor({ fields, partitioning, sorting, ref }: Change): TableUpdate[] {
  const updates: TableUpdate[] = [];
  if (fields) {
    updates.push(
      { action: 'add-schema', schema: { schemaId: 1, fields, identifierFieldIds: [] } },
      { action: 'set-current-schema', schemaId: LAST_ADDED },
    );
  }
  if (partitioning) {
    updates.push(
      { action: 'add-spec', spec: { specId: 1, fields: partitioning } },
      { action: 'set-default-spec', specId: LAST_ADDED },
    );
  }
  if (sorting) {
    updates.push(
      { action: 'add-sort-order', sortOrder: { orderId: 1, fields: sorting } },
      { action: 'set-default-sort-order', sortOrderId: LAST_ADDED },
    );
  }
  return ref ? [...updates, { action: 'set-snapshot-ref', refName: 'r', ...ref }] : updates;
}

/** The table as a catalog that checks nothing would store it. */
export function unchecked(table: TableMetadata, change: Change): TableMetadata {
  const { fields = currentSchema(table).fields, partitioning, sorting, ref } = change;
  return {
    ...table,
    schemas: [...table.schemas, { schemaId: 1, fields, identifierFieldIds: [] }],
    currentSchemaId: 1,
    lastColumnId: 100,
    partitionSpecs: [...table.partitionSpecs, { specId: 1, fields: partitioning ?? [] }],
    defaultSpecId: partitioning ? 1 : 0,
    sortOrders: [...table.sortOrders, ...(sorting ? [{ orderId: 1, fields: sorting }] : [])],
    defaultSortOrderId: sorting ? 1 : 0,
    refs: ref ? new Map([['r', ref]]) : table.refs,
  };
}

export const withColumn = (text: string, more: Partial<Field> = {}, fields = FIELDS) => [
  ...fields,
  ...parseColumns(text).map((field) => ({ ...field, id: 100, ...more })),
];

const edited = (id: number, edit: Partial<Field>) =>
  FIELDS.map((field) => (field.id === id ? { ...field, ...edit } : field));

const partitionBy = (sourceId: number, transform: string, name = 'p', fieldId = 1003) => [
  { sourceId, fieldId, name, transform: parseTransform(transform) },
];

const sortBy = (sourceId: number, transform: string): SortField[] => [
  { sourceId, transform: parseTransform(transform), direction: 'asc', nullOrder: 'nulls-first' },
];

/** What each change does, the change, and a part of Firn's refusal. */
export const UNLOADABLE: readonly (readonly [string, Change, string])[] = [
  ['a column named like a partition field', { fields: withColumn('ts_day date') }, 'ts_day'],
  [
    'a column named like a field of an old spec',
    { fields: withColumn('ts_day date'), partitioning: [] },
    'ts_day',
  ],
  [
    'a column with the former name of a partition column',
    { fields: withColumn('kind int', {}, edited(3, { name: 'sort' })) },
    'Cannot name a column kind',
  ],
  [
    "a partition field with a nested column's short name",
    { partitioning: partitionBy(1, 'identity', 'items.price') },
    'items.price',
  ],
  [
    'a partition field id with a second meaning',
    { partitioning: partitionBy(1, 'identity', 'p', 1001) },
    'id 1001',
  ],
  ['no buckets', { partitioning: partitionBy(1, 'bucket[0]') }, 'needs a size'],
  ['an unknown transform of a list', { partitioning: partitionBy(4, 'zigzag') }, 'items'],
  ['a void sort field of no column', { sorting: sortBy(77, 'void') }, 'source column 77'],
  [
    'a type that an old spec cannot bucket',
    { fields: edited(1, { type: { kind: 'double' } }), partitioning: [] },
    'does not apply to id',
  ],
  ['a required unknown', { fields: withColumn('x unknown not null') }, 'cannot be required'],
  ['a default of NaN', { fields: withColumn('x double default NaN') }, 'no such number'],
  ['an infinite default', { fields: withColumn('x float default 1e39') }, 'no such number'],
  [
    'a default of a list',
    { fields: withColumn('x list<int>', { writeDefault: [1] }, []), partitioning: [] },
    'only a primitive',
  ],
  [
    'an unknown edge algorithm',
    { fields: withColumn('x geography(srid:4326,flat)') },
    'edge algorithm',
  ],
  [
    'a tag that keeps snapshots',
    { ref: { type: 'tag', snapshotId: 1n, minSnapshotsToKeep: 2 } },
    'The tag r cannot',
  ],
  ['a ref of no age', { ref: { type: 'tag', snapshotId: 1n, maxRefAgeMs: 0n } }, 'above 0'],
  [
    'a branch whose snapshots have no age',
    { ref: { type: 'branch', snapshotId: 1n, maxSnapshotAgeMs: 0n } },
    'above 0',
  ],
];

/** Defaults that Firn reads and Iceberg Java does not, with the form that both do. */
export const LOOSE_DEFAULTS = [
  ['timestamp', '2024-01-02', '2024-01-02T00:00:00.000000'],
  ['timestamp', '2024-01-02 03:04:05', '2024-01-02T03:04:05.000000'],
  ['timestamptz', '2024-01-02T03:00:00+02:00', '2024-01-02T01:00:00.000000+00:00'],
  ['decimal(9, 2)', '1.5', '1.50'],
  ['decimal(9, 2)', 2, '2.00'],
  ['int', '7', 7],
  ['double', '1.5', 1.5],
  ['boolean', 'true', true],
  ['string', 7, '7'],
  ['uuid', 'f79c3e09677c4bbda4793f349cb785e7', 'f79c3e09-677c-4bbd-a479-3f349cb785e7'],
] as const;

const MAPPING = 'schema.name-mapping.default';

/** Properties with which Iceberg Java cannot read or alter a table, and a part of Firn's refusal. */
export const FAULTY_PROPERTIES = [
  ['write.metadata.metrics.column.nothing', 'none', 'names no column'],
  ['commit.retry.num-retries', 'many', 'not a whole number'],
  ['commit.retry.max-wait-ms', '3000000000', 'not a whole number'],
  [MAPPING, 'id', 'is not JSON'],
  [MAPPING, '{}', MAPPING],
  [MAPPING, '[{"field-id":1,"names":["a"]},{"field-id":1,"names":["b"]}]', 'field 1 twice'],
  [MAPPING, '[{"field-id":1,"names":["a"]},{"field-id":2,"names":["a"]}]', 'field a twice'],
] as const;
