import { FirnError } from '../../config/errors.js';
import {
  FIRST_PARTITION_FIELD_ID,
  type PartitionField,
  type PartitionSpec,
} from './partition-spec.js';
import { type Column, columnsByName, findColumn, type Schema } from './schema.js';
import type { SortField, SortOrder } from './sort-order.js';
import { parseNameParts } from './table-name.js';
import { splitTerms } from './terms.js';
import { canTransform, parseTransform, type Transform, transformText } from './transforms.js';
import { isPrimitive, typeText } from './types.js';

/** Partitioning and sort order as people write them: `month(ts), bucket(16, id), origin`. */

export function requireColumn(schema: Pick<Schema, 'fields'>, text: string): Column {
  const column = findColumn(schema, text) ?? findColumn(schema, parseNameParts(text).join('.'));
  if (column) return column;
  const names = schema.fields.map(({ name }) => name).join(', ');
  throw new FirnError('INVALID_ARGUMENT', `There is no column ${text}; the columns are ${names}`);
}

function parseTerm(schema: Schema, term: string): { column: Column; transform: Transform } {
  const call = findColumn(schema, term) ? null : /^(\w+?)s?\s*\((.*)\)$/is.exec(term);
  const parts = call ? splitTerms(call[2] ?? '') : [term];
  // Spark puts the number first and Trino last.
  const sizeAt = parts.length === 2 ? parts.findIndex((part) => /^\d+$/.test(part)) : -1;
  const size = sizeAt < 0 ? '' : `[${parts.splice(sizeAt, 1).join()}]`;
  const transform = parseTransform(`${call?.[1] ?? 'identity'}${size}`);
  if (transform.kind === 'unknown' || parts.length !== 1) {
    const known = 'year(C), month(C), day(C), hour(C), bucket(N, C), truncate(N, C) or void(C)';
    throw new FirnError('INVALID_ARGUMENT', `"${term}" is not a column C, ${known}`);
  }
  const column = requireColumn(schema, parts.join());
  const { type } = column.field;
  if (column.repeated || !isPrimitive(type) || !canTransform(transform, type)) {
    const what = column.repeated ? 'is inside a list or map' : `has the type ${typeText(type)}`;
    throw new FirnError('INVALID_ARGUMENT', `Cannot use ${term}: column ${column.name} ${what}`);
  }
  return { column, transform };
}

const SUFFIXES: Partial<Record<Transform['kind'], string>> = { truncate: 'trunc', void: 'null' };

/** Adds the field's id to a name that another column has, or one of the `earlier` fields. */
export function withFreeName(
  field: PartitionField,
  schema: Schema,
  earlier: readonly PartitionField[] = [],
): PartitionField {
  const owner = columnsByName(schema).get(field.name)?.field.id ?? field.sourceId;
  if (owner === field.sourceId && !earlier.some(({ name }) => name === field.name)) return field;
  return withFreeName({ ...field, name: `${field.name}_${field.fieldId}` }, schema, earlier);
}

/** Each of `terms` may itself be a list with commas. */
export function parsePartitionFields(schema: Schema, terms: readonly string[]): PartitionField[] {
  return terms.flatMap(splitTerms).map((term, index) => {
    const { column, transform } = parseTerm(schema, term);
    const suffix =
      transform.kind === 'identity' ? [] : [SUFFIXES[transform.kind] ?? transform.kind];
    const name = [column.name, ...suffix].join('_');
    const fieldId = FIRST_PARTITION_FIELD_ID + index;
    return { sourceId: column.field.id, fieldId, name, transform };
  });
}

/** The first spec of a new table. */
export function parsePartitionSpec(schema: Schema, terms: readonly string[]): PartitionSpec {
  const fields = parsePartitionFields(schema, terms).map((field) => withFreeName(field, schema));
  return { specId: 0, fields };
}

/** A term may end in `asc` or `desc`, and in `nulls first` or `nulls last`. */
export function parseSortOrder(schema: Schema, terms: readonly string[]): SortOrder {
  const fields = terms.flatMap(splitTerms).map((text): SortField => {
    const suffixes = /^(.*?)(?:\s+(asc|desc))?(?:\s+nulls\s+(first|last))?$/is;
    const [, term = text, order, nulls] = findColumn(schema, text)
      ? []
      : (suffixes.exec(text) ?? []);
    const { column, transform } = parseTerm(schema, term);
    const direction = order?.toLowerCase() === 'desc' ? 'desc' : 'asc';
    const last = nulls ? nulls.toLowerCase() === 'last' : direction === 'desc';
    const nullOrder = last ? 'nulls-last' : 'nulls-first';
    return { sourceId: column.field.id, transform, direction, nullOrder };
  });
  return { orderId: fields.length > 0 ? 1 : 0, fields };
}

/** The inverse of one term. */
export function termText(transform: Transform, columnName: string): string {
  if (transform.kind === 'identity') return columnName;
  const [name, size] = transformText(transform).split(/[[\]]/);
  return `${name}(${size ? `${size}, ` : ''}${columnName})`;
}
