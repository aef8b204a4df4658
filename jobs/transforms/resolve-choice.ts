import { VARCHAR } from '@duckdb/node-api';
import { z } from 'zod';
import { mapListSql } from '../../catalog/engine/engine-values.js';
import { quoteIdentifier, quoteString } from '../../catalog/engine/sql-text.js';
import { currentSchema } from '../../catalog/format/table-metadata.js';
import { parseTableName } from '../../catalog/format/table-name.js';
import { type Field, type Type, typeText } from '../../catalog/format/types.js';
import { FirnError } from '../../config/errors.js';
import { parsedBy } from '../../config/shapes.js';
import type { Check } from '../frame/bad-records.js';
import { misfitCheck, shownSql } from '../frame/convert.js';
import { EVERY_CHOICE, noteRespelling } from '../frame/own-text.js';
import { type Edit, editFields, namesAlong, samePath, type Within } from '../frame/paths.js';
import type { Rows } from '../frame/relation.js';
import { isChoice, isList, isMap, memberName, partsOf } from '../frame/types.js';
import {
  type Member,
  named,
  type Output,
  packSql,
  selectSql,
  type Value,
} from '../frame/values.js';
import {
  alternativesOf,
  convertTo,
  parseWantedType,
  type WantedType,
} from '../frame/wanted-type.js';
import { transform } from './transform.js';

type Action =
  | { kind: 'make_cols' | 'make_struct' | 'match_catalog' }
  | { kind: 'cast' | 'project'; type: WantedType };

function parseAction(text: string): Action {
  const [, kind, type = ''] = /^(cast|project):(.+)$/s.exec(text) ?? [];
  if (kind === 'cast' || kind === 'project') return { kind, type: parseWantedType(type) };
  if (text === 'make_cols' || text === 'make_struct' || text === 'match_catalog')
    return { kind: text };
  throw new Error(
    `"${text}" is none of cast:TYPE, project:TYPE, make_cols, make_struct and match_catalog`,
  );
}

/** A choice in a list or a map has no name of its own, so it goes by its holder's. */
const holdsChoice = (type: Value['type']): boolean =>
  isChoice(type) || ((isList(type) || isMap(type)) && holdsChoice(type.valueType));

function typeInTable(fields: readonly Field[], path: readonly string[]): Type | undefined {
  let type: Type | undefined = { kind: 'struct', fields };
  for (const name of path) {
    while (type?.kind === 'list') type = type.element.type;
    type = type?.kind === 'struct' ? named(type.fields, name)?.type : undefined;
  }
  return type;
}

const INTEGER = /^(int|long)$/;
const NUMBER = /^(int|long|float|double|decimal)$/;

const ownAlternative = (alternatives: readonly Member[], { kind }: WantedType) =>
  alternatives.find(({ name }) => (INTEGER.test(kind) ? INTEGER.test(name) : name === kind));

/**
 * For a field that has no alternative of the wanted type. Readers give 1 and 2.5 one type, so a
 * number is kept if its value fits. Anything else is null.
 */
function projectedNumberSql(alternatives: readonly Member[], wanted: WantedType, depth: number) {
  const numbers = alternatives.filter(({ name }) => NUMBER.test(name) && NUMBER.test(wanted.kind));
  const values = numbers.length > 0 ? numbers : [{ sql: 'NULL::VARCHAR', type: VARCHAR }];
  return `coalesce(${values.map((each) => convertTo(each, wanted, depth).sql).join(', ')})`;
}

class Resolver {
  /** Values that cannot be converted, and values that a projection leaves out. */
  readonly misfits: Check[] = [];
  readonly losses: Check[] = [];

  resolve(member: Member, path: readonly string[], within: Within, action: Action): Output[] {
    const { name, sql, type } = member;
    const isWhole = 'type' in action && action.type.kind === memberName(type);
    if ((isList(type) || isMap(type)) && holdsChoice(type) && !isWhole)
      return this.inside(member, path, within, action);
    const alternatives = alternativesOf(member);
    if (!('type' in action)) {
      if (action.kind === 'make_struct') return [{ name, sql: packSql(alternatives, sql) }];
      return alternatives.map((each) => ({ name: `${name}_${each.name}`, sql: each.sql }));
    }
    const [shown, field] =
      within.depth > 0 ? [quoteIdentifier(path[0] ?? ''), path[0] ?? ''] : [sql, path.join('.')];
    const kept = action.kind === 'cast' ? member : ownAlternative(alternatives, action.type);
    const conversion = kept && convertTo(kept, action.type, within.depth);
    if (conversion?.fits)
      this.misfits.push(
        misfitCheck(within.any(`NOT ${conversion.fits}`), shown, field, action.type.text),
      );
    const result = conversion?.sql ?? projectedNumberSql(alternatives, action.type, within.depth);
    if (action.kind === 'project' && (isChoice(type) || !kept)) {
      const problem = `${shownSql(shown, field)} || ${quoteString(` is no ${action.type.text}`)}`;
      this.losses.push({
        fails: within.any(`${sql} IS NOT NULL AND ${kept?.sql ?? result} IS NULL`),
        problem,
      });
    }
    return [{ name, sql: result }];
  }

  private inside(
    { name, sql, type }: Member,
    path: readonly string[],
    within: Within,
    action: Action,
  ): Output[] {
    const { depth } = within;
    const items = isMap(type) ? `map_values(${sql})` : sql;
    const inner: Within = {
      depth: depth + 1,
      any: (condition) =>
        within.any(`coalesce(list_bool_or(${mapListSql(items, depth, () => condition)}), false)`),
    };
    const item = { name, sql: `item${depth}`, type: partsOf(type).at(-1)?.type ?? type };
    return this.resolve(item, path, inner, action).map((each) => {
      const list = mapListSql(items, depth, () => each.sql);
      return { name: each.name, sql: isMap(type) ? `map(map_keys(${sql}), ${list})` : list };
    });
  }
}

const action = parsedBy(parseAction);
const MAX_DEPTH = 32;

export const resolveChoice = transform({
  name: 'ResolveChoice',
  description:
    'Gives fields of several types one: by `cast:TYPE`, `project:TYPE`, `make_cols`, `make_struct` or `match_catalog`',
  options: z
    .object({
      specs: z.record(z.string(), action).default({}).describe('From paths to actions'),
      choice: action.optional().describe('The action for every other choice'),
      table: parsedBy(parseTableName)
        .optional()
        .describe('For `match_catalog`: the table whose types to cast to'),
      misfits: z
        .enum(['reject', 'null'])
        .default('reject')
        .describe('With `null`, a value that cannot be cast becomes null, and is counted'),
    })
    .refine(({ specs, choice }) => choice ?? Object.keys(specs).length > 0, 'give specs or choice'),
  main: 'choice',
  keepsRows: true,
  rejects: true,
  textsOf({ specs, choice }) {
    const all = Object.entries(specs);
    const texts = all.flatMap(([path, own]) => (own === 'cast:string' ? path : []));
    return choice === 'cast:string' && texts.length === all.length
      ? [...texts, EVERY_CHOICE]
      : texts;
  },
  async build(stage, { specs, choice, table, misfits }, input) {
    const { metadata } = table ? await stage.context.writes.peek(parseTableName(table)) : {};
    const actionFor = (text: string, path: readonly string[]): Action => {
      const parsed = parseAction(text);
      if (parsed.kind !== 'match_catalog') return parsed;
      const type = metadata && typeInTable(currentSchema(metadata).fields, path);
      if (type) return { kind: 'cast', type: { kind: type.kind, text: typeText(type), type } };
      throw new FirnError(
        'INVALID_ARGUMENT',
        table ? `${table} has no field ${path.join('.')}` : 'match_catalog needs the option table',
      );
    };
    const pass = async (
      rows: Rows,
      pick: (member: Member, path: readonly string[]) => string | undefined,
    ) => {
      const resolver = new Resolver();
      let changed = false;
      const edit: Edit = (member, path, within) => {
        const text = pick(member, path);
        changed ||= text !== undefined;
        if (text === 'cast:string') noteRespelling(stage, path.join('.'), member);
        return text === undefined
          ? undefined
          : resolver.resolve(member, path, within, actionFor(text, path));
      };
      const columns = editFields(rows, edit);
      if (!changed) return rows;
      const fitting = await stage.checked(rows, resolver.misfits, { keep: misfits === 'null' });
      return stage.define(
        selectSql(columns, await stage.checked(fitting, resolver.losses, { keep: true })),
      );
    };
    let rows = input;
    // One at a time, so that a later path can reach into what an earlier action made.
    for (const [text, own] of Object.entries(specs)) {
      const target = namesAlong(rows, text);
      rows = await pass(rows, (_, path) => (samePath(path, target) ? own : undefined));
    }
    // A choice may have another inside it, which only shows once the outer one is resolved.
    for (let depth = 0, before; depth < MAX_DEPTH && rows !== before; depth++) {
      before = rows;
      rows = await pass(rows, ({ type }) => (holdsChoice(type) ? choice : undefined));
    }
    return rows;
  },
});
