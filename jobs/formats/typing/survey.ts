import type { Engine } from '../../../catalog/engine/engine.js';
import { quoteString } from '../../../catalog/engine/sql-text.js';
import { looksNumeric, type Reading } from './readings.js';

/** What exports put for a missing number or date. */
export const NULL_WORDS = ['NULL', 'null', 'NA', 'N/A', 'n/a', '#N/A', '\\N', 'None'];

export const trimmedSql = (x: string) => `nullif(trim(${x}, ' \t\u00a0'), '')`;

/** The engine would plan a join for each `IN`. */
export const isNullWord = (x: string, words: readonly string[]) =>
  words.length > 0 ? `list_contains([${words.map(quoteString).join(', ')}], ${x})` : 'false';

/** One vector of the engine. */
export const FIRST_ROWS = 2048;

export const firstRowsSql = (rows: string, count = FIRST_ROWS) =>
  `SELECT * FROM (${rows}) LIMIT ${count}`;

/** What the texts of one column are like. */
export interface Survey {
  /** Texts that are neither blank nor a word for null. */
  readonly values: number;
  readonly nullWords: number;
  /** Values that look like numbers, whether or not a reading keeps them whole. */
  readonly numeric: number;
  /** Whether some text has spaces around it, or nothing else. */
  readonly padded: boolean;
  readonly hasClock: boolean;
  readonly endsInMinus: boolean;
  /** A value with a dot or a comma, and a date whose first two numbers differ. */
  readonly marked?: string;
  readonly swappable?: string;
  readonly example: string;
  readonly fitting: ReadonlyMap<Reading, { readonly count: number; readonly misfit?: string }>;
}

const NO_VALUES: Survey = {
  values: 0,
  nullWords: 0,
  numeric: 0,
  padded: false,
  hasClock: false,
  endsInMinus: false,
  example: '',
  fitting: new Map(),
};

/** By the place of each file that has a text in the column. */
export type FileSurveys = ReadonlyMap<number, Survey>;

/** What the texts of several files are like together. */
export function pooled(surveys: Iterable<Survey>): Survey {
  let all = NO_VALUES;
  for (const more of surveys) {
    const fitting = [...more.fitting].map(([reading, { count, misfit }]) => {
      const known = all.fitting.get(reading);
      return [
        reading,
        { count: count + (known?.count ?? 0), misfit: known?.misfit ?? misfit },
      ] as const;
    });
    all = {
      values: all.values + more.values,
      nullWords: all.nullWords + more.nullWords,
      numeric: all.numeric + more.numeric,
      padded: all.padded || more.padded,
      hasClock: all.hasClock || more.hasClock,
      endsInMinus: all.endsInMinus || more.endsInMinus,
      marked: all.marked ?? more.marked,
      swappable: all.swappable ?? more.swappable,
      example: all.example || more.example,
      fitting: new Map(fitting),
    };
  }
  return all;
}

export interface SurveyRequest {
  readonly engine: Engine;
  readonly readings: readonly Reading[];
  readonly nullWords: readonly string[];
  /** SQL for the place of a row's file. */
  readonly file: string;
}

/** A row for each text of some columns, so that a wide file makes no longer a query. */
export const stackedSql = (rows: string, columns: readonly string[], file = '0') =>
  `SELECT unnest(range(${columns.length})) AS place, unnest([${columns.join(', ')}]) AS x, ${file} AS file FROM (${rows})`;

const countOf = (condition: string) => `coalesce(sum(n) FILTER (${condition}), 0)`;

function surveySql(rows: string, columns: readonly string[], request: SurveyRequest): string {
  const { readings, nullWords, file } = request;
  const part = (index: number) => String.raw`regexp_extract(x, '^0?(\d+)\D0?(\d+)', ${index})`;
  const tests = readings.map(
    (each, index) => `x IS NOT NULL AND ${each.fits('x')} AS fits${index}`,
  );
  // Each text is judged once, however many files and columns have it.
  return `WITH cells AS MATERIALIZED (
      SELECT place, file, x AS raw, count(*) AS n FROM (${stackedSql(rows, columns, file)})
      WHERE x IS NOT NULL GROUP BY ALL),
    texts AS (SELECT *, CASE WHEN NOT ${isNullWord('text', nullWords)} THEN text END AS x
      FROM (SELECT raw, ${trimmedSql('raw')} AS text FROM (SELECT DISTINCT raw FROM cells))),
    judged AS (SELECT *, ${looksNumeric('x')} AS is_numeric, regexp_matches(x, '[.,．]') AS is_marked,
      ${part(1)} <> ${part(2)} AS is_swappable, ${tests.join(', ')} FROM texts)
    SELECT place, file, ${countOf('x IS NOT NULL')}, ${countOf('x IS NULL AND text IS NOT NULL')},
      ${countOf('is_numeric')}, bool_or(raw IS DISTINCT FROM text), bool_or(contains(x, ':')),
      bool_or(suffix(x, '-')), min(x) FILTER (is_marked), min(x) FILTER (is_swappable), min(x),
      ${readings.map((_, index) => `${countOf(`fits${index}`)}, min(x) FILTER (NOT fits${index})`).join(', ')}
    FROM cells JOIN judged USING (raw) GROUP BY place, file ORDER BY file`;
}

/** One pass over `rows`. */
export async function survey(
  rows: string,
  columns: readonly string[],
  request: SurveyRequest,
): Promise<FileSurveys[]> {
  if (columns.length === 0) return [];
  const surveys = columns.map(() => new Map<number, Survey>());
  const text = (value: unknown) => (typeof value === 'string' ? value : undefined);
  for (const [place, file, ...row] of await request.engine.rows(
    surveySql(rows, columns, request),
  )) {
    const [
      values,
      nullWords,
      numeric,
      padded,
      hasClock,
      endsInMinus,
      marked,
      swappable,
      example,
      ...fits
    ] = row;
    const fitting = request.readings.map(
      (reading, index) =>
        [reading, { count: Number(fits[2 * index]), misfit: text(fits[2 * index + 1]) }] as const,
    );
    surveys[Number(place)]?.set(Number(file), {
      values: Number(values),
      nullWords: Number(nullWords),
      numeric: Number(numeric),
      padded: padded === true,
      hasClock: hasClock === true,
      endsInMinus: endsInMinus === true,
      marked: text(marked),
      swappable: text(swappable),
      example: text(example) ?? '',
      fitting: new Map(fitting),
    });
  }
  return surveys;
}
