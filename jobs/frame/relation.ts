import type { Thresholds } from './bad-records.js';
import type { Stage } from './stage.js';
import type { Selectable } from './values.js';

/** A number of files to spread rows over when they are written. */
export interface Spread {
  readonly files: number;
  /** Paths whose values decide the file. Without them, rows are dealt out in turn. */
  readonly by: readonly string[];
}

/** Rows that are compiled and not yet read. `from` is only good in SQL that goes through a stage. */
export interface Rows extends Selectable {
  readonly spread?: Spread;
}

/** A query over the `from` of other rows, or such rows as they are. */
export type Built = string | Rows;

export type FieldPath = readonly string[];

/** What a frame stands for: a node that says how to get rows, and holds none. */
export interface Relation extends Thresholds {
  /** The name of its transform. */
  readonly type: string;
  /** Its id in a graph, or its line in a script. */
  readonly label: string;
  readonly inputs: readonly Port[];
  /** Whether it gives one row for each of its first input's, bad records apart. */
  readonly keepsRows?: boolean;
  /** Whether it runs SQL of the user's, which can fail on any row. */
  readonly hasSql?: boolean;
  /** For a source: whether a write may begin on types that its first rows suggest. */
  readonly mayGuess?: boolean;
  /** The relation that this one is a variant of. They read the same input, and count as one. */
  readonly origin?: Relation;
  /** The variant in which these fields have their files' own text. Unset if it reads no such file. */
  readonly withTexts?: (paths: readonly FieldPath[]) => Relation;
  /** The fields that it has been asked to keep as text. */
  readonly texts?: readonly FieldPath[];
  /** A map gives a collection. */
  build(
    stage: Stage,
    ...inputs: Rows[]
  ): Built | Map<string, Built> | Promise<Built | Map<string, Built>>;
}

/** A relation's only output, or one of a collection's. */
export interface Port {
  readonly relation: Relation;
  readonly output?: string;
}

export const originOf = (relation: Relation) => relation.origin ?? relation;

/** A relation and all that it is made from, each after its inputs. */
export function upstreamOf(relation: Relation, seen = new Set<Relation>()): Set<Relation> {
  if (seen.has(relation)) return seen;
  for (const input of relation.inputs) upstreamOf(input.relation, seen);
  return seen.add(relation);
}
