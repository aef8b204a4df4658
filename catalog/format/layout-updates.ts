import { FirnError } from '../../config/errors.js';
import { followColumns } from './column-properties.js';
import { stringifyJson } from './json.js';
import { orderFaults, specFaults } from './layout-rules.js';
import { type PartitionSpec, partitionSpecToJson } from './partition-spec.js';
import { schemaToJson } from './schema-json.js';
import { schemaFaults } from './schema-rules.js';
import { highestFieldId, type Schema } from './schema.js';
import { type SortOrder, sortOrderToJson } from './sort-order.js';
import { currentSchema, schemaById, type TableMetadata } from './table-metadata.js';
import { requireNoNewFault } from './validation.js';

/** Adding schemas, partition specs and sort orders. One that the table has keeps its id. */

export interface Added {
  readonly table: TableMetadata;
  readonly id: number;
}

export const nextId = (ids: readonly number[], first = 0) =>
  ids.reduce((next, id) => Math.max(next, id + 1), first);

export function sameSchema(a: Schema, b: Schema): boolean {
  const text = (schema: Schema) =>
    stringifyJson(
      schemaToJson({
        ...schema,
        schemaId: 0,
        identifierFieldIds: schema.identifierFieldIds.toSorted(),
      }),
    );
  return text(a) === text(b);
}

export function addSchema(base: TableMetadata, schema: Schema, lastColumnId = 0): Added {
  const known = base.schemas.find((each) => sameSchema(each, schema));
  const highest = Math.max(base.lastColumnId, lastColumnId, highestFieldId(schema));
  const table = highest === base.lastColumnId ? base : { ...base, lastColumnId: highest };
  if (known) return { table, id: known.schemaId };
  const faultsOf = (each: Schema) => schemaFaults(each, table.formatVersion);
  requireNoNewFault('INVALID_SCHEMA', faultsOf(schema), () =>
    table.schemas.filter(({ schemaId }) => schemaId === table.currentSchemaId).flatMap(faultsOf),
  );
  const id = nextId(table.schemas.map(({ schemaId }) => schemaId));
  return { table: { ...table, schemas: [...table.schemas, { ...schema, schemaId: id }] }, id };
}

/** Properties that name a column follow it, whichever engine renames or drops it. */
export function withCurrentSchema(table: TableMetadata, currentSchemaId: number): TableMetadata {
  if (currentSchemaId === table.currentSchemaId) return table;
  if (table.currentSchemaId < 0) return { ...table, currentSchemaId };
  const schema = schemaById(table, currentSchemaId);
  const properties = followColumns(table.properties, currentSchema(table), schema);
  return { ...table, currentSchemaId, properties };
}

function schemaToBind(table: TableMetadata, what: string): Schema {
  if (table.currentSchemaId >= 0) return currentSchema(table);
  // DuckDB creates a table by adding its schema first and choosing it last.
  const added = table.schemas.at(-1);
  if (added) return added;
  throw new FirnError('INVALID_UPDATE', `Cannot add ${what} before the table has a schema`);
}

export function addSpec(table: TableMetadata, spec: PartitionSpec): Added {
  const text = (each: PartitionSpec) =>
    stringifyJson(partitionSpecToJson(each).fields.map((field) => ({ ...field, 'field-id': 0 })));
  const known = table.partitionSpecs.find((each) => text(each) === text(spec));
  if (known) return { table, id: known.specId };
  const schema = schemaToBind(table, 'a partition spec');
  requireNoNewFault('INVALID_SCHEMA', specFaults(spec, schema, table.formatVersion));
  const id = nextId(table.partitionSpecs.map(({ specId }) => specId));
  const partitionSpecs = [...table.partitionSpecs, { ...spec, specId: id }];
  const lastPartitionId = Math.max(table.lastPartitionId, ...spec.fields.map((f) => f.fieldId));
  return { table: { ...table, partitionSpecs, lastPartitionId }, id };
}

export function addSortOrder(table: TableMetadata, order: SortOrder): Added {
  const text = (each: SortOrder) => stringifyJson(sortOrderToJson(each).fields);
  const known = table.sortOrders.find((each) => text(each) === text(order));
  if (known) return { table, id: known.orderId };
  requireNoNewFault('INVALID_SCHEMA', orderFaults(order, schemaToBind(table, 'a sort order')));
  const taken = table.sortOrders.map(({ orderId }) => orderId);
  const id = order.fields.length === 0 ? 0 : nextId(taken, 1);
  return { table: { ...table, sortOrders: [...table.sortOrders, { ...order, orderId: id }] }, id };
}
