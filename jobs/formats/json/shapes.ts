import { mapListSql, memberSql } from '../../../catalog/engine/engine-values.js';
import { quoteIdentifier, quoteString } from '../../../catalog/engine/sql-text.js';
import { memberNameOf } from '../typing/member-names.js';
import { type JsonKind, kindSql, pointer } from './structure.js';

/** One place in JSON values. Its types are final once the leaves have chosen theirs. */
export interface Shape {
  /** The type to parse it as, with text for leaves. */
  readonly textType: string;
  type(): string;
  /** Whether one cast gives its value. That is planned at once, however deep it is. */
  isCast(): boolean;
  convert(x: string, depth: number): string;
}

export const valueSql = (shape: Shape, x: string, depth: number) =>
  shape.isCast() ? `${x}::${shape.type()}` : shape.convert(x, depth);

export const parsedSql = (json: string, { textType }: Pick<Shape, 'textType'>) =>
  `from_json(${json}, ${quoteString(JSON.stringify(textType))})`;

export const listShape = (item: Shape): Shape => ({
  textType: `${item.textType}[]`,
  type: () => `${item.type()}[]`,
  isCast: () => item.isCast(),
  convert: (x, depth) => mapListSql(x, depth, (each) => valueSql(item, each, depth + 1)),
});

export const mapShape = (key: Shape, item: Shape): Shape => ({
  textType: `MAP(VARCHAR, ${item.textType})`,
  type: () => `MAP(${key.type()}, ${item.type()})`,
  isCast: () => key.isCast() && item.isCast(),
  convert: (x, depth) =>
    `map(${valueSql(listShape(key), `map_keys(${x})`, depth)}, ${valueSql(listShape(item), `map_values(${x})`, depth)})`,
});

export interface MemberShape {
  readonly key: string;
  /** Its name in the result. */
  readonly name: string;
  readonly shape: Shape;
}

export function structShape(members: readonly MemberShape[]): Shape {
  const typeOf = (describe: (member: MemberShape) => string) =>
    `STRUCT(${members.map(describe).join(', ')})`;
  return {
    textType: typeOf(({ key, shape }) => `${quoteIdentifier(key)} ${shape.textType}`),
    type: () => typeOf(({ name, shape }) => `${quoteIdentifier(name)} ${shape.type()}`),
    isCast: () => members.every(({ key, name, shape }) => key === name && shape.isCast()),
    convert(x, depth) {
      const packed = members.map(
        ({ name, shape }, index) =>
          `${quoteIdentifier(name)} := ${valueSql(shape, memberSql(x, index), depth)}`,
      );
      return `(CASE WHEN ${x} IS NOT NULL THEN struct_pack(${packed.join(', ')}) END)`;
    },
  };
}

/** An object's JSON with each key's value under its first spelling too. The first of two keys counts. */
export function withFirstSpellings(
  json: string,
  spellings: readonly (readonly string[])[],
): string {
  const added = spellings.map(([first = '', ...others]) => {
    const value = `coalesce(${others.map((key) => `${json} -> ${pointer(key)}`).join(', ')})`;
    return `${quoteString(`${JSON.stringify(first)}:`)} || ${value} || ','`;
  });
  return `(CASE WHEN json_type(${json}) = 'OBJECT' THEN concat('{', ${added.join(', ')}, ltrim(${json})[2:])::JSON END)`;
}

/** For an object that is parsed only once its JSON has been changed. */
export const reparsedShape = (inner: Shape, reparse: (json: string) => string): Shape => ({
  textType: 'JSON',
  type: () => inner.type(),
  isCast: () => false,
  convert: (x, depth) => valueSql(inner, reparse(x), depth),
});

export function choiceShape(
  parts: readonly { kind: JsonKind; shape: Shape }[],
  jsonOf: (x: string) => string,
): Shape {
  type Part = (typeof parts)[number];
  const nameOf = ({ kind, shape }: Part) => (kind === 'list' ? kind : memberNameOf(shape.type()));
  // Numbers that no type holds are text, and then share a member with the strings.
  const members = () => [...new Map(parts.map((each) => [nameOf(each), each.shape.type()]))];
  const union = () =>
    `UNION(${members()
      .map(([name, own]) => `"${name}" ${own}`)
      .join(', ')})`;
  const branch = (x: string, depth: number) => (part: Part) =>
    `WHEN '${part.kind}' THEN union_value("${nameOf(part)}" := ${valueSql(part.shape, parsedSql(x, part.shape), depth)})::${union()}`;
  return {
    textType: 'JSON',
    type: () => (members().length > 1 ? union() : 'VARCHAR'),
    isCast: () => false,
    convert: (x, depth) =>
      members().length > 1
        ? `(CASE ${kindSql(jsonOf(x))} ${parts.map(branch(jsonOf(x), depth)).join(' ')} END)`
        : `(${jsonOf(x)} ->> '$')`,
  };
}
