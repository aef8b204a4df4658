import { z } from 'zod';
import { FirnError } from '../../config/errors.js';
import { checksFor } from '../frame/convert.js';
import { mayName, noteRespelling } from '../frame/own-text.js';
import {
  editFields,
  namesAlong,
  nest,
  requireSome,
  samePath,
  splitPath,
  startsWith,
  valueAt,
  withoutFields,
} from '../frame/paths.js';
import type { Rows } from '../frame/relation.js';
import { isStruct } from '../frame/types.js';
import {
  columnsOf,
  type Member,
  membersOf,
  named,
  type Output,
  packSql,
  selectSql,
} from '../frame/values.js';
import { convertTo, parseWantedType, wantedTypeOption } from '../frame/wanted-type.js';
import { nameOption, pathOption, pathsOption, somePathsOption, transform } from './transform.js';

const paths = somePathsOption;

function selecting(rows: Rows, texts: readonly string[]): string {
  const wanted = texts.map((text) => namesAlong(rows, text));
  const kept = editFields(rows, (member, path) => {
    if (wanted.some((each) => samePath(each, path))) return [member];
    return wanted.some((each) => startsWith(each, path)) ? undefined : [];
  });
  const place = ({ name }: Output) => wanted.findIndex(([top]) => top === name);
  return selectSql(
    kept.toSorted((a, b) => place(a) - place(b)),
    rows,
  );
}

const dropping = (rows: Rows, texts: readonly string[]) =>
  selectSql(requireSome(withoutFields(rows, texts)), rows);

export const selectFields = transform({
  name: 'SelectFields',
  description: 'Keeps some fields. A nested one stays inside its parents',
  options: z.object({ paths }),
  main: 'paths',
  keepsRows: true,
  passes: () => true,
  build: (_, options, rows) => selecting(rows, options.paths),
});

export const dropFields = transform({
  name: 'DropFields',
  description: 'Removes some fields, and any struct that they leave empty',
  options: z.object({ paths }),
  main: 'paths',
  keepsRows: true,
  passes: () => true,
  build: (_, options, rows) => dropping(rows, options.paths),
});

export const splitFields = transform({
  name: 'SplitFields',
  description: 'Makes one frame of some fields and one of the rest',
  options: z.object({
    paths,
    keep: pathsOption.default([]).describe('Fields that both get, such as a key'),
  }),
  main: 'paths',
  outputs: ['selected', 'rest'],
  build: (_, options, rows) =>
    new Map([
      ['selected', selecting(rows, [...options.keep, ...options.paths])],
      ['rest', dropping(rows, options.paths)],
    ]),
});

/** Puts a value at a path below `members`, making the structs on the way. */
function inserted(
  members: readonly Member[],
  [name = '', ...rest]: readonly string[],
  sql: string,
): Output[] {
  const known = named(members, name);
  if (!known) return [...members, ...nest([{ path: [name, ...rest], sql }])];
  if (rest.length === 0 || !isStruct(known.type))
    throw new FirnError('INVALID_ARGUMENT', `There is a field ${name} already`);
  const struct = packSql(inserted(membersOf(known), rest, sql));
  const own = `(CASE WHEN ${known.sql} IS NOT NULL OR ${sql} IS NOT NULL THEN ${struct} END)`;
  return members.map((member) => (member === known ? { name: known.name, sql: own } : member));
}

function renaming(rows: Rows, names: Readonly<Record<string, string>>): string {
  const renamed = Object.entries(names).map(([text, name]) => ({
    from: namesAlong(rows, text),
    name,
  }));
  const edit = (member: Member, path: readonly string[]) => {
    const name = renamed.find(({ from }) => samePath(from, path))?.name;
    if (name && renamed.some(({ from }) => from.length > path.length && startsWith(from, path)))
      throw new FirnError(
        'INVALID_ARGUMENT',
        `Rename ${member.name} and the fields inside it in two steps`,
      );
    return name ? [{ ...member, name }] : undefined;
  };
  return selectSql(editFields(rows, edit), rows);
}

export const renameFields = transform({
  name: 'RenameFields',
  description: 'Renames several fields at once, each in its place',
  options: z.object({
    names: z.record(z.string(), nameOption).describe('From paths to new names'),
  }),
  keepsRows: true,
  passes: ({ names }, column) => !mayName(JSON.stringify(names), column),
  build: (_, { names }, rows) => renaming(rows, names),
});

export const renameField = transform({
  name: 'RenameField',
  description: 'Gives a field a new path, which may be under another parent',
  options: z.object({ from: pathOption, to: nameOption }),
  keepsRows: true,
  passes: ({ from, to }, column) => !mayName(`${from} ${to}`, column),
  async build(stage, { from, to }, rows) {
    const [source, target] = [namesAlong(rows, from), splitPath(to)];
    if (samePath(source.slice(0, -1), target.slice(0, -1)))
      return renaming(rows, { [from]: target.at(-1) ?? to });
    const held = { name: stage.name('moved'), sql: valueAt(rows, from).sql };
    const both = await stage.define(selectSql([...columnsOf(rows), held], rows));
    const rest = await stage.define(dropping(both, [from]));
    return selectSql(inserted(columnsOf(rest).slice(0, -1), target, held.name), rest);
  },
});

const mapping = z.union([
  z.strictObject({
    from: pathOption,
    to: nameOption.optional(),
    type: wantedTypeOption.optional(),
  }),
  // Glue's form. The source's type is taken from the data: a wrong one must not empty a column.
  z
    .tuple([pathOption, z.string(), nameOption, wantedTypeOption])
    .readonly()
    .transform(([from, , to, type]) => ({ from, to, type })),
]);

const isTextType = (type?: string) => /^(string|(var)?char\b)/i.test(type?.trim() ?? '');

export const applyMapping = transform({
  name: 'ApplyMapping',
  description:
    'Chooses, renames, nests and converts fields. Those that it does not list are dropped',
  options: z.object({
    mappings: z
      .array(mapping)
      .min(1)
      .readonly()
      .describe('Each is `{ from, to, type }`, or `[from, its type, to, type]` as in Glue'),
  }),
  main: 'mappings',
  keepsRows: true,
  rejects: true,
  textsOf({ mappings }) {
    const typed = mappings.flatMap(({ from, type }) => (isTextType(type) ? [] : [splitPath(from)]));
    const isTyped = (from: string) => typed.some((path) => startsWith(splitPath(from), path));
    return mappings.map(({ from }) => from).filter((from) => !isTyped(from));
  },
  async build(stage, { mappings }, rows) {
    const mapped = mappings.map(({ from, to, type }) => {
      const value = valueAt(rows, from);
      const path = to === undefined || to === from ? namesAlong(rows, from) : splitPath(to);
      if (type === undefined) return { path, sql: value.sql, checks: [] };
      const wanted = parseWantedType(type);
      const conversion = convertTo(value, wanted);
      if (isTextType(type)) noteRespelling(stage, from, value);
      return {
        path,
        sql: conversion.sql,
        checks: checksFor(conversion, value, from, wanted.text),
      };
    });
    return selectSql(
      nest(mapped),
      await stage.checked(
        rows,
        mapped.flatMap(({ checks }) => checks),
      ),
    );
  },
});

/** The members of structs, to some depth, under their joined names. */
export function flattened(
  members: readonly Member[],
  separator: string,
  levels = Infinity,
): Member[] {
  return members.flatMap((member) =>
    isStruct(member.type) && levels > 0
      ? flattened(membersOf(member), separator, levels - 1).map((inner) => ({
          ...inner,
          name: member.name + separator + inner.name,
        }))
      : [member],
  );
}

export const flatten = transform({
  name: 'Flatten',
  description:
    "Turns the fields of structs into columns, named by their paths. It is Glue's `unnest` too",
  options: z.object({
    separator: nameOption.default('.'),
    levels: z.int().min(1).optional().describe('The default is all'),
  }),
  keepsRows: true,
  build: (_, { separator, levels }, rows) =>
    selectSql(flattened(columnsOf(rows), separator, levels), rows),
});
