import { VARCHAR } from '@duckdb/node-api';
import { sqlType } from '../../../catalog/engine/engine-types.js';
import type { Engine } from '../../../catalog/engine/engine.js';
import type { PrimitiveType, Type } from '../../../catalog/format/types.js';
import { checkedCast } from '../../../catalog/table/write/checked-cast.js';
import { groupBy } from '../../../config/collections.js';
import { DOUBLES, PLAIN_READINGS, type Reading } from '../typing/readings.js';
import { firstRowsSql } from '../typing/survey.js';

/** How to reach the values at a place. */
export interface Reach {
  /** For a place in lists: a query with a row for each item, from one with a row for each value. */
  readonly rows?: (values: string) => string;
  readonly sql: string;
}

/** The texts at one place in JSON values. Nulls say nothing. */
export interface Leaf {
  readonly at: () => Reach;
  readonly path: readonly string[];
  readonly declared?: Type;
  readonly isNumber?: boolean;
  /** Whether it may hold dates as people spell them. */
  readonly maySpell?: boolean;
  /** The types that it may have, best first. */
  candidates: readonly Candidate[];
  /** Unset, it stays text. */
  chosen?: Candidate;
}

export interface Candidate extends Pick<Reading, 'type' | 'fits'> {
  readonly value?: (x: string) => string;
}

export const candidatesFor = (kind: 'boolean' | 'number' | 'string'): Candidate[] =>
  PLAIN_READINGS.filter(({ family }) => family === (kind === 'string' ? 'time' : kind)).map(
    (reading) => (reading.type === DOUBLES.type ? DOUBLES : reading),
  );

/** Declared dates that need no respelling. */
export const ISO_DATES: Candidate = { type: 'VARCHAR', fits: (x) => `${x} LIKE '____-__-__%'` };

/** The type that a field had, if its values are still of the kind that this type is written as. */
export function hinted(
  type: PrimitiveType,
  kind: 'boolean' | 'number' | 'string' | 'null',
): Candidate[] {
  const written = /^(int|long|float|double)$/.test(type.kind)
    ? 'number'
    : type.kind === 'boolean'
      ? 'boolean'
      : 'string';
  const alike =
    kind === 'null' || kind === written || (type.kind === 'decimal' && kind === 'number');
  if (!alike || type.kind === 'variant' || type.kind === 'unknown') return [];
  if (type.kind === 'binary' || type.kind === 'fixed')
    return [
      {
        type: 'BLOB',
        fits: (x) => `regexp_full_match(${x}, '([0-9A-Fa-f]{2})*')`,
        value: (x) => `unhex(${x})`,
      },
    ];
  const fits = (x: string) => {
    const cast = checkedCast(x, VARCHAR, type);
    const exact =
      type.kind === 'float' ? [`${cast?.value}::VARCHAR::DOUBLE = TRY_CAST(${x} AS DOUBLE)`] : [];
    return `coalesce(${[`${cast?.value} IS NOT NULL`, ...(cast?.checks ?? []), ...exact].join(' AND ')}, false)`;
  };
  return [{ type: sqlType(type), fits }];
}

/** For each trial, whether all texts of its leaf fit; null if there is none. All take one query. */
export async function allFit(
  engine: Engine,
  rows: string,
  trials: readonly { leaf: Leaf; candidate: Pick<Candidate, 'fits'> }[],
) {
  const reached = trials.map(({ leaf, candidate }, index) => {
    const { rows: within, sql } = leaf.at();
    const check = `bool_and(CASE WHEN ${sql} IS NOT NULL THEN ${candidate.fits(sql)} END)`;
    return { index, check, from: within?.('FROM source') ?? 'FROM source' };
  });
  const passes = [...groupBy(reached, ({ from }) => from)];
  if (passes.length === 0) return [];
  // The values are parsed once for all of their lists.
  const source = `WITH source AS ${passes.length > 1 ? 'MATERIALIZED' : ''} (${rows})`;
  const selects = passes.map(
    ([from, some]) => `SELECT [${some.map(({ index }) => index).join(', ')}],
      [${some.map(({ check }) => check).join(', ')}] FROM (${from})`,
  );
  const verdicts: unknown[] = [];
  const found = `SELECT unnest(places), unnest(verdicts) FROM (${selects.join(' UNION ALL ')}) AS found(places, verdicts)`;
  for (const [index, verdict] of await engine.rows(`${source} ${found}`))
    verdicts[Number(index)] = verdict;
  return verdicts;
}

/** The first rows rule most types out. Then all rows are read, to prove the best one that is left. */
export async function chooseTypes(engine: Engine, rows: string, leaves: readonly Leaf[]) {
  for (let round = 0; round < 3; round++) {
    const trials = leaves.flatMap((leaf) =>
      leaf.candidates
        .slice(0, round === 1 ? 1 : undefined)
        .map((candidate) => ({ leaf, candidate })),
    );
    const verdicts = await allFit(engine, round === 0 ? firstRowsSql(rows) : rows, trials);
    for (const [index, { leaf, candidate }] of trials.entries()) {
      if (verdicts[index] === false)
        leaf.candidates = leaf.candidates.filter((each) => each !== candidate);
      else if (round > 0 && leaf.candidates.includes(candidate))
        Object.assign(leaf, { chosen: candidate, candidates: [] });
    }
  }
}
