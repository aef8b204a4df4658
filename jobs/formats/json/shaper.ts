import { memberSql } from '../../../catalog/engine/engine-values.js';
import type { Nesting } from '../../../catalog/format/json-nesting.js';
import { isPrimitive, type Type } from '../../../catalog/format/types.js';
import { groupBy } from '../../../config/collections.js';
import { FirnError } from '../../../config/errors.js';
import { isAmong, matchName, type ReadRequest } from '../reader.js';
import { unmarkedSql } from './exact-numbers.js';
import {
  type Candidate,
  candidatesFor,
  hinted,
  ISO_DATES,
  type Leaf,
  type Reach,
} from './leaf-types.js';
import {
  choiceShape,
  listShape,
  mapShape,
  parsedSql,
  reparsedShape,
  type Shape,
  structShape,
  withFirstSpellings,
} from './shapes.js';
import { type JsonKind, kindSql, mergeStructures, type Structure } from './structure.js';

/** Turns what JSON values are like, and what is wanted of them, into the shape to read them as. */

export interface Shaping extends Pick<ReadRequest, 'texts'> {
  /** With it, a hint holds also for a number that comes in quotes. */
  readonly trustsHints?: boolean;
  readonly choices?: boolean;
  readonly inferTypes?: boolean;
  /** For files, whose dates may be spelled as people do. */
  readonly spellsDates?: boolean;
}

export interface Place {
  /** A function, because a choice's parts can only be reached once their shapes are known. */
  readonly at: () => Reach;
  readonly path: readonly string[];
  /** The same without the levels of lists and maps. */
  readonly names: readonly string[];
  readonly nesting: Nesting;
  /** What it covers stays text, in its shape, for the caller to convert. */
  readonly declared?: Type;
  /** Types that are kept where the values still fit them. */
  readonly hint?: Type;
}

type Members = readonly (readonly [string, Structure])[];

/** The engine's time to plan doubles with each list, and it cannot be interrupted meanwhile. */
const MAX_TYPED: Nesting = { levels: 128, lists: 24 };

export function requireTypeable({ levels, lists }: Nesting): void {
  if (levels <= MAX_TYPED.levels && lists <= MAX_TYPED.lists) return;
  const limit = lists > MAX_TYPED.lists ? `${MAX_TYPED.lists} lists` : `${MAX_TYPED.levels} levels`;
  throw new FirnError('INVALID_INPUT', `A field nests deeper than ${limit}; declare it a variant`);
}

function deeper({ levels, lists }: Nesting, kind: 'list' | 'struct'): Nesting {
  const nesting = { levels: levels + 1, lists: lists + Number(kind === 'list') };
  requireTypeable(nesting);
  return nesting;
}

const through = (at: Place['at'], step: (x: string) => string) => (): Reach => {
  const { rows, sql } = at();
  return { rows, sql: step(sql) };
};

/** A step of its own for each list, since the engine plans a function of lists twice over. */
const itemsOf = (at: Place['at']) => (): Reach => {
  const { rows, sql } = at();
  return {
    rows: (all) => `SELECT unnest(${sql}) AS item, file FROM (${rows?.(all) ?? all})`,
    sql: 'item',
  };
};

/** For a field that was nested before, and has only nulls now. */
function structureFor(type: Type): Structure {
  if (type.kind === 'list') return { kind: 'list', item: { kind: 'null' } };
  if (type.kind !== 'struct') return { kind: 'null' };
  return { kind: 'struct', members: type.fields.map(({ name }) => [name, { kind: 'null' }]) };
}

export class Shaper {
  readonly leaves: Leaf[] = [];
  /** The objects that spell a key in several ways. */
  readonly folded: { at: Place['at']; spellings: readonly string[] }[] = [];
  /** Set once the types are chosen, if the values are then parsed with their numbers marked. */
  isMarked = false;
  /** No struct can have such a member. */
  hasEmptyKey = false;
  private hasNumbersAsText = false;

  constructor(private readonly shaping: Shaping) {}

  /** Whether some number ends as text, and so needs its own digits. */
  get needsDigits(): boolean {
    return this.hasNumbersAsText || this.leaves.some(({ isNumber, chosen }) => isNumber && !chosen);
  }

  shape(structure: Structure, place: Place): Shape {
    const { declared, hint } = place;
    const wanted = declared ?? hint;
    if (wanted?.kind === 'variant')
      return declared
        ? this.text('JSON')
        : { ...this.text('JSON', 'VARIANT'), isCast: () => false };
    if (wanted?.kind === 'map' && /^(struct|bare|null)$/.test(structure.kind))
      return this.map(structure.kind === 'struct' ? structure.members : [], place);
    const isText =
      !declared &&
      !/^(list|struct)$/.test(structure.kind) &&
      isAmong(this.shaping.texts, place.names);
    if (isText || declared?.kind === 'string') {
      this.hasNumbersAsText ||= /^(number|list|struct|mixed)$/.test(structure.kind);
      return this.text('VARCHAR');
    }
    switch (structure.kind) {
      case 'list':
        return this.list(structure.item, place);
      case 'struct':
        return this.struct(structure.members, place);
      case 'mixed':
        if (this.shaping.choices && !(declared && isPrimitive(declared)))
          return this.choice(structure.parts, place);
        this.hasNumbersAsText = true;
        return this.text('VARCHAR');
      case 'bare':
        return wanted?.kind === 'struct'
          ? this.shape(structureFor(wanted), place)
          : this.text('VARCHAR');
      default:
        if (!declared && hint && !isPrimitive(hint) && structure.kind === 'null')
          return this.shape(structureFor(hint), place);
        return this.scalar(structure.kind, place);
    }
  }

  private own(x: string): string {
    return this.isMarked ? unmarkedSql(x) : x;
  }

  private text(textType: string, type = textType): Shape {
    return {
      textType,
      type: () => type,
      isCast: () => !this.isMarked,
      convert: (x) => `${this.own(x)}::${textType}::${type}`,
    };
  }

  private scalar(kind: 'null' | 'boolean' | 'number' | 'string', place: Place): Shape {
    const { declared, hint } = place;
    const { spellsDates, trustsHints, inferTypes } = this.shaping;
    const maySpell = kind === 'string' && spellsDates;
    if (declared) {
      const isDate = maySpell && /^(date|timestamp)/.test(declared.kind);
      return isDate ? this.leaf(place, [ISO_DATES], { maySpell }) : this.text('VARCHAR');
    }
    const before = hint && isPrimitive(hint) ? hinted(hint, trustsHints ? 'null' : kind) : [];
    const isNumber = kind === 'number';
    if (kind === 'null' || inferTypes === false) return this.leaf(place, before, { isNumber });
    return this.leaf(place, [...before, ...candidatesFor(kind)], { isNumber, maySpell });
  }

  private leaf(place: Place, candidates: Candidate[], traits: Partial<Leaf> = {}): Shape {
    const { at, path, declared } = place;
    const leaf: Leaf = { at, path, declared, candidates, ...traits };
    this.leaves.push(leaf);
    const type = () => leaf.chosen?.type ?? 'VARCHAR';
    return {
      textType: 'VARCHAR',
      type,
      isCast: () => !leaf.chosen?.value && !this.isMarked,
      convert: (x) => leaf.chosen?.value?.(this.own(x)) ?? `${this.own(x)}::${type()}`,
    };
  }

  private list(item: Structure, { at, path, names, nesting, declared, hint }: Place): Shape {
    return listShape(
      this.shape(item, {
        at: itemsOf(at),
        path: [...path, 'element'],
        nesting: deeper(nesting, 'list'),
        names,
        declared: declared?.kind === 'list' ? declared.element.type : undefined,
        hint: hint?.kind === 'list' ? hint.element.type : undefined,
      }),
    );
  }

  private map(members: Members, { at, path, names, nesting, declared, hint }: Place): Shape {
    const placeOf = (part: 'key' | 'value'): Place => ({
      at: itemsOf(through(at, (x) => `map_${part}s(${x})`)),
      path: [...path, part],
      names,
      nesting,
      declared: declared?.kind === 'map' ? declared[part].type : undefined,
      hint: hint?.kind === 'map' ? hint[part].type : undefined,
    });
    const key = placeOf('key');
    const before = !declared && key.hint && isPrimitive(key.hint) ? hinted(key.hint, 'null') : [];
    const values = mergeStructures(members.map(([, member]) => member));
    return mapShape(this.leaf(key, before), this.shape(values, placeOf('value')));
  }

  /** Columns are matched whatever their case, so keys that differ only in that are one. */
  private struct(members: Members, place: Place): Shape {
    const byKey = groupBy(members, ([key]) => key.toLowerCase());
    this.hasEmptyKey ||= byKey.has('');
    const namesakes = [...byKey.values()];
    const spellings = namesakes.flatMap((same) =>
      same.length > 1 ? [same.map(([key]) => key)] : [],
    );
    const reparse = (json: string) => parsedSql(withFirstSpellings(json, spellings), struct);
    const at = spellings.length > 0 ? through(place.at, reparse) : place.at;
    this.folded.push(...spellings.map((each) => ({ at: place.at, spellings: each })));
    const nesting = deeper(place.nesting, 'struct');
    const struct: Shape = structShape(
      namesakes.map((same, index) => {
        const [[key]] = same;
        const [own, before] = [place.declared, place.hint].map((type) => {
          const field = type?.kind === 'struct' ? matchName(type.fields, key) : undefined;
          const name = field?.name.toLowerCase() ?? '';
          return name === key.toLowerCase() || (type === place.declared && !byKey.has(name))
            ? field
            : undefined;
        });
        const name = (own ?? before)?.name ?? key;
        const structure =
          same.length > 1 ? mergeStructures(same.map(([, each]) => each)) : same[0][1];
        const shape = this.shape(structure, {
          at: through(at, (x) => memberSql(x, index)),
          path: [...place.path, name],
          names: [...place.names, name],
          nesting,
          declared: own?.type,
          hint: before?.type,
        });
        return { key, name: own ? name : key, shape };
      }),
    );
    return spellings.length > 0 ? reparsedShape(struct, reparse) : struct;
  }

  private choice(parts: readonly (readonly [JsonKind, Structure])[], place: Place): Shape {
    const shapes = parts.map(([kind, structure]) => {
      const only = (x: string) =>
        parsedSql(`CASE WHEN ${kindSql(x)} = '${kind}' THEN ${x} END`, shape);
      const shape: Shape = this.shape(structure, {
        ...place,
        at: through(place.at, only),
        hint: undefined,
      });
      return { kind, shape };
    });
    return choiceShape(shapes, (x) => (this.isMarked ? `${unmarkedSql(x)}::JSON` : x));
  }
}
