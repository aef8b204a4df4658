import { DuckDBTypeId, type DuckDBType, VARCHAR } from '@duckdb/node-api';
import { z } from 'zod';
import { quoteString } from '../../catalog/engine/sql-text.js';
import { FirnError } from '../../config/errors.js';
import { convert, equalSql } from '../frame/convert.js';
import { editFields, valueAt } from '../frame/paths.js';
import {
  fieldOf,
  isChoice,
  isFloating,
  isList,
  isMap,
  isNumber,
  isStruct,
  isText,
  typeName,
  typeSql,
} from '../frame/types.js';
import {
  addColumnsSql,
  byMemberSql,
  columnsOf,
  membersOf,
  selectSql,
  type Value,
} from '../frame/values.js';
import { nameOption, pathOption, pathsOption, transform } from './transform.js';

const nullValues = z
  .array(z.string())
  .readonly()
  .default([])
  .describe('Values that count as null too, as text, such as `""` or `-1`');

/** A double is spelled -1.0, so a number is also compared as one. */
function isSpelledSql(value: Value, text: string): string {
  const spelled = `${value.sql}::VARCHAR = ${quoteString(text)}`;
  if (!isNumber(value.type)) return spelled;
  return `${spelled} OR coalesce(${equalSql(value, { sql: quoteString(text), type: VARCHAR })}, false)`;
}

/** With `empty`, so are empty strings, lists and maps, and structs of nothing else. */
function isNullSql(value: Value, texts: readonly string[], empty = false): string {
  const { sql, type } = value;
  const inner = (member: Value) => isNullSql(member, texts, empty);
  const nullOr = (...tests: string[]) => `(${[`${sql} IS NULL`, ...tests].join(' OR ')})`;
  if (isChoice(type)) return nullOr(byMemberSql(value, inner));
  if (!isStruct(type) && !isList(type) && !isMap(type)) {
    const spellings = empty && isText(type) ? [...texts, ''] : texts;
    return nullOr(...spellings.map((text) => isSpelledSql(value, text)));
  }
  if (!empty) return nullOr();
  if (isStruct(type)) return nullOr(`(${membersOf(value).map(inner).join(' AND ')})`);
  return nullOr(`${isMap(type) ? 'cardinality' : 'len'}(${sql}) = 0`);
}

export const dropNullFields = transform({
  name: 'DropNullFields',
  description: 'Removes the fields, at any depth, that are null in every row',
  options: z.object({ nullValues }),
  async build(stage, options, rows) {
    const tests = new Map<string, string>();
    editFields(rows, (member, path, within) => {
      tests.set(
        JSON.stringify(path),
        `bool_or(${within.any(`NOT ${isNullSql(member, options.nullValues)}`)})`,
      );
      return undefined;
    });
    const [found = []] = await stage.query(
      `SELECT ${[...tests.values()].join(', ')} FROM ${rows.from}`,
    );
    // Without rows nothing is known, and the columns stay.
    const empty = new Set([...tests.keys()].filter((_, index) => found[index] === false));
    return selectSql(
      editFields(rows, (_, path) => (empty.has(JSON.stringify(path)) ? [] : undefined)),
      rows,
    );
  },
});

export const removeNullRows = transform({
  name: 'RemoveNullRows',
  description: 'Removes the rows in which every field is null',
  options: z.object({
    nullValues,
    empty: z
      .boolean()
      .default(false)
      .describe('Count empty strings, lists, maps and structs as null'),
  }),
  keepsColumns: true,
  build(_, options, rows) {
    const tests = columnsOf(rows).map((column) =>
      isNullSql(column, options.nullValues, options.empty),
    );
    return `SELECT * FROM ${rows.from} WHERE NOT (${tests.join(' AND ')})`;
  },
});

/**
 * An aggregate of `x`. The engine's own pass through a double, so exact numbers are averaged as whole
 * units of their last digit. A tie goes to the even one.
 */
function averageSql(method: 'mean' | 'median', type: DuckDBType): string {
  if (!isNumber(type) || isFloating(type)) return `${method}(x)`;
  const scale = type.typeId === DuckDBTypeId.DECIMAL ? type.scale : 0;
  const units = scale > 0 ? `replace(x::VARCHAR, '.', '')::HUGEINT` : 'x::HUGEINT';
  const [sum, count] =
    method === 'mean'
      ? [`sum(${units})`, 'count(x)']
      : [`(quantile_disc(${units}, 0.5) - quantile_disc(-(${units}), 0.5))`, '2'];
  const [whole, twiceRest] = [`(${sum} // ${count})`, `2 * abs(${sum} % ${count})`];
  const roundsOut = `${twiceRest} + abs(${whole} % 2) > ${count}`;
  const rounded = `(${whole} + CASE WHEN ${roundsOut} THEN sign(${sum}) ELSE 0 END)`;
  if (scale === 0) return rounded;
  return `(${rounded}::DECIMAL(38, 0) * '0.${'1'.padStart(scale, '0')}'::DECIMAL(38, ${scale}))`;
}

export const fillMissingValues = transform({
  name: 'FillMissingValues',
  description:
    "Adds a copy of a field in which nulls and empty strings are filled from the other rows' values",
  options: z.object({
    path: pathOption,
    name: nameOption
      .optional()
      .describe("The default ends in `_filled`. The field's own name replaces it"),
    method: z
      .enum(['mean', 'median', 'mode'])
      .optional()
      .describe('The default is the median of numbers, and otherwise the commonest value'),
    value: z
      .union([z.string(), z.number(), z.boolean()])
      .optional()
      .describe('A fixed value instead'),
    groupBy: pathsOption.default([]).describe('Prefer rows that agree in these fields'),
  }),
  main: 'path',
  keepsRows: true,
  async build(stage, { path, name, method, value: fixed, groupBy }, rows) {
    const value = valueAt(rows, path);
    const known = isText(value.type) ? `nullif(${value.sql}, '')` : value.sql;
    const filled = (source: { from: string }, ...fillers: string[]) =>
      addColumnsSql(
        { ...rows, ...source },
        {
          name: name ?? `${value.name}_filled`,
          sql: `coalesce(${[known, ...fillers].join(', ')})`,
        },
      );
    if (fixed !== undefined) {
      const [field] = fieldOf(value);
      const conversion =
        field && convert({ sql: quoteString(String(fixed)), type: VARCHAR }, field.type);
      const [[fits] = []] = await stage.engine.rows(
        `SELECT ${conversion ? (conversion.fits ?? 'true') : 'false'}`,
      );
      if (conversion && fits) return filled(rows, conversion.sql);
      throw new FirnError(
        'INVALID_ARGUMENT',
        `"${fixed}" does not fit ${path}, which is a ${typeName(value.type)}`,
      );
    }
    const chosen = method ?? (isNumber(value.type) ? 'median' : 'mode');
    const keys = groupBy.map((each) => valueAt(rows, each).sql);
    const estimates = (by: readonly string[], alias: string) => {
      const names = by.map((_, index) => `${alias}_${index}`);
      const values = `SELECT ${[...by.map((key, index) => `${key} AS ${names[index]}`), `${known} AS x`].join(', ')} FROM ${rows.from} WHERE ${known} IS NOT NULL`;
      // The least of the commonest values, so that a tie has one answer.
      const counts = `SELECT *, count(*) AS n FROM (${values}) GROUP BY ALL`;
      const [estimate, source] =
        chosen === 'mode'
          ? ['first(x ORDER BY n DESC, x)', counts]
          : [averageSql(chosen, value.type), values];
      const on = ['true', ...by.map((key, index) => `${key} IS NOT DISTINCT FROM ${names[index]}`)];
      return `LEFT JOIN (SELECT ${[...names, `${estimate}::${typeSql(value.type)} AS ${alias}`].join(', ')}
        FROM (${source}) GROUP BY (${names.join(', ')})) ON ${on.join(' AND ')}`;
    };
    const levels = (keys.length > 0 ? [keys, []] : [[]]).map((by) => ({
      by,
      alias: stage.name('fill'),
    }));
    const from = [rows.from, ...levels.map(({ by, alias }) => estimates(by, alias))].join(' ');
    return filled({ from }, ...levels.map(({ alias }) => alias));
  },
});
