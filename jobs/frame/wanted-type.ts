import { parseType } from '../../catalog/format/column-syntax.js';
import { type Type, typeText } from '../../catalog/format/types.js';
import { parsedBy } from '../../config/shapes.js';
import { type Conversion, convert } from './convert.js';
import { fieldOf, isChoice, memberName } from './types.js';
import { type Member, membersOf, type Value } from './values.js';

/** The type that a mapping or a cast asks for. As in Glue, a bare word leaves the rest to the field. */
export interface WantedType {
  /** One word, as `memberName` gives it. */
  readonly kind: string;
  readonly text: string;
  /** Unset for a bare word. */
  readonly type?: Type;
}

/** Glue's default, for a field that is no decimal yet. */
const DEFAULT_DECIMAL: Type = { kind: 'decimal', precision: 10, scale: 2 };

export function parseWantedType(text: string): WantedType {
  const word = text.trim().toLowerCase();
  if (/^(array|list|struct|map|decimal)$/.test(word))
    return { kind: word === 'array' ? 'list' : word, text: word };
  const type = parseType(text);
  return { kind: type.kind, text: typeText(type), type };
}

export const wantedTypeOption = parsedBy(parseWantedType);

/** A field that has one type in this run's data is a choice of one, so the result has the same columns. */
export const alternativesOf = (value: Value): Member[] =>
  isChoice(value.type) ? membersOf(value) : [{ ...value, name: memberName(value.type) }];

export function convertTo(value: Value, { kind, type }: WantedType, depth = 0): Conversion {
  if (type) return convert(value, type, depth);
  const own = alternativesOf(value).find((each) => memberName(each.type) === kind);
  if (kind === 'decimal')
    return convert(value, (own && fieldOf(own)[0]?.type) ?? DEFAULT_DECIMAL, depth);
  if (own?.sql === value.sql) return { sql: value.sql };
  // A field with only nulls is text, whatever it would hold.
  const sql = own?.sql ?? 'NULL::VARCHAR';
  return { sql, fits: `(${value.sql} IS NULL OR ${sql} IS NOT NULL)` };
}
