import type { Type } from '../../../catalog/format/types.js';
import { optionText } from '../source-options.js';
import type { Assumption, Reading, SpellingOptions } from './readings.js';
import type { Survey } from './survey.js';

/** How the columns of one file are read. */

export interface Surveyed {
  readonly survey: Survey;
  readonly declared?: Type;
  /** The SQL type that the column had before. */
  readonly hint?: string;
}

/** How a column's texts are to be read. */
export type Decision = Readonly<
  | { kind: 'text' }
  | { kind: 'empty' }
  | { kind: 'typed'; reading: Reading }
  /** Most fit, and `misfit` is one that does not. */
  | { kind: 'mixed'; reading: Reading; misfit: string }
  /** It fits each of `readings`. */
  | { kind: 'ambiguous'; value: string; why: string; readings: readonly Reading[] }
>;

export interface Locale extends SpellingOptions {
  readonly delimiter?: string;
}

export function familyOf({ kind }: Type): Reading['family'] | undefined {
  if (/^(int|long|float|double|decimal)$/.test(kind)) return 'number';
  return kind === 'boolean' ? kind : /^(date|time)/.test(kind) ? 'time' : undefined;
}

/** An IP address has the form of a number with dots between its thousands. */
const ADDRESS = /^[12]\d\d(\.[0-2]\d\d){3}$|^\d\d?(\.[12]\d\d){3}$/;

const countIn = ({ fitting }: Survey, name: string) =>
  [...fitting].find(([reading]) => reading.name === name)?.[1].count ?? 0;

/** The readings that fit the most values, best first. */
function bestReadings({ survey, declared }: Surveyed): Reading[] {
  const open = [...survey.fitting].filter(
    ([{ family }]) => !declared || family === familyOf(declared),
  );
  const most = Math.max(1, ...open.map(([, { count }]) => count));
  return open.filter(([, { count }]) => count === most).map(([reading]) => reading);
}

const isWhole = ({ survey }: Surveyed, reading: Reading) =>
  survey.fitting.get(reading)?.count === survey.values;

/** The conventions under which the column can be read. With one only, it speaks for its file. */
function conventionsOf(column: Surveyed): Set<Assumption | undefined> {
  const best = bestReadings(column).filter((each) => column.declared ?? isWhole(column, each));
  const telling = best[0]?.family === 'number' ? column.survey.marked : best[0]?.assumes;
  return new Set(
    telling && (column.declared || !ADDRESS.test(telling))
      ? best.map(({ assumes }) => assumes)
      : [],
  );
}

function ambiguousNumber({ survey }: Surveyed, readings: readonly Reading[]): Decision {
  const value = survey.marked ?? '';
  const comma = `pass ${optionText('decimalMark', ',')} if a comma comes before fractions`;
  const why = readings.some(({ assumes }) => assumes === '.')
    ? `could be read in two ways; ${comma}, or '.' if a dot does`
    : `could be a number or a list; ${comma}`;
  return { kind: 'ambiguous', value, why, readings };
}

function decideNumber(column: Surveyed, best: Reading[], shown: Set<unknown>, locale: Locale) {
  const { survey, declared } = column;
  const typed = (mark?: string): Decision => {
    const reading = best.find(({ assumes }) => !mark || assumes === mark);
    return reading ? { kind: 'typed', reading } : { kind: 'text' };
  };
  if (!survey.marked) {
    // With no plain number among them, `555 123 456` is more likely a phone and `(1)` a footnote.
    const spaced = best[0]?.respell && /[ (]/.test(survey.example) && survey.numeric === 0;
    // Among whole numbers, `65-` is a range.
    const isText = (spaced ?? false) || survey.endsInMinus;
    return isText && !declared && !locale.decimalMark ? typed('none') : typed();
  }
  const ambiguous = ambiguousNumber(column, best);
  if (survey.numeric === 0 && !declared && !locale.decimalMark && ADDRESS.test(survey.example))
    return typed('none');
  const marks = conventionsOf(column);
  if (locale.decimalMark || !marks.has(',')) return typed();
  // Between commas, `1,2` may well be a list.
  const commasAreDoubtful = locale.delimiter === ',';
  if (!marks.has('.')) {
    if (!commasAreDoubtful || declared) return typed(',');
    return shown.has('.') ? typed('.') : ambiguous;
  }
  if (shown.has('.') !== shown.has(',') && !(shown.has(',') && commasAreDoubtful))
    return typed(shown.has('.') ? '.' : ',');
  return !best[0]?.respell && locale.delimiter !== ';' ? typed('.') : ambiguous;
}

/** The formats of some readings, with the separator that `date` has. */
function formatsText(readings: readonly Reading[], date: string): string {
  const gap = /\W/.exec(date)?.[0] ?? '/';
  const [first = '', ...others] = readings.map(({ format = '' }) => format.replaceAll(' ', gap));
  return [optionText('dateFormat', first), ...others.map((each) => `'${each}'`)].join(' or ');
}

function decideTime({ survey }: Surveyed, best: Reading[], shown: Set<unknown>): Decision {
  const { swappable, example } = survey;
  const [first, ...rest] = best;
  const rival = rest.find(({ assumes }) => assumes === 'month-first');
  if (!first) return { kind: 'text' };
  if (first.assumes === 'century') {
    const why = `has a year of two digits; pass ${formatsText(best, example)}`;
    return { kind: 'ambiguous', value: example, why, readings: [] };
  }
  if (!rival || !swappable) return { kind: 'typed', reading: first };
  if (shown.has('day-first') !== shown.has('month-first'))
    return { kind: 'typed', reading: shown.has('day-first') ? first : rival };
  const why = `could have the day or the month first; pass ${formatsText([first, rival], swappable)}`;
  return { kind: 'ambiguous', value: swappable, why, readings: [first, rival] };
}

/** For a column that no reading fits whole. */
export function decideMixed(survey: Survey): Decision {
  const [first] = bestReadings({ survey });
  const { count = 0, misfit } = (first && survey.fitting.get(first)) ?? {};
  // Numbers with leading zeros or very many digits make the column one of codes.
  const hasCodes =
    survey.numeric > Math.max(countIn(survey, 'DOUBLE'), countIn(survey, 'DECIMAL(38, 0)'));
  if (!first || misfit === undefined || count * 2 <= survey.values || hasCodes)
    return { kind: 'text' };
  return { kind: 'mixed', reading: first, misfit };
}

function decideOne(column: Surveyed, shown: Set<unknown>, locale: Locale): Decision {
  const { survey, declared, hint } = column;
  if (survey.values === 0) return { kind: survey.nullWords > 0 && !declared ? 'text' : 'empty' };
  const all = bestReadings(column);
  const best = all.filter(({ family }) => family === all[0]?.family);
  const [first] = best;
  if (!first || (hint === 'VARCHAR' && !declared)) return { kind: 'text' };
  if (declared ?? isWhole(column, first)) {
    const hinted = best.find(({ type, respell }) => type === hint && !respell);
    if (hinted && !survey.marked) return { kind: 'typed', reading: hinted };
    if (first.family === 'number') return decideNumber(column, best, shown, locale);
    return decideTime(column, best, shown);
  }
  return { kind: 'text' };
}

/** What a file's columns show of its conventions. */
export function shownBy(columns: readonly Surveyed[]): Assumption[] {
  const telling = columns.map(conventionsOf).filter(({ size }) => size === 1);
  return [...new Set(telling.flatMap((each) => [...each]))].flatMap((each) =>
    each && each !== 'century' ? each : [],
  );
}

const isMark = (assumption: Assumption) => assumption === '.' || assumption === ',';

/**
 * Decides all of a file's columns together, since one may show the convention of another. What
 * `others` of its dialect show settles a doubt, and never changes a value that the file has by itself.
 */
export function decide(
  columns: readonly Surveyed[],
  locale: Locale,
  others: readonly Assumption[],
) {
  const own = shownBy(columns);
  const borrowed = others.filter((other) => !own.some((each) => isMark(each) === isMark(other)));
  const [ownSet, allSet] = [new Set(own), new Set([...own, ...borrowed])];
  return columns.map((column): Decision => {
    const alone = decideOne(column, ownSet, locale);
    if (borrowed.length === 0) return alone;
    const together = decideOne(column, allSet, locale);
    if (alone.kind !== 'typed' || together.kind !== 'typed') return together;
    const readings = [alone.reading, together.reading];
    return alone.reading === together.reading ? alone : ambiguousNumber(column, readings);
  });
}
