import { z } from 'zod';
import { quoteIdentifier, quoteString } from '../../catalog/engine/sql-text.js';
import { exactJsonSql } from '../formats/json/exact-numbers.js';
import { noteRepeatedKey } from '../formats/json/repeated-keys.js';
import { typeJson } from '../formats/json/typed-json.js';
import { typeColumns } from '../formats/typing/type-columns.js';
import { shownSql } from '../frame/convert.js';
import { replaceAt } from '../frame/paths.js';
import type { Rows } from '../frame/relation.js';
import type { Stage } from '../frame/stage.js';
import {
  addColumnsSql,
  columnsOf,
  type Output,
  packSql,
  selectSql,
  withOutputs,
} from '../frame/values.js';
import { textAt } from './columns.js';
import { nameOption, pathOption, transform } from './transform.js';

/** The rows whose text is JSON or blank, and SQL for that JSON. */
async function validJson(stage: Stage, rows: Rows, path: string) {
  const { sql } = textAt(rows, path);
  const text = `nullif(trim(${sql}::VARCHAR), '')`;
  const valid = await stage.checked(rows, [
    { fails: `NOT json_valid(${text})`, problem: `${shownSql(sql, path)} || ' is not JSON'` },
  ]);
  return { valid, json: exactJsonSql(`TRY_CAST(${text} AS JSON)`) };
}

/** SQL for some JSON of each row, as the type that all rows' values have. */
async function typed(stage: Stage, rows: Rows, json: string): Promise<string> {
  const values = `SELECT ${json} AS v FROM ${rows.from}`;
  const type = await stage.using(values, async (sql) => {
    const found = await typeJson(stage.engine, sql, { choices: true });
    await noteRepeatedKey(stage.engine, sql, found.structure, (text) => stage.note(text));
    return found;
  });
  // A lambda names the parsed value, which the conversion mentions once for each leaf.
  return `list_transform([${type.parse(json)}], lambda parsed: ${type.convert('parsed')})[1]`;
}

const placed = (rows: Rows, path: string, name: string | undefined, sql: string): Output[] =>
  name ? withOutputs(columnsOf(rows), [{ name, sql }]) : replaceAt(rows, path, sql);

const name = nameOption.optional().describe('The default replaces the text');

async function unboxJson(stage: Stage, rows: Rows, options: { path: string; name?: string }) {
  const { valid, json } = await validJson(stage, rows, options.path);
  return selectSql(
    placed(valid, options.path, options.name, await typed(stage, valid, json)),
    valid,
  );
}

export const parseJson = transform({
  name: 'ParseJson',
  description: 'Turns JSON text into a struct, a list or a plain value, typed from all rows',
  options: z.object({ path: pathOption, name }),
  main: 'path',
  keepsRows: true,
  rejects: true,
  build: (stage, options, rows) => unboxJson(stage, rows, options),
});

export const extractJsonPath = transform({
  name: 'ExtractJsonPath',
  description: 'Adds columns with parts of a JSON text, typed from all rows',
  options: z.object({
    path: pathOption,
    columns: z
      .record(z.string(), z.string().min(1))
      .describe('From names to paths such as `$.items[0].price`'),
  }),
  keepsRows: true,
  rejects: true,
  async build(stage, { path, columns }, rows) {
    const { valid, json } = await validJson(stage, rows, path);
    const added: Output[] = [];
    for (const [column, at] of Object.entries(columns))
      added.push({
        name: column,
        sql: await typed(stage, valid, `to_json(json_extract(${json}, ${quoteString(at)}))`),
      });
    return addColumnsSql(valid, ...added);
  },
});

interface CsvUnboxing {
  readonly path: string;
  readonly name?: string;
  readonly delimiter: string;
  readonly columns?: readonly string[];
}

async function unboxCsv(
  stage: Stage,
  rows: Rows,
  { path, delimiter, columns, ...options }: CsvUnboxing,
) {
  const { sql } = textAt(rows, path);
  const gap = `\\x{${(delimiter.codePointAt(0) ?? 0).toString(16)}}`;
  const field = `("(?:[^"]|"")*"|[^"${gap}][^${gap}]*|)${gap}`;
  const ended = `(${sql} || ${quoteString(delimiter)})`;
  const cells = `regexp_extract_all(${ended}, ${quoteString(field)}, 1)`;
  const [[usual] = []] = columns
    ? [[columns.length]]
    : await stage.query(`SELECT mode(len(${cells})) FROM ${rows.from}`);
  const names =
    columns ?? Array.from({ length: Number(usual ?? 1) }, (_, index) => `column${index + 1}`);
  const fails = `NOT regexp_full_match(${ended}, ${quoteString(`(?:${field})+`)}) OR len(${cells}) <> ${names.length}`;
  const valid = await stage.checked(rows, [
    { fails, problem: `${shownSql(sql, path)} || ' is not ${names.length} fields of CSV'` },
  ]);

  const own = columnsOf(valid).map((column) => ({ ...column, alias: stage.name('column') }));
  const cell = (index: number) => `${cells}[${index + 1}]`;
  const texts = names.map((each, index) => ({
    name: each,
    sql: `CASE WHEN starts_with(${cell(index)}, '"') THEN replace(${cell(index)}[2:-2], '""', '"') ELSE nullif(${cell(index)}, '') END`,
  }));
  const split = await stage.store(
    selectSql([...texts, ...own.map(({ alias, sql: x }) => ({ name: alias, sql: x }))], valid),
  );
  const request = {
    engine: stage.engine,
    options: { decimalMark: '.' as const },
    choices: true,
    note: (text: string) => stage.note(text),
  };
  const also = own.map(({ alias }) => alias);
  const found = await stage.using(`FROM ${split.from}`, (stored) =>
    typeColumns({ sql: stored, columns: texts, also }, request),
  );
  const struct = {
    name: stage.name('unboxed'),
    sql: packSql(names.map((each) => ({ name: each, sql: quoteIdentifier(each) }))),
  };
  const both = await stage.leaf(
    selectSql([...own.map((column) => ({ name: column.name, sql: column.alias })), struct], {
      from: `(${found.sql})`,
    }),
  );
  return selectSql(
    placed(valid, path, options.name, `CASE WHEN ${sql} IS NOT NULL THEN ${struct.name} END`),
    both,
  );
}

export const unbox = transform({
  name: 'Unbox',
  description: 'Turns a text that holds JSON, or a line of CSV, into a struct, typed from all rows',
  options: z.object({
    path: pathOption,
    format: z.enum(['json', 'csv']).default('json'),
    name,
    delimiter: z.string().length(1).default(',').describe('For CSV'),
    columns: z
      .array(nameOption)
      .min(1)
      .readonly()
      .optional()
      .describe('For CSV. The default is `column1`, `column2`…'),
  }),
  main: 'path',
  keepsRows: true,
  rejects: true,
  build: (stage, options, rows) =>
    (options.format === 'csv' ? unboxCsv : unboxJson)(stage, rows, options),
});
