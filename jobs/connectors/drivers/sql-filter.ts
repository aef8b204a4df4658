import type { Comparison, Predicate } from '../../../catalog/format/predicate.js';
import { type Field, isPrimitive, typeText } from '../../../catalog/format/types.js';
import { valueText } from '../../../catalog/format/value-text.js';
import type { Selection } from '../connections/connector.js';
import type { Operator, SqlColumn, SqlDialect } from './sql-dialect.js';

/**
 * A frame's filter in a database's SQL. The engine still applies the filter itself, so this may keep
 * too many rows and never too few. What cannot be said safely is left out.
 */

const OPERATORS: Record<Comparison, Operator> = {
  eq: '=',
  'not-eq': '<>',
  lt: '<',
  'lt-eq': '<=',
  gt: '>',
  'gt-eq': '>=',
};

/** A longer list of alternatives takes a database longer to plan than it saves. */
const MAX_ALTERNATIVES = 1000;

/** Text that every encoding holds, and that needs no escape in any dialect. */
export const isPlainText = (text: string) => /^[ -&(-[\]-~]*$/.test(text);

/** Databases spell infinities, and years outside these, each in their own way or not at all. */
function isPortable({ type: { kind } }: Field, text: string): boolean {
  if (kind === 'float' || kind === 'double') return Number.isFinite(Number(text));
  return kind === 'date' || kind.startsWith('timestamp') ? /^[1-9]\d{3}-/.test(text) : true;
}

export function filterSql(
  dialect: SqlDialect,
  columns: readonly SqlColumn[],
  { filter, fields }: Selection,
): string | undefined {
  const sqlOf = (predicate: Predicate): string | undefined => {
    if ('children' in predicate) {
      const parts = predicate.children.map(sqlOf);
      const known = parts.filter((part) => part !== undefined);
      if (predicate.op === 'and') return known.length > 0 ? `(${known.join(' AND ')})` : undefined;
      if (known.length < parts.length || known.length > MAX_ALTERNATIVES) return undefined;
      return `(${known.join(' OR ') || '1 = 0'})`;
    }
    const field = fields.find(({ id }) => id === predicate.fieldId);
    const column = columns.find(({ name }) => name === field?.name);
    if (!field || !isPrimitive(field.type) || !column?.compare) return undefined;
    // A column that is converted after the read is compared in its new type.
    if (typeText(field.type) !== column.type) return undefined;
    const x = dialect.quote(column.name);
    if (!('value' in predicate)) return `${x} IS ${predicate.op === 'is-null' ? '' : 'NOT '}NULL`;
    const text = valueText(field.type, predicate.value);
    return isPortable(field, text) ? column.compare(x, OPERATORS[predicate.op], text) : undefined;
  };
  return sqlOf(filter);
}
