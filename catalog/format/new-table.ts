import { FirnError } from '../../config/errors.js';
import { applyUpdates, withoutKeys } from './apply-updates.js';
import { FIRST_PARTITION_FIELD_ID, type PartitionSpec } from './partition-spec.js';
import { requireValidSchema } from './schema-rules.js';
import { renumberFields, type Schema } from './schema.js';
import { type SortOrder, UNSORTED } from './sort-order.js';
import {
  currentSchema,
  defaultSortOrder,
  defaultSpec,
  type TableMetadata,
} from './table-metadata.js';
import { countProperty } from './table-properties.js';
import { LAST_ADDED, type TableDefinition, type TableUpdate } from './updates.js';

/** These describe a table's state, which its metadata holds elsewhere. */
const RESERVED_PROPERTIES = [
  'format-version',
  'uuid',
  'snapshot-count',
  'current-snapshot-id',
  'current-snapshot-summary',
  'current-snapshot-timestamp-ms',
  'current-schema',
  'default-partition-spec',
  'default-sort-order',
];

type Identity = Pick<TableMetadata, 'tableUuid' | 'location' | 'properties'>;

function updatesFor(
  { tableUuid, location, properties }: Identity,
  formatVersion: number,
  [schema, spec, sortOrder]: readonly [Schema, PartitionSpec, SortOrder],
): TableUpdate[] {
  return [
    { action: 'assign-uuid', uuid: tableUuid },
    { action: 'upgrade-format-version', formatVersion },
    { action: 'add-schema', schema },
    { action: 'set-current-schema', schemaId: LAST_ADDED },
    { action: 'add-spec', spec },
    { action: 'set-default-spec', specId: LAST_ADDED },
    { action: 'add-sort-order', sortOrder },
    { action: 'set-default-sort-order', sortOrderId: LAST_ADDED },
    { action: 'set-location', location },
    { action: 'set-properties', updates: properties },
  ];
}

/** The updates that, under `assert-create`, make a staged table. */
export function creationUpdates(table: TableMetadata): TableUpdate[] {
  const layout = [currentSchema(table), defaultSpec(table), defaultSortOrder(table)] as const;
  return updatesFor(table, table.formatVersion, layout);
}

/** Numbers every field afresh, and has the spec, the order and the identifiers follow. */
export function newTableMetadata(
  definition: TableDefinition,
  { tableUuid, location, nowMs }: { tableUuid: string; location: string; nowMs: number },
): TableMetadata {
  const { partitionSpec, sortOrder = UNSORTED, properties: given = {} } = definition;
  requireValidSchema(definition.schema, 3);
  const { fields, idOf } = renumberFields(definition.schema.fields);
  const follow = (id: number) => {
    const renumbered = idOf.get(id);
    if (renumbered !== undefined) return renumbered;
    throw new FirnError('INVALID_SCHEMA', `Cannot find source column ${id} in the schema`);
  };
  const identifierFieldIds = definition.schema.identifierFieldIds.map(follow);
  const partitionFields = (partitionSpec?.fields ?? []).map((field, index) => ({
    ...field,
    sourceId: follow(field.sourceId),
    fieldId: FIRST_PARTITION_FIELD_ID + index,
  }));
  const sortFields = sortOrder.fields.map((field) => ({
    ...field,
    sourceId: follow(field.sourceId),
  }));
  const properties = {
    // Readers assume gzip for a table that does not say, as tables from before 2023 do not.
    'write.parquet.compression-codec': 'zstd',
    ...withoutKeys(given, RESERVED_PROPERTIES),
  };
  const updates = updatesFor(
    { tableUuid, location, properties },
    countProperty({ properties: given }, 'format-version', 2),
    [
      { schemaId: 0, fields, identifierFieldIds },
      { specId: 0, fields: partitionFields },
      { orderId: 0, fields: sortFields },
    ],
  );
  return applyUpdates(undefined, updates, { nowMs });
}
