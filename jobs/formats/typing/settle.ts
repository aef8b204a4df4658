import * as duck from '@duckdb/node-api';
import type { Type } from '../../../catalog/format/types.js';
import { groupBy } from '../../../config/collections.js';
import { FirnError } from '../../../config/errors.js';
import { commonType } from '../../frame/unify.js';
import type { Conventions, ReadRequest } from '../reader.js';
import { decide, decideMixed, type Decision, shownBy } from './decide.js';
import { PLAIN_READINGS, type Reading } from './readings.js';
import { type FileSurveys, isNullWord, pooled, type Survey, trimmedSql } from './survey.js';

/** Each file's texts are read by its own conventions. The column's type then holds all of their values. */

export interface SurveyedColumn {
  readonly surveys: FileSurveys;
  readonly declared?: Type;
  /** The SQL type that the column had before. */
  readonly hint?: string;
}

type Ambiguous = Extract<Decision, { kind: 'ambiguous' }> & { readonly file: number };

export interface Typed {
  readonly kind: 'typed';
  /** As SQL names it. It says nothing of a declared column. */
  readonly type: string;
  /** By the places of the files that have values. */
  readonly readings: ReadonlyMap<number, Reading>;
  /** The reading of the whole column, if no file needs its texts respelled. */
  readonly plain?: Reading;
}

export type Verdict = { readonly survey: Survey } & (
  Exclude<Decision, { kind: 'typed' | 'ambiguous' }> | Ambiguous | Typed
);

export interface Settling extends Pick<ReadRequest, 'options' | 'conventions'> {
  /** Files of one dialect settle each other's doubts. That of CSV is its delimiter. */
  readonly dialectOf: (file: number) => string;
}

const ENGINE_TYPES: Record<string, duck.DuckDBType | undefined> = {
  BOOLEAN: duck.BOOLEAN,
  BIGINT: duck.BIGINT,
  'DECIMAL(38, 0)': duck.DECIMAL(38, 0),
  DOUBLE: duck.DOUBLE,
  DATE: duck.DATE,
  TIME: duck.TIME,
  TIMESTAMP: duck.TIMESTAMP,
  TIMESTAMPTZ: duck.TIMESTAMPTZ,
};

export const engineTypeOf = (reading: Reading, survey: Survey) =>
  ENGINE_TYPES[reading.mayBeDate && !survey.hasClock ? 'DATE' : reading.type] ?? duck.VARCHAR;

const fitsDouble = (own: Reading, { fitting, values }: Survey) =>
  [...fitting].some(
    ([{ type, assumes }, { count }]) =>
      type === 'DOUBLE' && count === values && assumes === (own.assumes ?? '.'),
  );

function typed(readings: ReadonlyMap<number, Reading>, { surveys, declared }: SurveyedColumn) {
  const files = [...readings].map(([file, own]) => [own, surveys.get(file) ?? pooled([])] as const);
  const common = commonType(new Set(files.map((file) => engineTypeOf(...file))));
  const type = Object.keys(ENGINE_TYPES).find(
    (name) => ENGINE_TYPES[name]?.typeId === common.typeId,
  );
  const isExact = type !== 'DOUBLE' || files.every((file) => fitsDouble(...file));
  if (!declared && (!type || !isExact)) return undefined;
  const isPlain = files.every(([{ respell }]) => !respell);
  const plain = PLAIN_READINGS.find((each) => isPlain && each.type === type);
  return { kind: 'typed', type: type ?? 'VARCHAR', readings, plain } satisfies Typed;
}

function verdictOn(column: SurveyedColumn, decisions: ReadonlyMap<number, Decision>): Verdict {
  const { declared, hint } = column;
  const survey = pooled(column.surveys.values());
  if (survey.values === 0) {
    const isText = survey.nullWords > 0 && !declared && (hint ?? 'VARCHAR') === 'VARCHAR';
    return { kind: isText ? 'text' : 'empty', survey };
  }
  const readings = new Map<number, Reading>();
  let doubt: Ambiguous | undefined;
  let hasText = false;
  for (const [file, decision] of decisions) {
    if (decision.kind === 'typed') readings.set(file, decision.reading);
    else if (decision.kind === 'ambiguous') doubt ??= { ...decision, file };
    else hasText = true;
  }
  // Beside other text, a value in doubt stays text too.
  if (doubt && (declared || !hasText)) return { ...doubt, survey };
  const whole = readings.size > 0 && (declared || !hasText) && typed(readings, column);
  if (whole) return { ...whole, survey };
  if (declared || hint === 'VARCHAR') return { kind: 'text', survey };
  const mixed = decideMixed(survey);
  return mixed.kind === 'mixed' ? { ...mixed, survey } : { kind: 'text', survey };
}

/** Gives a verdict for each column, and the conventions that the files show. */
export function settle(columns: readonly SurveyedColumn[], settling: Settling) {
  const { options, conventions, dialectOf } = settling;
  const cells = columns.flatMap(({ surveys, declared, hint }, place) =>
    [...surveys].flatMap(([file, survey]) =>
      survey.values > 0 ? { file, place, survey, declared, hint } : [],
    ),
  );
  const files = groupBy(cells, ({ file }) => file);
  const shown = mergeConventions(
    [...files].map(([file, own]) => ({ [dialectOf(file)]: shownBy(own) })),
  );
  const known = conventions?.known ?? {};
  const others = conventions?.areFinal ? known : mergeConventions([known, shown]);
  const decisions = columns.map(() => new Map<number, Decision>());
  for (const [file, own] of files) {
    const delimiter = dialectOf(file);
    const decided = decide(own, { ...options, delimiter }, others[delimiter] ?? []);
    for (const [index, { place }] of own.entries())
      decisions[place]?.set(file, decided[index] ?? { kind: 'text' });
  }
  const verdicts = columns.map((column, place) => verdictOn(column, decisions[place] ?? new Map()));
  return { verdicts, shown, others };
}

export function mergeConventions(all: Iterable<Conventions | undefined>): Conventions {
  const merged: Record<string, Conventions[string]> = {};
  for (const each of all)
    for (const [dialect, shown = []] of Object.entries(each ?? {}))
      if (shown.length > 0)
        merged[dialect] = [...new Set([...(merged[dialect] ?? []), ...shown])].sort();
  return merged;
}

interface Spelling {
  /** SQL for the place of a row's file. */
  readonly file: string;
  readonly nullWords: readonly string[];
  /** With it, the result is text as SQL spells values, for the caller to convert. */
  readonly isDeclared: boolean;
}

/** The value of the text `raw`. */
export function typedSql(raw: string, verdict: Typed & Verdict, spelling: Spelling): string {
  const { survey, type, readings } = verdict;
  const trimmed = survey.padded ? trimmedSql(raw) : raw;
  const x =
    survey.nullWords > 0
      ? `(CASE WHEN NOT ${isNullWord(trimmed, spelling.nullWords)} THEN ${trimmed} END)`
      : trimmed;
  const valueSql = (reading?: Reading) => {
    const text = reading?.respell?.(x);
    if (spelling.isDeclared)
      return reading && text ? `CASE WHEN ${reading.fits(x)} THEN ${text} ELSE ${x} END` : x;
    return `(${text ?? x})${text && type === 'DATE' ? '::TIMESTAMP' : ''}::${type}`;
  };
  const respelled = groupBy(
    [...readings].filter(([, { respell }]) => respell),
    ([, reading]) => reading,
  );
  const cases = [...respelled].map(
    ([reading, files]) =>
      `WHEN ${spelling.file} IN (${files.map(([file]) => file).join(', ')}) THEN ${valueSql(reading)}`,
  );
  return cases.length > 0 ? `(CASE ${cases.join(' ')} ELSE ${valueSql()} END)` : valueSql();
}

/** Throws, unless the request takes a column in doubt as text. `placed` names the value and where it is. */
export async function reportDoubt(
  { undecided }: Pick<ReadRequest, 'undecided'>,
  path: readonly string[],
  { readings, survey, why }: Ambiguous & Verdict,
  placed: () => Promise<string>,
): Promise<void> {
  if (undecided) {
    const options = readings.flatMap((reading) =>
      reading.assumes ? { assumes: reading.assumes, type: engineTypeOf(reading, survey) } : [],
    );
    return undecided(path, options);
  }
  const declared = path.length === 1 ? `pass --type '${path.join()}=string'` : 'declare its type';
  const problem = `${await placed()} ${why}. To keep it as text, ${declared} (types in a job)`;
  throw new FirnError('INVALID_INPUT', problem);
}
