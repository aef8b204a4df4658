import { z } from 'zod';
import { quoteString } from '../../catalog/engine/sql-text.js';
import { FirnError } from '../../config/errors.js';
import { defaultNameFor, namesAlong, valueAt, withoutFields } from '../frame/paths.js';
import type { Rows } from '../frame/relation.js';
import { sqlOption } from '../frame/sql.js';
import type { Stage } from '../frame/stage.js';
import { isList, isMap, typeName } from '../frame/types.js';
import { unionSql } from '../frame/unify.js';
import {
  addColumnsSql,
  bracketed,
  columnsOf,
  type Member,
  type Output,
  selectSql,
  named,
} from '../frame/values.js';
import { flattened } from './fields.js';
import { idOptions, storeWithIds } from './ids.js';
import { nameOption, pathOption, pathsOption, somePathsOption, transform } from './transform.js';
import { withoutEmptyTexts } from './union.js';

const groupedSql = (rows: Rows, keys: readonly Output[], aggregates: readonly Output[]) =>
  `${selectSql([...keys, ...aggregates], rows)} GROUP BY (${keys.map(({ sql }) => sql).join(', ')})`;

export const aggregate = transform({
  name: 'Aggregate',
  description: 'One row for each value of some fields, or one in all',
  options: z.object({
    groupBy: pathsOption.default([]),
    aggregates: z
      .record(z.string(), sqlOption)
      .default({})
      .describe('From names to SQL such as `sum(amount)`'),
  }),
  hasSql: true,
  build: (_, { groupBy, aggregates }, rows) =>
    groupedSql(
      rows,
      groupBy.map((path) => valueAt(rows, path)),
      Object.entries(aggregates).map(([name, sql]) => ({ name, sql: bracketed(sql) })),
    ),
});

const MAX_PIVOT_COLUMNS = 1000;

export const pivot = transform({
  name: 'Pivot',
  description:
    'Makes a column of aggregates for each value of some fields. Several values are joined by `_`',
  options: z.object({
    on: somePathsOption,
    value: pathOption,
    using: z.enum(['sum', 'avg', 'min', 'max', 'count', 'first']).default('sum'),
    groupBy: pathsOption.optional().describe('The default is every other column'),
  }),
  async build(stage, { on, value: path, using, groupBy }, rows) {
    const [terms, value] = [on.map((each) => valueAt(rows, each)), valueAt(rows, path)];
    const texts = terms.map(({ sql }) => `${sql}::VARCHAR`);
    const values = terms.map(({ sql }) => sql).join(', ');
    const found = await stage.query(`SELECT ${texts.join(', ')} FROM ${rows.from}
      GROUP BY ${values} ORDER BY ${values} LIMIT ${MAX_PIVOT_COLUMNS + 1}`);
    if (found.length > MAX_PIVOT_COLUMNS)
      throw new FirnError(
        'LIMIT_EXCEEDED',
        `${on.join(', ')} has over ${MAX_PIVOT_COLUMNS} values`,
      );
    const columns = found.map((row) => {
      const same = texts.map((text, index) =>
        typeof row[index] === 'string' ? `${text} = ${quoteString(row[index])}` : `${text} IS NULL`,
      );
      return {
        name: row.map(String).join('_') || 'empty',
        sql: `${using}(${value.sql}) FILTER (${same.join(' AND ')})`,
      };
    });
    const keys = groupBy?.map((each) => valueAt(rows, each)) ?? withoutFields(rows, [...on, path]);
    return groupedSql(rows, keys, columns);
  },
});

export const unpivot = transform({
  name: 'Unpivot',
  description:
    'Makes a row for each of some columns, with its name and value. Values of different types become a choice',
  options: z.object({
    columns: somePathsOption,
    name: nameOption.default('name'),
    value: nameOption.default('value'),
    keepNulls: z.boolean().default(true),
  }),
  main: 'columns',
  async build(stage, { columns, name, value, keepNulls }, rows) {
    const turned = columns.map((path) => ({ ...valueAt(rows, path), path }));
    const kept = columnsOf(rows).filter((column) => !turned.some(({ sql }) => sql === column.sql));
    const parts: Rows[] = [];
    for (const { path, sql, name: own } of turned) {
      const label = quoteString(namesAlong(rows, path).length > 1 ? path : own);
      const query = selectSql([...kept, { name, sql: label }, { name: value, sql }], rows);
      parts.push(await stage.define(keepNulls ? query : `${query} WHERE ${sql} IS NOT NULL`));
    }
    return unionSql(await withoutEmptyTexts(stage, parts), { choices: true });
  },
});

function listAt(rows: Rows, path: string, { mapToo = false } = {}): Member {
  const value = valueAt(rows, path);
  if (isList(value.type) || (mapToo && isMap(value.type))) return value;
  throw new FirnError('INVALID_ARGUMENT', `${path} is a ${typeName(value.type)}, not a list`);
}

export const explode = transform({
  name: 'Explode',
  description: 'Makes a row for each item of a list, or each entry of a map',
  options: z.object({
    path: pathOption,
    name: nameOption
      .optional()
      .describe("For the item, or a map's value. The default is the list's own name"),
    key: nameOption.default('key').describe("For a map's key"),
    index: nameOption.optional().describe("A column for the item's place, from 0"),
    keepEmpty: z
      .boolean()
      .default(false)
      .describe('Keep a row whose list is null or empty, with a null'),
  }),
  main: 'path',
  build(stage, { path, name, key, index, keepEmpty }, rows) {
    const { sql, type } = listAt(rows, path, { mapToo: true });
    const other = isMap(type) && key === 'key' && named(rows.columns, key);
    if (other && other.name !== valueAt(rows, path).name)
      stage.note(
        `The keys of ${path} replace the column ${other.name}; to keep both, give another key`,
      );
    const items = isMap(type) ? `map_values(${sql})` : sql;
    const unnested = (list: string) =>
      `unnest(${keepEmpty ? `CASE WHEN len(${list}) > 0 THEN ${list} ELSE [NULL] END` : list})`;
    return addColumnsSql(
      rows,
      ...(index ? [{ name: index, sql: `${unnested(`range(len(${items}))`)}::INTEGER` }] : []),
      ...(isMap(type) ? [{ name: key, sql: unnested(`map_keys(${sql})`) }] : []),
      { name: name ?? defaultNameFor(stage, rows, path), sql: unnested(items) },
    );
  },
});

export const arrayToColumns = transform({
  name: 'ArrayToColumns',
  description: "Adds columns for some of a list's items. They are null where the list is too short",
  options: z
    .object({
      path: pathOption,
      names: z.array(nameOption).min(1).readonly(),
      indexes: z
        .array(z.int())
        .readonly()
        .optional()
        .describe('From 1, or from -1 at the end. The default is the first items'),
    })
    .refine(
      ({ names, indexes }) => !indexes || (indexes.length === names.length && !indexes.includes(0)),
      'give one index, other than 0, for each name',
    ),
  keepsRows: true,
  build: (_, { path, names, indexes }, rows) =>
    addColumnsSql(
      rows,
      ...names.map((name, place) => ({
        name,
        sql: `(${listAt(rows, path).sql})[${indexes?.[place] ?? place + 1}]`,
      })),
    ),
});

/** Adds the frame `name` and, for each of its lists, the frames that hold their items. */
async function relationalizeInto(
  frames: Map<string, Rows>,
  stage: Stage,
  name: string,
  rows: Rows,
  { depth, ...ids }: { depth: number; start: number; continueIds: boolean },
): Promise<void> {
  const columns = flattened(columnsOf(rows), '.');
  const lists = columns.filter(({ type }) => isList(type));
  if (lists.length === 0)
    return void frames.set(name, await stage.define(selectSql(columns, rows)));
  // The counter goes by depth, since frames can be renamed while their tables stay.
  const numbering = { ...ids, counter: `Relationalize level ${depth}`, output: name };
  const { stored, id } = await storeWithIds(stage, selectSql(columns, rows), numbering);
  const own = columnsOf(stored).slice(0, -1);
  const linked = own.map((column) =>
    isList(column.type)
      ? { ...column, sql: `CASE WHEN ${column.sql} IS NOT NULL THEN ${id} END` }
      : column,
  );
  frames.set(name, await stage.define(selectSql(linked, stored)));
  for (const list of own.filter(({ type }) => isList(type))) {
    const items = [
      { name: 'id', sql: id },
      { name: 'index', sql: `unnest(range(len(${list.sql})))::INTEGER` },
      { name: `${list.name}.val`, sql: `unnest(${list.sql})` },
    ];
    const child = `${name}_${list.name.replace(/^.*\.val(\.|$)/, '') || 'val'}`;
    if (frames.has(child))
      throw new FirnError(
        'INVALID_ARGUMENT',
        `Two lists would both become the frame ${child}; rename one`,
      );
    const childRows = await stage.define(selectSql(items, stored));
    await relationalizeInto(frames, stage, child, childRows, { ...ids, depth: depth + 1 });
  }
}

export const relationalize = transform({
  name: 'Relationalize',
  description:
    "Flattens structs into dotted columns, and moves each list to a frame of its own. The list's column then holds the `id` of its items there, which also have an `index`",
  options: z.object({
    name: nameOption
      .default('root')
      .describe('Of the main frame. The others add `_` and the path of their list'),
    ...idOptions('true'),
  }),
  main: 'name',
  outputs: 'its name, and the lists in the data',
  async build(stage, { name, start, continueIds = true }, rows) {
    const frames = new Map<string, Rows>();
    await relationalizeInto(frames, stage, name, rows, { depth: 1, start, continueIds });
    return frames;
  },
});
