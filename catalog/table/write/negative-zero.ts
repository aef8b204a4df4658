import { raiseSql } from '../../engine/engine-errors.js';
import { mapListSql, memberSql } from '../../engine/engine-values.js';
import { NO_DICTIONARY } from '../../engine/parquet-options.js';
import { quoteIdentifier } from '../../engine/sql-text.js';
import { hasCode } from '../../../config/errors.js';
import { type Field, isFloating, type Type } from '../../format/types.js';
import { MANY_COLUMNS } from './wide-rows.js';

const FOUND = 'negative zero';

/** Conditions, any of which says that the value `x` holds a -0. */
function testsFor(x: string, type: Type, depth: number): string[] {
  const anyItem = (list: string, item: Type) => {
    const tests = (each: string) => testsFor(each, item, depth + 1);
    return tests('x').length > 0
      ? [`list_bool_or(${mapListSql(list, depth, (each) => tests(each).join(' OR '))})`]
      : [];
  };
  switch (type.kind) {
    case 'struct':
      return type.fields.flatMap((field, index) =>
        testsFor(memberSql(x, index), field.type, depth),
      );
    case 'list':
      return anyItem(x, type.element.type);
    case 'map':
      return [
        ...anyItem(`map_keys(${x})`, type.key.type),
        ...anyItem(`map_values(${x})`, type.value.type),
      ];
    default:
      return isFloating(type) ? [`(${x} = 0 AND signbit(${x}))`] : [];
  }
}

/**
 * DuckDB's Parquet dictionaries take -0 and 0 for one value. So a write that meets a -0 starts
 * over without them. `write` gets the rows, and COPY options to add.
 */
export async function keepingNegativeZero<T>(
  sql: string,
  fields: readonly Field[],
  write: (sql: string, options: string) => Promise<T>,
): Promise<T> {
  const floats = fields.filter(({ type }) => isFloating(type));
  const listed = floats.length > MANY_COLUMNS ? floats : [];
  const tests = fields
    .filter((field) => !listed.includes(field))
    .flatMap(({ name, type }) => testsFor(quoteIdentifier(name), type, 0));
  if (listed.length > 0) {
    const all = `[${listed.map(({ name }) => quoteIdentifier(name)).join(', ')}]`;
    tests.push(
      `list_bool_or(${mapListSql(all, 0, (x) => testsFor(x, { kind: 'double' }, 0).join())})`,
    );
  }
  if (tests.length === 0) return write(sql, '');
  try {
    const stop = raiseSql('INTERNAL', `'${FOUND}'`);
    return await write(
      `SELECT * FROM (${sql}) WHERE CASE WHEN ${tests.join(' OR ')} THEN ${stop} ELSE true END`,
      '',
    );
  } catch (error) {
    if (!hasCode(error, 'INTERNAL') || error.problem !== FOUND) throw error;
    return write(sql, `, ${NO_DICTIONARY}`);
  }
}
