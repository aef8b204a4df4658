import type { Field, Type } from '../../catalog/format/types.js';
import { splitPath } from './paths.js';
import { type FieldPath, type Port, type Relation, upstreamOf } from './relation.js';
import type { Stage } from './stage.js';
import { isChoice, isText, partsOf, typeName } from './types.js';
import type { Value } from './values.js';

/**
 * A number that is turned back into text has lost its spelling: `1.10` is `1.1`. So a step that wants
 * a field as text reads a variant of its input, in which the source has never typed that field.
 */

interface TextTraits {
  /** Whether the relation is a source that finds types from text. */
  readonly typesText?: boolean;
  /** The paths of the fields that it wants as text itself. */
  readonly wanted?: readonly string[];
  readonly passes: (column: string) => boolean;
}

/** In place of a path: every field that would be a choice. No column has this name. */
export const EVERY_CHOICE = '';

/** A column whose own name has dots is meant if no nested field is. */
const pathsOf = (texts: readonly string[]) =>
  texts.flatMap((text) => (text ? [splitPath(text), [text]] : [[text]]));

export function portWithTexts(port: Port, paths: readonly FieldPath[]): Port {
  const relation = paths.length > 0 ? port.relation.withTexts?.(paths) : undefined;
  return relation ? { ...port, relation } : port;
}

export function withTextVariants(given: Relation, traits: TextTraits): Relation {
  const { typesText, wanted = [], passes } = traits;
  const inputs = given.inputs.map((port) => portWithTexts(port, pathsOf(wanted)));
  if (!typesText && !inputs.some(({ relation }) => relation.withTexts))
    return Object.freeze({ ...given, inputs });
  // A frame means the same rows at every use, so each variant is made once.
  const variants = new Map<string, Relation>();
  const variantFor = (all: readonly FieldPath[]): Relation => {
    const texts = all.filter(([column = '']) => typesText ?? passes(column));
    const key = JSON.stringify([...new Set(texts.map((path) => JSON.stringify(path)))].sort());
    const variant =
      variants.get(key) ??
      Object.freeze({
        ...given,
        inputs: inputs.map((port) => portWithTexts(port, texts)),
        origin: variants.get('[]'),
        texts,
        withTexts: (more: readonly FieldPath[]) => variantFor([...texts, ...more]),
      });
    variants.set(key, variant);
    return variant;
  };
  return variantFor([]);
}

/** The paths of a table's strings. They go through lists and maps without naming them. */
export function stringPaths(fields: readonly Field[]): FieldPath[] {
  const within = (type: Type): FieldPath[] => {
    if (type.kind === 'list') return within(type.element.type);
    if (type.kind === 'map') return within(type.value.type);
    return type.kind === 'struct' ? stringPaths(type.fields) : type.kind === 'string' ? [[]] : [];
  };
  return fields.flatMap(({ name, type }) => within(type).map((path) => [name, ...path]));
}

/** Whether some SQL may name a column. */
export const mayName = (sql: string, column: string) =>
  sql.toLowerCase().includes(column.toLowerCase().split('"', 1).join('')) ||
  /COLUMNS\s*\(/i.test(sql);

/** Whether a value as text could differ from the text that it was read from. */
export const mayBeRespelled = ({ type }: Pick<Value, 'type'>): boolean =>
  isChoice(type) ? partsOf(type).some(mayBeRespelled) : partsOf(type).length === 0 && !isText(type);

/** For a field that a step in between has used, so that its source had to type it. */
export function noteRespelling(stage: Stage, path: string, value: Value): void {
  const [column = ''] = splitPath(path);
  const isFromText = [...upstreamOf(stage.relation)].some(
    (relation) =>
      relation.inputs.length === 0 && relation.withTexts && stage.hasColumn(relation, column),
  );
  if (!isFromText || !mayBeRespelled(value)) return;
  const remedy = "To keep the files' own text, declare it a string in the source's types";
  stage.note(
    `${path} was read as ${typeName(value.type)}, so its text may be respelled. ${remedy}`,
  );
}
