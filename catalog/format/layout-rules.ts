import { firstRepeat, groupBy } from '../../config/collections.js';
import {
  FIRST_PARTITION_FIELD_ID,
  type PartitionField,
  type PartitionSpec,
} from './partition-spec.js';
import { columnsById, columnsByName, type Schema } from './schema.js';
import type { SortOrder } from './sort-order.js';
import {
  currentSchema,
  defaultSortOrder,
  defaultSpec,
  type FormatVersion,
  type TableMetadata,
} from './table-metadata.js';
import { canTransform, transformText } from './transforms.js';
import { isPrimitive, typeText } from './types.js';

/** Iceberg Java binds every partition spec and sort order, old ones too, to the current schema. */

type Sourced = Pick<PartitionField, 'sourceId' | 'transform'>;

function sourceFaults(schema: Schema, what: string, { sourceId, transform }: Sourced): string[] {
  const column = columnsById(schema).get(sourceId);
  if (!column) return [`Cannot find source column ${sourceId} for ${what}`];
  const { type } = column.field;
  const text = transformText(transform);
  if (transform.kind === 'unknown' && /^(bucket|truncate)\[\d+\]$/i.test(text))
    return [`The transform ${text} of ${what} needs a size from 1 to 2^31 - 1`];
  const isPlain = !column.repeated && isPrimitive(type) && type.kind !== 'variant';
  if (isPlain && canTransform(transform, type)) return [];
  return [`The transform ${text} of ${what} does not apply to ${column.name} (${typeText(type)})`];
}

/** Of a spec that is to partition new rows. */
export function specFaults(spec: PartitionSpec, schema: Schema, version: FormatVersion): string[] {
  const repeated =
    firstRepeat(spec.fields.map(({ name }) => name)) ??
    firstRepeat(spec.fields.map(({ fieldId }) => fieldId));
  if (repeated !== undefined) return [`The partition spec has the field ${repeated} twice`];
  return spec.fields.flatMap((field, index) => {
    const { name, fieldId, transform } = field;
    if (name === '') return 'A partition field needs a name';
    if (version === 1 && fieldId !== FIRST_PARTITION_FIELD_ID + index)
      return `Format v1 needs partition field ids in sequence, and ${name} has ${fieldId}`;
    return transform.kind === 'void' ? [] : sourceFaults(schema, `partition field ${name}`, field);
  });
}

/** Of an order that is to sort new rows. */
export const orderFaults = (order: SortOrder, schema: Schema) =>
  order.fields.flatMap((field) => sourceFaults(schema, 'the sort order', field));

function nameFaults(schema: Schema, fields: readonly PartitionField[]): string[] {
  return fields.flatMap(({ name, sourceId }) => {
    const namesake = columnsByName(schema).get(name);
    if (!namesake || namesake.field.id === sourceId) return [];
    return `Cannot name a column ${name}: a partition field of another column has that name`;
  });
}

/** Format v1 drops a field by making it void, so that is no second meaning. */
function idFaults(fields: readonly PartitionField[]): string[] {
  return [...groupBy(fields, ({ fieldId }) => fieldId)].flatMap(([id, uses]) => {
    const sources = new Set(uses.map(({ sourceId }) => sourceId));
    const transforms = new Set(uses.map(({ transform }) => transformText(transform)));
    transforms.delete('void');
    if (sources.size === 1 && transforms.size <= 1) return [];
    return `The partition field id ${id} stands for different fields in different specs`;
  });
}

/** A replaced table may give a column a type that a transform of its old layouts cannot take. */
function retypedFaults(schema: Schema, fields: readonly Sourced[]): string[] {
  return fields
    .filter(({ transform }) => transform.kind === 'bucket' || transform.kind === 'truncate')
    .flatMap((field) => sourceFaults(schema, 'an earlier partition spec or sort order', field));
}

export function layoutFaults(table: TableMetadata): string[] {
  const schema = currentSchema(table);
  const hasSource = ({ sourceId }: Sourced) => columnsById(schema).has(sourceId);
  const partitioning = table.partitionSpecs.flatMap(({ fields }) => fields).filter(hasSource);
  const sorting = table.sortOrders.flatMap(({ fields }) => fields).filter(hasSource);
  return [
    ...specFaults(defaultSpec(table), schema, table.formatVersion),
    ...orderFaults(defaultSortOrder(table), schema),
    ...nameFaults(schema, partitioning),
    ...idFaults(partitioning),
    ...retypedFaults(schema, [...partitioning, ...sorting]),
  ];
}
