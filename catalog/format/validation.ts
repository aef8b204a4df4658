import { FirnError, problemOf } from '../../config/errors.js';
import { FIRST_PARTITION_FIELD_ID, type PartitionSpec } from './partition-spec.js';
import { columnsById, listColumns, type Schema } from './schema.js';
import type { SortOrder } from './sort-order.js';
import type { FormatVersion, TableMetadata } from './table-metadata.js';
import { canTransform, type Transform, transformText } from './transforms.js';
import { isFloating, isPrimitive, minFormatVersion, type Type, typeText } from './types.js';
import { valueFromJson } from './value-text.js';

/** What a catalog must refuse, because other engines could not load the table afterwards. */

function refuse(problem: string): never {
  throw new FirnError('INVALID_SCHEMA', problem);
}

function firstRepeat<T>(items: readonly T[]): T | undefined {
  const seen = new Set<T>();
  return items.find((item) => seen.size === seen.add(item).size);
}

export function requireValidSchema(schema: Schema, version: FormatVersion): void {
  const columns = listColumns(schema.fields);
  const id = firstRepeat(columns.map(({ field }) => field.id));
  if (id !== undefined) refuse(`The schema has two fields with the id ${id}`);
  const repeated = firstRepeat(columns.map(({ name }) => name));
  if (repeated !== undefined) refuse(`The schema has two fields named ${repeated}`);

  for (const { field, name } of columns) {
    const { type, initialDefault, writeDefault } = field;
    if (minFormatVersion(type) > version) {
      refuse(`Invalid type for ${name}: ${typeText(type)} is not supported until v3`);
    }
    if (initialDefault !== undefined && version < 3) {
      refuse(`Invalid initial default for ${name}: defaults are not supported until v3`);
    }
    try {
      for (const json of [initialDefault, writeDefault]) {
        if (json !== undefined && isPrimitive(type)) valueFromJson(type, json);
      }
    } catch (error) {
      refuse(`Invalid default for ${name}: ${problemOf(error)}`);
    }
  }
  for (const fieldId of schema.identifierFieldIds) {
    const column = columnsById(schema).get(fieldId) ?? refuse(`There is no field ${fieldId}`);
    const { type } = column.field;
    const present = !column.repeated && column.path.every((field) => field.required);
    if (!present || !isPrimitive(type) || isFloating(type)) {
      refuse(`The identifier field ${column.name} must be required, primitive and not a float`);
    }
  }
}

function requireSource(schema: Schema, what: string, sourceId: number, transform: Transform) {
  if (transform.kind === 'void') return;
  const column = columnsById(schema).get(sourceId);
  if (!column) refuse(`Cannot find source column ${sourceId} for ${what}`);
  if (column.repeated || !canTransform(transform, column.field.type)) {
    const source = `${column.name} (${typeText(column.field.type)})`;
    refuse(`The transform ${transformText(transform)} of ${what} does not apply to ${source}`);
  }
}

export function requireValidSpec(spec: PartitionSpec, schema: Schema, version: FormatVersion) {
  const repeated =
    firstRepeat(spec.fields.map(({ name }) => name)) ??
    firstRepeat(spec.fields.map(({ fieldId }) => fieldId));
  if (repeated !== undefined) refuse(`The partition spec has the field ${repeated} twice`);
  for (const [index, { name, sourceId, fieldId, transform }] of spec.fields.entries()) {
    if (name === '') refuse('A partition field needs a name');
    requireSource(schema, `partition field ${name}`, sourceId, transform);
    if (version === 1 && fieldId !== FIRST_PARTITION_FIELD_ID + index) {
      refuse(`Format v1 needs partition field ids in sequence, and ${name} has ${fieldId}`);
    }
  }
}

export function requireValidOrder(order: SortOrder, schema: Schema): void {
  for (const { sourceId, transform } of order.fields) {
    requireSource(schema, 'the sort order', sourceId, transform);
  }
}

function canPromote(from: Type, to: Type, version: FormatVersion): boolean {
  if (!isPrimitive(from) || !isPrimitive(to)) return from.kind === to.kind;
  if (from.kind === 'decimal' && to.kind === 'decimal') {
    return from.scale === to.scale && from.precision <= to.precision;
  }
  const change = `${typeText(from)} ${typeText(to)}`;
  if (version >= 3 && /^(unknown |date timestamp(_ns)?$)/.test(change)) return true;
  return typeText(from) === typeText(to) || change === 'int long' || change === 'float double';
}

/** Files already written must stay readable under the table's new schema. */
export function requireReadableAfter(table: TableMetadata, before: Schema, after: Schema): void {
  for (const [id, { field, name }] of columnsById(after)) {
    const was = columnsById(before).get(id)?.field.type;
    if (!was) continue;
    const change = `Cannot change column ${name} from ${typeText(was)} to ${typeText(field.type)}`;
    if (!canPromote(was, field.type, table.formatVersion)) refuse(change);
    // The partition values that the old files have would no longer be those of their rows.
    const partition = table.partitionSpecs
      .flatMap(({ fields }) => fields)
      .find(({ sourceId, transform }) => sourceId === id && /identity|bucket/.test(transform.kind));
    if (was.kind === 'date' && field.type.kind !== 'date' && partition)
      refuse(`${change}: files are partitioned by its value, as ${partition.name}`);
  }
}
