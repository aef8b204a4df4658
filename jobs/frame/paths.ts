import { mapListSql } from '../../catalog/engine/engine-values.js';
import { FirnError } from '../../config/errors.js';
import type { Stage } from './stage.js';
import { isChoice, isList, isStruct, typeName } from './types.js';
import {
  columnsOf,
  type Member,
  membersOf,
  named,
  type Output,
  packSql,
  type Selectable,
  type Value,
} from './values.js';

/** A path is names with dots between them. Backticks keep a name whole, and lists are passed through. */

export function splitPath(text: string): string[] {
  const step = /(?:`((?:[^`]|``)+)`|([^.`]+?))(?:\[\])*(?:\.(?!$)|$)/y;
  const names: string[] = [];
  while (step.lastIndex < text.length) {
    const [, quoted, plain] = step.exec(text) ?? [];
    const name = quoted?.replaceAll('``', '`') ?? plain;
    // Not a path at all, so it can only be one odd name.
    if (name === undefined) return [text];
    names.push(name);
  }
  return names;
}

/** The path of a column, whatever its name holds. */
export const pathOf = (name: string) => `\`${name.replaceAll('`', '``')}\``;

function itemOf({ sql, type }: Value): Value {
  return isList(type) ? itemOf({ sql, type: type.valueType }) : { sql, type };
}

/** The members along a path. A column whose own name has dots is found if no nested field is meant. */
function resolvePath(rows: Pick<Selectable, 'columns'>, text: string): Member[] {
  const steps: Member[] = [];
  for (const name of splitPath(text)) {
    const parent = steps.at(-1);
    const inside = parent && itemOf(parent);
    const members = !inside ? columnsOf(rows) : isStruct(inside.type) ? membersOf(inside) : [];
    const member = named(members, name);
    if (member) {
      steps.push(member);
      continue;
    }
    const whole = named(columnsOf(rows), text);
    if (whole) return [whole];
    const choice = inside && isChoice(inside.type) ? '; resolve it first' : '';
    const there =
      members.length > 0
        ? `${parent ? `${parent.name} has` : 'the fields are'} ${members.map((each) => each.name).join(', ')}`
        : `${parent?.name} is a ${typeName((parent as Member).type)}${choice}`;
    throw new FirnError('INVALID_ARGUMENT', `There is no field ${text}; ${there}`);
  }
  return steps;
}

export const namesAlong = (rows: Pick<Selectable, 'columns'>, text: string) =>
  resolvePath(rows, text).map(({ name }) => name);

/** The one value of each row that a path names. */
export function valueAt(rows: Pick<Selectable, 'columns'>, text: string): Member {
  const steps = resolvePath(rows, text);
  const list = steps.slice(0, -1).find(({ type }) => isList(type));
  const value = steps.at(-1);
  if (value && !list) return value;
  throw new FirnError(
    'INVALID_ARGUMENT',
    `${text} lies in the list ${list?.name}; explode that first`,
  );
}

/** What to call a column that is made from a field, by default. */
export function defaultNameFor(
  stage: Pick<Stage, 'note'>,
  rows: Pick<Selectable, 'columns'>,
  text: string,
): string {
  const { name } = valueAt(rows, text);
  const other = namesAlong(rows, text).length > 1 && named(rows.columns, name);
  if (other)
    stage.note(
      `What is made of ${text} replaces the column ${other.name}; to keep both, give it a name`,
    );
  return name;
}

/** What is to become of a field: any number of fields in its place. Undefined leaves it alone. */
export type Edit = (
  member: Member,
  path: readonly string[],
  within: Within,
) => Output[] | undefined;

/** Where a value lies, for an edit that must test it outside the lambdas around it. */
export interface Within {
  readonly depth: number;
  /** Turns a condition on the value into one on its row: whether it holds of any such value. */
  any(condition: string): string;
}

const TOP: Within = { depth: 0, any: (condition) => condition };

/** Undefined if nothing in it changes, and null if nothing of it is left. */
function editValue(
  value: Value,
  path: readonly string[],
  within: Within,
  edit: Edit,
): string | null | undefined {
  const { sql, type } = value;
  if (isList(type)) {
    const { depth } = within;
    const inner: Within = {
      depth: depth + 1,
      any: (condition) =>
        within.any(`coalesce(list_bool_or(${mapListSql(sql, depth, () => condition)}), false)`),
    };
    const item = editValue({ sql: `item${depth}`, type: type.valueType }, path, inner, edit);
    return item && mapListSql(sql, depth, () => item);
  }
  const members = isStruct(type) ? editMembers(membersOf(value), edit, path, within) : undefined;
  return members && (members.length > 0 ? packSql(members, sql) : null);
}

function editMembers(
  members: readonly Member[],
  edit: Edit,
  parent: readonly string[],
  within: Within,
) {
  const edited = members.map((member): Output[] | undefined => {
    const path = [...parent, member.name];
    const own = edit(member, path, within);
    const sql = own ? undefined : editValue(member, path, within, edit);
    return (
      own ?? (sql === undefined ? undefined : sql === null ? [] : [{ name: member.name, sql }])
    );
  });
  return edited.some(Boolean)
    ? members.flatMap((member, index) => edited[index] ?? [member])
    : undefined;
}

/** The columns after `edit` has had its say on every field, from the outside in. */
export function editFields(rows: Pick<Selectable, 'columns'>, edit: Edit): Output[] {
  return requireSome(editMembers(columnsOf(rows), edit, [], TOP) ?? columnsOf(rows));
}

export function requireSome(columns: Output[]): Output[] {
  if (columns.length > 0) return columns;
  throw new FirnError('INVALID_ARGUMENT', 'No field would be left');
}

export const startsWith = (path: readonly string[], start: readonly string[]) =>
  start.every((name, index) => path[index] === name);

export const samePath = (a: readonly string[], b: readonly string[]) =>
  a.length === b.length && startsWith(a, b);

/** The columns without these fields, nor any struct that they leave empty. There may be none. */
export function withoutFields(
  rows: Pick<Selectable, 'columns'>,
  texts: readonly string[],
): Output[] {
  const unwanted = texts.map((text) => namesAlong(rows, text));
  const drop: Edit = (_, path) => (unwanted.some((each) => samePath(each, path)) ? [] : undefined);
  return editMembers(columnsOf(rows), drop, [], TOP) ?? columnsOf(rows);
}

/** The columns with the one value at a path replaced. */
export function replaceAt(rows: Pick<Selectable, 'columns'>, text: string, sql: string): Output[] {
  const target = namesAlong(rows, text);
  return editFields(rows, ({ name }, path) =>
    samePath(path, target) ? [{ name, sql }] : undefined,
  );
}

/** Builds structs around values, by their paths. */
export function nest(values: readonly { path: readonly string[]; sql: string }[]): Output[] {
  const names = [...new Set(values.map(({ path }) => path[0] ?? ''))];
  return names.map((name) => {
    const own = values.filter(({ path }) => path[0] === name);
    const [first] = own;
    if (first && own.length === 1 && first.path.length === 1) return { name, sql: first.sql };
    if (own.some(({ path }) => path.length === 1))
      throw new FirnError('INVALID_ARGUMENT', `Two fields would be named ${name}`);
    return { name, sql: packSql(nest(own.map(({ path, sql }) => ({ path: path.slice(1), sql })))) };
  });
}
