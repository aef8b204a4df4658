import { mapListSql, memberSql } from '../../../catalog/engine/engine-values.js';
import type { Engine } from '../../../catalog/engine/engine.js';
import { quoteIdentifier, quoteString } from '../../../catalog/engine/sql-text.js';
import type { Nesting } from '../../../catalog/format/json-nesting.js';
import { childrenOf, isPrimitive, type Type } from '../../../catalog/format/types.js';
import { FirnError } from '../../../config/errors.js';
import { matchName } from '../reader.js';
import { memberNameOf } from '../typing/member-names.js';
import {
  type Candidate,
  candidatesFor,
  chooseTypes,
  hinted,
  type Leaf,
  spelledDates,
} from './leaf-types.js';
import { type JsonKind, kindSql, type Structure, structureOf } from './structure.js';

/** Every leaf is first read as text, so that no number is rounded before its type is known. */

export interface JsonTyping {
  /** What it covers stays text, in its shape, for the caller to convert. */
  readonly declared?: Type;
  /** Types that are kept where the values still fit them. */
  readonly hint?: Type;
  /** With it, a hint holds also for a number that comes in quotes. */
  readonly trustsHints?: boolean;
  readonly choices?: boolean;
  readonly inferTypes?: boolean;
  /** For files, whose dates may be spelled as people do. */
  readonly spelling?: { readonly dateFormat?: string };
}

/** One place in the values. Its types are final once the leaves have chosen theirs. */
interface Shape {
  /** The type to parse it as, with text for leaves. */
  readonly textType: string;
  type(): string;
  value(x: string, depth: number): string;
}

/** How to reach the texts at a place from a row: one of them or, with `listed`, a list. */
interface Reach {
  readonly sql: string;
  readonly listed: boolean;
}

/** The engine's time to plan doubles with each list, and it cannot be interrupted meanwhile. */
const MAX_TYPED: Nesting = { levels: 128, lists: 24 };

export function requireTypeable({ levels, lists }: Nesting): void {
  if (levels <= MAX_TYPED.levels && lists <= MAX_TYPED.lists) return;
  const limit = lists > MAX_TYPED.lists ? `${MAX_TYPED.lists} lists` : `${MAX_TYPED.levels} levels`;
  throw new FirnError('INVALID_INPUT', `A field nests deeper than ${limit}; declare it a variant`);
}

const parsedSql = (json: string, { textType }: Shape) =>
  `from_json(${json}, ${quoteString(JSON.stringify(textType))})`;

const through = ({ sql, listed }: Reach, step: (x: string) => string): Reach => ({
  sql: listed ? `list_transform(${sql}, lambda x: ${step('x')})` : step(sql),
  listed,
});

const itemsOf = ({ sql, listed }: Reach): Reach => ({
  sql: listed ? `flatten(${sql})` : sql,
  listed: true,
});

const asIs = (type: string): Shape => ({ textType: type, type: () => type, value: (x) => x });

/** One structure for the values of a map, if they have one. */
function sharedBy(members: readonly (readonly [string, Structure])[]): Structure {
  const kinds = new Map(
    members
      .filter(([, each]) => each.kind !== 'null')
      .map(([, each]) => [JSON.stringify(each), each]),
  );
  const [only, ...others] = kinds.values();
  return only && others.length === 0 ? only : { kind: 'string' };
}

class Shaper {
  readonly leaves: Leaf[] = [];
  private nesting: Nesting = { levels: 0, lists: 0 };

  constructor(private readonly typing: JsonTyping) {}

  /** `at` is a function because a choice's parts can only be reached once their shapes are known. */
  shape(structure: Structure, at: () => Reach, declared?: Type, hint?: Type): Shape {
    const wanted = declared ?? hint;
    if (wanted?.kind === 'variant')
      return declared
        ? asIs('JSON')
        : { ...asIs('JSON'), type: () => 'VARIANT', value: (x) => `${x}::VARIANT` };
    const inner = (type: Type | undefined, index: number) =>
      type && type.kind === wanted?.kind ? childrenOf(type)[index]?.type : undefined;
    if (wanted?.kind === 'map' && /^(struct|bare|null)$/.test(structure.kind)) {
      const values = sharedBy(structure.kind === 'struct' ? structure.members : []);
      const reach = () => itemsOf(through(at(), (x) => `map_values(${x})`));
      return this.map(
        this.shape(
          structure.kind === 'struct' ? values : { kind: 'null' },
          reach,
          inner(declared, 1),
          inner(hint, 1),
        ),
      );
    }
    switch (structure.kind) {
      case 'list': {
        const [own, before] = [declared, hint].map((type) =>
          type?.kind === 'list' ? type.element.type : undefined,
        );
        return this.inside('list', () =>
          this.list(this.shape(structure.item, () => itemsOf(at()), own, before)),
        );
      }
      case 'struct':
        return this.inside('struct', () => this.struct(structure.members, at, declared, hint));
      case 'mixed':
        return this.typing.choices && !(declared && isPrimitive(declared))
          ? this.choice(structure.parts, at, declared)
          : asIs('VARCHAR');
      case 'bare':
        return asIs('VARCHAR');
      default:
        if (declared)
          return structure.kind === 'string' && /^(date|timestamp)/.test(declared.kind)
            ? this.leaf(at, this.spelled(true))
            : asIs('VARCHAR');
        if (hint && !isPrimitive(hint) && structure.kind === 'null')
          return this.shape(structureFor(hint), at, undefined, hint);
        return this.leaf(at, this.candidates(structure.kind, hint));
    }
  }

  private inside(kind: 'list' | 'struct', shape: () => Shape): Shape {
    const outer = this.nesting;
    this.nesting = { levels: outer.levels + 1, lists: outer.lists + Number(kind === 'list') };
    requireTypeable(this.nesting);
    const inner = shape();
    this.nesting = outer;
    return inner;
  }

  private spelled(asText: boolean): Candidate[] {
    const { spelling } = this.typing;
    return spelling ? [spelledDates(spelling.dateFormat, asText)] : [];
  }

  private candidates(kind: 'null' | 'boolean' | 'number' | 'string', hint?: Type): Candidate[] {
    const before =
      hint && isPrimitive(hint) ? hinted(hint, this.typing.trustsHints ? 'null' : kind) : [];
    if (kind === 'null' || this.typing.inferTypes === false) return before;
    return [...before, ...candidatesFor(kind), ...(kind === 'string' ? this.spelled(false) : [])];
  }

  private leaf(at: () => Reach, candidates: Candidate[]): Shape {
    const leaf: Leaf = {
      get sql() {
        return at().sql;
      },
      get listed() {
        return at().listed;
      },
      candidates,
    };
    this.leaves.push(leaf);
    const type = () => leaf.chosen?.type ?? 'VARCHAR';
    return {
      textType: 'VARCHAR',
      type,
      value: (x) => leaf.chosen?.value?.(x) ?? `${x}::${type()}`,
    };
  }

  private list(item: Shape): Shape {
    return {
      textType: `${item.textType}[]`,
      type: () => `${item.type()}[]`,
      value: (x, depth) => mapListSql(x, depth, (each) => item.value(each, depth + 1)),
    };
  }

  private map(item: Shape): Shape {
    return {
      textType: `MAP(VARCHAR, ${item.textType})`,
      type: () => `MAP(VARCHAR, ${item.type()})`,
      value: (x, depth) =>
        `map(map_keys(${x}), ${this.list(item).value(`map_values(${x})`, depth)})`,
    };
  }

  private struct(
    members: readonly (readonly [string, Structure])[],
    at: () => Reach,
    declared?: Type,
    hint?: Type,
  ): Shape {
    const lower = members.map(([key]) => key.toLowerCase());
    const twice = members.find(([key], index) => lower.indexOf(key.toLowerCase()) < index)?.[0];
    if (twice !== undefined) {
      const other = members[lower.indexOf(twice.toLowerCase())]?.[0];
      throw new FirnError(
        'INVALID_INPUT',
        `The keys "${other}" and "${twice}" differ only in case; spell them alike, or declare the object a map`,
      );
    }
    if (lower.includes(''))
      throw new FirnError('INVALID_INPUT', 'An object has an empty key; declare the object a map');
    const shapes = members.map(([key, structure], index) => {
      const [own, before] = [declared, hint].map((type) =>
        type?.kind === 'struct' ? matchName(type.fields, key) : undefined,
      );
      const isFree =
        own && (own.name.toLowerCase() === lower[index] || !lower.includes(own.name.toLowerCase()));
      const reach = () => through(at(), (x) => memberSql(x, index));
      const known = this.leaves.length;
      const shape = this.shape(
        structure,
        reach,
        isFree ? own.type : undefined,
        before?.name === key ? before.type : undefined,
      );
      for (const leaf of this.leaves.slice(known)) leaf.name ??= key;
      return { key: quoteIdentifier(key), name: quoteIdentifier(isFree ? own.name : key), shape };
    });
    const packed = (x: string, depth: number) =>
      shapes.map(
        ({ name, shape }, index) => `${name} := ${shape.value(memberSql(x, index), depth)}`,
      );
    return {
      textType: `STRUCT(${shapes.map(({ key, shape }) => `${key} ${shape.textType}`).join(', ')})`,
      type: () =>
        `STRUCT(${shapes.map(({ name, shape }) => `${name} ${shape.type()}`).join(', ')})`,
      value: (x, depth) =>
        `(CASE WHEN ${x} IS NOT NULL THEN struct_pack(${packed(x, depth).join(', ')}) END)`,
    };
  }

  private choice(
    parts: readonly (readonly [JsonKind, Structure])[],
    at: () => Reach,
    declared?: Type,
  ): Shape {
    const shapes = parts.map(([kind, structure]) => {
      const only = (x: string) =>
        parsedSql(`CASE WHEN ${kindSql(x)} = '${kind}' THEN ${x} END`, shape);
      const shape: Shape = this.shape(structure, () => through(at(), only), declared);
      return { kind, shape };
    });
    const nameOf = ({ kind, shape }: (typeof shapes)[number]) =>
      kind === 'list' ? kind : memberNameOf(shape.type());
    // Numbers that no type holds are text, and then share a member with the strings.
    const members = () => [...new Map(shapes.map((each) => [nameOf(each), each.shape.type()]))];
    const type = () =>
      `UNION(${members()
        .map(([name, own]) => `"${name}" ${own}`)
        .join(', ')})`;
    const branch = (x: string, depth: number) => (part: (typeof shapes)[number]) =>
      `WHEN '${part.kind}' THEN union_value("${nameOf(part)}" := ${part.shape.value(parsedSql(x, part.shape), depth)})::${type()}`;
    return {
      textType: 'JSON',
      type: () => (members().length > 1 ? type() : 'VARCHAR'),
      value: (x, depth) =>
        members().length > 1
          ? `(CASE ${kindSql(x)} ${shapes.map(branch(x, depth)).join(' ')} END)`
          : `(${x} ->> '$')`,
    };
  }
}

/** For a field that was nested before, and has only nulls now. */
function structureFor(type: Type): Structure {
  if (type.kind === 'list') return { kind: 'list', item: { kind: 'null' } };
  if (type.kind !== 'struct') return { kind: 'null' };
  return { kind: 'struct', members: type.fields.map(({ name }) => [name, { kind: 'null' }]) };
}

export interface TypedJson {
  readonly structure: Structure;
  /** Two steps, so that the caller can parse each value once, in a subquery. */
  parse(json: string): string;
  convert(parsed: string): string;
}

/** Finds the type of all the JSON values in the column `v` of a query. */
export async function typeJson(
  engine: Engine,
  values: string,
  typing: JsonTyping,
  known?: Structure,
): Promise<TypedJson> {
  const structure = known ?? (await structureOf(engine, values));
  const shaper = new Shaper(typing);
  const shape = shaper.shape(
    structure,
    () => ({ sql: 'parsed', listed: false }),
    typing.declared,
    typing.hint,
  );
  await chooseTypes(
    engine,
    `SELECT ${parsedSql('v', shape)} AS parsed FROM (${values})`,
    shaper.leaves,
  );
  return {
    structure,
    parse: (json) => parsedSql(json, shape),
    convert: (parsed) => shape.value(parsed, 0),
  };
}
