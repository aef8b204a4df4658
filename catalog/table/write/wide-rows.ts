import type { DuckDBType } from '@duckdb/node-api';
import { groupBy } from '../../../config/collections.js';
import { mapListSql } from '../../engine/engine-values.js';
import { quoteString } from '../../engine/sql-text.js';
import { type PrimitiveType, typeText } from '../../format/types.js';
import { checkedCast, isMisfitSql } from './checked-cast.js';

/**
 * The engine sets memory aside for 2,048 values at each step of each expression. So the columns of
 * a wide row that need the same check are put in a list, and checked by one expression.
 */

export const MANY_COLUMNS = 100;

export interface WideColumn {
  readonly name: string;
  readonly sql: string;
  readonly from: DuckDBType;
  readonly to: PrimitiveType;
}

/** For each kind of conversion: SQL for whether a value of the row does not fit, and for which. */
export function wideChecks(columns: readonly WideColumn[]) {
  const kinds = groupBy(columns, ({ from, to }) => `${from.toString()} ${typeText(to)}`);
  return [...kinds.values()].map((same) => {
    const [{ from, to }] = same;
    const values = `[${same.map(({ sql }) => sql).join(', ')}]`;
    const misfits = mapListSql(values, 0, (x) => isMisfitSql(x, checkedCast(x, from, to)));
    const first = `list_position(${misfits}, true)`;
    const names = `[${same.map(({ name }) => quoteString(name)).join(', ')}]`;
    return {
      fails: `${first} IS NOT NULL`,
      value: `${values}[${first}]`,
      name: `${names}[${first}]`,
      type: to,
    };
  });
}
