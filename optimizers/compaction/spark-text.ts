import type { Comparison, Leaf, Predicate } from '../../catalog/format/predicate.js';
import type { Column } from '../../catalog/format/schema.js';
import { columnInAnySchema, type TableMetadata } from '../../catalog/format/table-metadata.js';
import { isPrimitive, type PrimitiveType, typeText } from '../../catalog/format/types.js';
import { valueText } from '../../catalog/format/value-text.js';
import type { Value } from '../../catalog/format/values.js';
import { required } from '../../config/errors.js';

/** Spark's SQL. A user's own text never reaches it, since only Firn's engine is confined. */

export const sparkString = (value: string) => `'${value.replace(/[\\']/g, '\\$&')}'`;

export const sparkName = (parts: readonly string[]) =>
  parts.map((part) => `\`${part.replaceAll('`', '``')}\``).join('.');

export const sparkColumn = ({ path }: Column) => sparkName(path.map(({ name }) => name));

const OPERATORS: Record<Comparison, string> = {
  eq: '=',
  'not-eq': '!=',
  lt: '<',
  'lt-eq': '<=',
  gt: '>',
  'gt-eq': '>=',
};

const TYPES: Partial<Record<PrimitiveType['kind'], string>> = {
  boolean: 'boolean',
  int: 'int',
  long: 'bigint',
  float: 'float',
  double: 'double',
  date: 'date',
  timestamp: 'timestamp_ntz',
  timestamptz: 'timestamp_ltz',
  string: 'string',
  uuid: 'string',
};

/** Undefined for a value that Spark cannot hand to Iceberg as a filter's. */
function literalOf(type: PrimitiveType, value: Value): string | undefined {
  const text = valueText(type, value);
  if (type.kind === 'binary' || type.kind === 'fixed') return `X'${text}'`;
  const name = type.kind === 'decimal' ? typeText(type) : TYPES[type.kind];
  return name && !Number.isNaN(value) ? `CAST(${sparkString(text)} AS ${name})` : undefined;
}

function leafText(table: TableMetadata, leaf: Leaf): string {
  const column = required(columnInAnySchema(table, leaf.fieldId), 'filtered column');
  const [name, { type }] = [sparkColumn(column), column.field];
  if (!('value' in leaf)) return `${name} ${leaf.op === 'is-null' ? 'IS NULL' : 'IS NOT NULL'}`;
  const literal = isPrimitive(type) && literalOf(type, leaf.value);
  return literal ? `${name} ${OPERATORS[leaf.op]} ${literal}` : 'true';
}

/** A condition that holds for at least the rows that the predicate wants. */
export function sparkCondition(table: TableMetadata, predicate: Predicate): string {
  if (!('children' in predicate)) return leafText(table, predicate);
  const parts = predicate.children.map((child) => sparkCondition(table, child));
  if (parts.length === 0) return String(predicate.op === 'and');
  return `(${parts.join(` ${predicate.op.toUpperCase()} `)})`;
}
