import { mapListSql, memberSql } from '../../engine/engine-values.js';
import { quoteIdentifier } from '../../engine/sql-text.js';
import type { Field, Type } from '../../format/types.js';

/** What a value counts for apart from its text, bytes or items. */
const VALUE_BYTES = 8;

function lengthsOf(x: string, type: Type, depth: number): string[] {
  const ofItems = (list: string, item: Type) => {
    const each = (value: string) => [VALUE_BYTES, ...lengthsOf(value, item, depth + 1)].join(' + ');
    return `coalesce(list_sum(${mapListSql(list, depth, each)}), 0)::BIGINT`;
  };
  switch (type.kind) {
    case 'string':
      return [`coalesce(strlen(${x}), 0)`];
    case 'variant':
      return [`coalesce(strlen(${x}::VARCHAR), 0)`];
    case 'binary':
    case 'fixed':
      return [`coalesce(octet_length(${x}), 0)`];
    case 'struct':
      return type.fields.flatMap((field, i) => lengthsOf(memberSql(x, i), field.type, depth));
    case 'list':
      return [ofItems(x, type.element.type)];
    case 'map':
      return [
        ofItems(`map_keys(${x})`, type.key.type),
        ofItems(`map_values(${x})`, type.value.type),
      ];
    default:
      return [];
  }
}

/** Halves are added, since a chain as long as a wide table would nest too deep for the engine. */
function sumSql(terms: readonly string[]): string {
  if (terms.length === 1) return terms.join();
  const half = terms.length >> 1;
  return `(${sumSql(terms.slice(0, half))} + ${sumSql(terms.slice(half))})`;
}

/** SQL for about how many bytes a row takes before it is compressed. It is never 0. */
export function rowBytesSql(fields: readonly Field[]): string {
  const lengths = fields.flatMap(({ name, type }) => lengthsOf(quoteIdentifier(name), type, 0));
  return sumSql([String(VALUE_BYTES * fields.length), ...lengths]);
}
