import { z } from 'zod';
import { mayName, noteRespelling } from '../frame/own-text.js';
import { quoteString } from '../../catalog/engine/sql-text.js';
import { textSql } from '../../catalog/sql/result-text.js';
import { FirnError } from '../../config/errors.js';
import { convert, shownSql } from '../frame/convert.js';
import { defaultNameFor, valueAt } from '../frame/paths.js';
import type { Rows } from '../frame/relation.js';
import { sqlOption } from '../frame/sql.js';
import { isText, typeName } from '../frame/types.js';
import { addColumnsSql, bracketed, type Member } from '../frame/values.js';
import { idOptions, IF_INCREMENTAL, storeWithIds } from './ids.js';
import { nameOption, pathOption, somePathsOption, transform } from './transform.js';

export function textAt(rows: Rows, path: string): Member {
  const value = valueAt(rows, path);
  if (isText(value.type)) return value;
  throw new FirnError(
    'INVALID_ARGUMENT',
    `${path} is a ${typeName(value.type)}, not a string; cast it first`,
  );
}

export const derivedColumn = transform({
  name: 'DerivedColumn',
  description: 'Adds a column computed by SQL, or replaces the one of that name',
  options: z.object({ name: nameOption, expression: sqlOption }),
  keepsRows: true,
  hasSql: true,
  passes: ({ name, expression }, column) => !mayName(`${name} ${expression}`, column),
  build: (_, { name, expression }, rows) =>
    addColumnsSql(rows, { name, sql: bracketed(expression) }),
});

/** What no string can hold as it is, such as bytes that are not UTF-8, is spelled as in a result. */
function anyAsText(value: Member): string {
  const { sql, fits } = convert(value, { kind: 'string' });
  return fits ? `coalesce(${sql}, ${textSql(value.sql, value.type)})` : sql;
}

export const concatenateColumns = transform({
  name: 'ConcatenateColumns',
  description: 'Adds a column with the texts of several fields',
  options: z.object({
    name: nameOption,
    paths: somePathsOption,
    separator: z.string().default(''),
    nullText: z
      .string()
      .optional()
      .describe('What stands for a null. The default leaves it out, with its separator'),
  }),
  keepsRows: true,
  build(stage, { name, paths, separator, nullText }, rows) {
    for (const path of paths) noteRespelling(stage, path, valueAt(rows, path));
    const texts = paths.map((path) => anyAsText(valueAt(rows, path)));
    const filled =
      nullText === undefined
        ? texts
        : texts.map((text) => `coalesce(${text}, ${quoteString(nullText)})`);
    return addColumnsSql(rows, {
      name,
      sql: `concat_ws(${quoteString(separator)}, ${filled.join(', ')})`,
    });
  },
});

const pattern = z.string().min(1).describe('A regular expression, in RE2 syntax');

export const splitString = transform({
  name: 'SplitString',
  description: 'Cuts a text into a list, at each match of a pattern',
  options: z.object({
    path: pathOption,
    pattern,
    name: nameOption.optional().describe("The default is the text's own name"),
  }),
  keepsRows: true,
  build(stage, { path, name, ...options }, rows) {
    const text = textAt(rows, path);
    return addColumnsSql(rows, {
      name: name ?? defaultNameFor(stage, rows, path),
      sql: `string_split_regex(${text.sql}, ${quoteString(options.pattern)})`,
    });
  },
});

export const regexExtract = transform({
  name: 'RegexExtract',
  description: "Adds a column for each of a pattern's groups or, without groups, for its match",
  options: z.object({
    path: pathOption,
    pattern,
    names: z.array(nameOption).min(1).readonly(),
    required: z
      .boolean()
      .default(false)
      .describe('Whether a text without a match is a bad record. Otherwise it gives nulls'),
  }),
  keepsRows: true,
  rejects: true,
  async build(stage, { path, names, required, ...options }, rows) {
    const [{ sql }, form] = [textAt(rows, path), quoteString(options.pattern)];
    const groups =
      options.pattern.replace(/\\.|\[(\\.|[^\]\\])+\]/g, '').match(/\((?!\?)|\(\?P?</g)?.length ??
      0;
    if (names.length > Math.max(groups, 1))
      throw new FirnError(
        'INVALID_ARGUMENT',
        `There are ${names.length} names, but the pattern has only ${groups} groups`,
      );
    const matches = `regexp_matches(${sql}, ${form})`;
    const checks = [
      {
        fails: `NOT ${matches}`,
        problem: `${shownSql(sql, path)} || ' does not match the pattern'`,
      },
    ];
    const columns = names.map((name, index) => ({
      name,
      sql: `regexp_extract_all(${sql}, ${form}, ${groups > 0 ? index + 1 : 0})[1]`,
    }));
    return addColumnsSql(await stage.checked(rows, required ? checks : []), ...columns);
  },
});

export const uuid = transform({
  name: 'UUID',
  description: 'Adds a random UUID, as text. A row keeps it wherever the frame is used',
  options: z.object({ name: nameOption.default('uuid') }),
  main: 'name',
  keepsRows: true,
  build: (stage, { name }, rows) =>
    stage.store(addColumnsSql(rows, { name, sql: 'uuid()::VARCHAR' })),
});

export const identifier = transform({
  name: 'Identifier',
  description: 'Numbers the rows. A row keeps its number wherever the frame is used',
  options: z.object({ name: nameOption.default('id'), ...idOptions(IF_INCREMENTAL) }),
  main: 'name',
  keepsRows: true,
  async build(stage, { name, ...ids }, rows) {
    const numbering = { ...ids, counter: `Identifier ${name.toLowerCase()}` };
    const { stored, id } = await storeWithIds(stage, `FROM ${rows.from}`, numbering);
    return addColumnsSql({ ...rows, from: stored.from }, { name, sql: id });
  },
});
