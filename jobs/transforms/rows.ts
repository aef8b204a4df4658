import { z } from 'zod';
import { mayName } from '../frame/own-text.js';
import { valueAt } from '../frame/paths.js';
import type { Rows } from '../frame/relation.js';
import { sqlOption } from '../frame/sql.js';
import type { Stage } from '../frame/stage.js';
import { bracketed, columnsOf, selectSql } from '../frame/values.js';
import { isRandom, readsClock } from '../frame/volatile.js';
import { pathsOption, transform } from './transform.js';

export const filter = transform({
  name: 'Filter',
  description: 'Keeps the rows for which a condition is true',
  options: z.object({ condition: sqlOption }),
  main: 'condition',
  keepsColumns: true,
  hasSql: true,
  passes: ({ condition }, column) => !mayName(condition, column),
  build: (_, { condition }, rows) => `SELECT * FROM ${rows.from} WHERE ${bracketed(condition)}`,
});

/** A frame for each condition, and one named `rest` for the rows that meet none. */
async function route(
  stage: Stage,
  rows: Rows,
  conditions: Readonly<Record<string, string>>,
  rest: string,
) {
  const groups = Object.entries(conditions).map(([name, condition]) => ({
    name,
    sql: bracketed(condition),
    verdict: stage.name('verdict'),
  }));
  // Asked again for each frame, such a condition would put a row in both frames or in neither.
  const isAskedOnce = groups.some(({ sql }) => isRandom(sql) || readsClock(sql));
  const verdicts = groups.map(({ verdict, sql }) => ({ name: verdict, sql }));
  const source = isAskedOnce
    ? await stage.store(selectSql([...columnsOf(rows), ...verdicts], rows))
    : rows;
  const where = (test: string) => `${selectSql(columnsOf(rows), source)} WHERE ${test}`;
  const tests = groups.map(({ name, sql, verdict }) => ({
    name,
    sql: isAskedOnce ? verdict : sql,
  }));
  const none = `(${tests.map(({ sql }) => sql).join(' OR ')}) IS NOT TRUE`;
  return new Map([...tests, { name: rest, sql: none }].map(({ name, sql }) => [name, where(sql)]));
}

export const splitRows = transform({
  name: 'SplitRows',
  description: 'Makes one frame of the rows for which a condition is true, and one of all others',
  options: z.object({ condition: sqlOption }),
  main: 'condition',
  outputs: ['matching', 'rest'],
  keepsColumns: true,
  hasSql: true,
  build: (stage, { condition }, rows) => route(stage, rows, { matching: condition }, 'rest'),
});

export const conditionalRouter = transform({
  name: 'ConditionalRouter',
  description:
    'Makes a frame for each condition, and `default` for rows that meet none. A row can be in several',
  options: z.object({
    groups: z
      .record(z.string(), sqlOption)
      .refine(
        (groups) => Object.keys(groups).length > 0 && !('default' in groups),
        'name some groups, and none of them default',
      )
      .describe('From names to conditions'),
  }),
  outputs: 'its groups, and `default`',
  keepsColumns: true,
  hasSql: true,
  build: (stage, { groups }, rows) => route(stage, rows, groups, 'default'),
});

export const dropDuplicates = transform({
  name: 'DropDuplicates',
  description: 'Keeps one of each set of rows that are equal, or equal in some fields',
  options: z.object({
    keys: pathsOption.default([]),
    orderBy: z
      .array(sqlOption)
      .readonly()
      .default([])
      .describe('Which to keep: the first in this order. The default is the first to be read'),
  }),
  main: 'keys',
  keepsColumns: true,
  hasSql: true,
  async build(stage, { keys, orderBy }, rows) {
    if (keys.length === 0) return `SELECT DISTINCT * FROM ${rows.from}`;
    const place = stage.name('place');
    const numbered = await stage.store(
      `SELECT *, row_number() OVER () AS ${place} FROM ${rows.from}`,
    );
    const window = `PARTITION BY ${keys.map((key) => valueAt(rows, key).sql).join(', ')} ORDER BY ${[...orderBy, place].join('\n, ')}`;
    return `SELECT * EXCLUDE (${place}) FROM ${numbered.from} QUALIFY row_number() OVER (${window}) = 1`;
  },
});

export const sort = transform({
  name: 'Sort',
  description: 'Orders the rows',
  options: z.object({
    by: z.array(sqlOption).min(1).readonly().describe('Terms such as `delay DESC`'),
  }),
  main: 'by',
  keepsRows: true,
  keepsColumns: true,
  hasSql: true,
  build: (_, { by }, rows) => `SELECT * FROM ${rows.from} ORDER BY ${by.join('\n, ')}\n`,
});

export const limit = transform({
  name: 'Limit',
  description: 'Keeps the first rows',
  options: z.object({ count: z.int().min(0) }),
  main: 'count',
  keepsColumns: true,
  passes: () => true,
  build: (_, { count }, rows) => `SELECT * FROM ${rows.from} LIMIT ${count}`,
});

const fraction = z.number().min(0).max(1);
const seed = z.int().default(0).describe('The same seed picks the same rows of the same input');

/** By a hash of the row's place: the engine's own sampling differs with its number of threads. */
function sampleSql(
  rows: Rows,
  place: string,
  options: { fraction?: number; count?: number; seed: number },
) {
  const draw = `hash(${place}, ${options.seed})`;
  const some = `SELECT * FROM (SELECT *, row_number() OVER () AS ${place} FROM ${rows.from})
    WHERE ${draw} % 1000000000 < ${Math.round((options.fraction ?? 1) * 1e9)}
    ${options.count === undefined ? '' : `ORDER BY ${draw} LIMIT ${options.count}`}`;
  return `SELECT * EXCLUDE (${place}) FROM (${some}) ORDER BY ${place}`;
}

export const sample = transform({
  name: 'Sample',
  description: 'Keeps rows at random: each with some chance, or a number of them',
  options: z
    .object({ fraction: fraction.optional(), count: z.int().min(0).optional(), seed })
    .refine((given) => (given.fraction ?? given.count) !== undefined, 'give a fraction or a count'),
  keepsColumns: true,
  build: (stage, options, rows) => stage.store(sampleSql(rows, stage.name('place'), options)),
});

export const spigot = transform({
  name: 'Spigot',
  description: 'Passes the rows on, and at once writes some of them to a folder as JSON Lines',
  options: z.object({
    path: z.string().min(1),
    count: z.int().min(1).default(100).describe('The most to write'),
    fraction: fraction
      .optional()
      .describe('The chance of each row. The default takes the first ones'),
    seed,
  }),
  main: 'path',
  keepsRows: true,
  keepsColumns: true,
  hasEffect: true,
  async build(stage, { path, count, ...options }, rows) {
    const picked =
      options.fraction === undefined
        ? `FROM ${rows.from}`
        : sampleSql(rows, stage.name('place'), options);
    await stage.using(`FROM (${picked}) LIMIT ${count}`, (sql) =>
      stage.context.files.writeSample(path, sql),
    );
    return rows;
  },
});

export const cache = transform({
  name: 'Cache',
  description: 'Works the rows out once and keeps them, on disk if need be',
  options: z.object({}),
  keepsRows: true,
  keepsColumns: true,
  build: (stage, _, rows) => stage.store(`FROM ${rows.from}`),
});

const files = z.int().min(1).max(10_000);

export const repartition = transform({
  name: 'Repartition',
  description: 'Has a target spread the rows over this many files, in each of its partitions',
  options: z.object({
    files,
    by: pathsOption.default([]).describe('Rows that agree in these fields share a file'),
  }),
  main: 'files',
  keepsRows: true,
  keepsColumns: true,
  build: (_, options, rows) => ({ ...rows, spread: options }),
});

export const coalesce = transform({
  name: 'Coalesce',
  description:
    'Has a target write at most this many files to a partition, unless their size asks for more',
  options: z.object({ files }),
  main: 'files',
  keepsRows: true,
  keepsColumns: true,
  build: (_, options, { spread, ...rows }) => ({
    ...rows,
    spread: spread && { ...spread, files: Math.min(spread.files, options.files) },
  }),
});
