import { firstRepeat } from '../../config/collections.js';
import { FirnError, problemOf } from '../../config/errors.js';
import { type Column, columnsById, listColumns, type Schema } from './schema.js';
import type { FormatVersion, TableMetadata } from './table-metadata.js';
import { isFloating, isPrimitive, minFormatVersion, type Type, typeText } from './types.js';
import { valueFromJson } from './value-text.js';

/** Why a default is none that Iceberg Java parses, if so. */
function defaultProblem(type: Type, json: unknown): string | undefined {
  if (!isPrimitive(type)) return 'only a primitive column can have one';
  try {
    const value = valueFromJson(type, json);
    if (isFloating(type) && !Number.isFinite(value)) return 'JSON has no such number';
    const tooLong =
      type.kind === 'decimal' && String(value).replace('-', '').length > type.precision;
    return tooLong ? `it has too many digits for ${typeText(type)}` : undefined;
  } catch (error) {
    return problemOf(error);
  }
}

const GEOGRAPHY_PARAMETERS = /^(\([^,]+(,\s*(spherical|vincenty|thomas|andoyer|karney)\s*)?\))?$/i;

function* columnFaults({ field, name }: Column, version: FormatVersion): Generator<string> {
  const { type, required, initialDefault, writeDefault } = field;
  if (minFormatVersion(type) > version)
    yield `Invalid type for ${name}: ${typeText(type)} is not supported until v3`;
  if (type.kind === 'unknown' && required)
    yield `Invalid type for ${name}: unknown holds only nulls, so it cannot be required`;
  if (type.kind === 'geography' && !GEOGRAPHY_PARAMETERS.test(type.parameters))
    yield `Invalid type for ${name}: ${typeText(type)} has no known edge algorithm`;
  if (initialDefault !== undefined && version < 3)
    yield `Invalid initial default for ${name}: defaults are not supported until v3`;
  for (const json of [initialDefault, writeDefault]) {
    const problem = json === undefined ? undefined : defaultProblem(type, json);
    if (problem) yield `Invalid default for ${name}: ${problem}`;
  }
}

function identifierFaults(schema: Schema, fieldId: number): string[] {
  const column = columnsById(schema).get(fieldId);
  if (!column) return [`There is no field ${fieldId}`];
  const { type } = column.field;
  const present = !column.repeated && column.path.every((field) => field.required);
  if (present && isPrimitive(type) && !isFloating(type)) return [];
  return [`The identifier field ${column.name} must be required, primitive and not a float`];
}

export function schemaFaults(schema: Schema, version: FormatVersion): string[] {
  const columns = listColumns(schema.fields);
  const id = firstRepeat(columns.map(({ field }) => field.id));
  const name = firstRepeat(columns.map((column) => column.name));
  return [
    ...(id === undefined ? [] : [`The schema has two fields with the id ${id}`]),
    ...(name === undefined ? [] : [`The schema has two fields named ${name}`]),
    ...columns.flatMap((column) => [...columnFaults(column, version)]),
    ...schema.identifierFieldIds.flatMap((fieldId) => identifierFaults(schema, fieldId)),
  ];
}

export function requireValidSchema(schema: Schema, version: FormatVersion): void {
  const [fault] = schemaFaults(schema, version);
  if (fault !== undefined) throw new FirnError('INVALID_SCHEMA', fault);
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
    if (!canPromote(was, field.type, table.formatVersion))
      throw new FirnError('INVALID_SCHEMA', change);
    // The partition values that the old files have would no longer be those of their rows.
    const partition = table.partitionSpecs
      .flatMap(({ fields }) => fields)
      .find(({ sourceId, transform }) => sourceId === id && /identity|bucket/.test(transform.kind));
    if (was.kind === 'date' && field.type.kind !== 'date' && partition) {
      const why = `files are partitioned by its value, as ${partition.name}`;
      throw new FirnError('INVALID_SCHEMA', `${change}: ${why}`);
    }
  }
}
