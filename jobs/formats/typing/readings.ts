import { quoteString } from '../../../catalog/engine/sql-text.js';

/** The ways in which a text can stand for a value. Each either keeps its meaning or does not fit. */
export interface Reading {
  readonly name: string;
  readonly family: 'boolean' | 'number' | 'time';
  readonly type: string;
  /** Never null for a text that is not. */
  fits(x: string): string;
  /** Given the text's cast: true of nearly every text that fits, and of no other. It beats a pattern. */
  readonly sure?: (x: string, cast: string) => string;
  /** A JavaScript pattern for the usual spellings. A text that matches, and can be cast, fits. */
  readonly plainForm?: string;
  /** For a spelling that SQL does not know: the same value as SQL spells it. */
  readonly respell?: (x: string) => string;
  /** Whether a column is of dates if none of its texts has a clock time. */
  readonly mayBeDate?: boolean;
  /** Readings that assume opposite conventions can give one text two values. */
  readonly assumes?: '.' | ',' | 'day-first' | 'month-first' | 'century';
}

const matches = (x: string, form: string) => `regexp_full_match(${x}, ${quoteString(form)})`;
const casts = (x: string, type: string) => `TRY_CAST(${x} AS ${type}) IS NOT NULL`;

const DATE = String.raw`\d{4}-\d\d-\d\d`;
const CLOCK = String.raw`\d\d:\d\d(:\d\d(\.\d{1,6}0*)?)?`;
// A leading zero marks a code, such as a postal code, which a number would not give back.
const WHOLE = String.raw`-?(0|[1-9]\d*)`;
const EXPONENT = String.raw`([eE][+-]?\d+)?`;

/** Any number, also one that no reading keeps whole. */
export const looksNumeric = (x: string) =>
  matches(x, String.raw`[+-]?(\d+\.?\d*|\.\d+)${EXPONENT}`);

/** Beyond 17 digits a double drops some, beyond 2^53 it skips whole numbers, and 1e-400 is 0. */
const fitsDouble = (x: string) => `CASE
  WHEN strlen(${x}) <= 15 AND NOT contains(${x}, 'e') AND NOT contains(${x}, 'E') THEN true
  WHEN ${matches(x, String.raw`-?\d+`)} THEN abs(${x}::DOUBLE) < 2 ** 53
  WHEN ${matches(x, String.raw`-?\d{16,17}\.0*`)}
    THEN TRY_CAST(TRY_CAST(${x} AS DOUBLE) AS BIGINT) = TRY_CAST(${x} AS BIGINT)
  ELSE coalesce(isfinite(TRY_CAST(${x} AS DOUBLE)), false)
    AND (TRY_CAST(${x} AS DOUBLE) <> 0 OR NOT regexp_matches(${x}, '^[^eE]*[1-9]'))
    AND strlen(trim(regexp_replace(${x}, '[eE].*|\\D', '', 'g'), '0')) <= 17 END`;

const plain = (type: string, family: Reading['family'], form: string): Reading => ({
  name: type,
  family,
  type,
  fits: (x) => `(CASE WHEN ${matches(x, form)} THEN ${casts(x, type)} ELSE false END)`,
});

const FRACTION = String.raw`(${WHOLE}(\.\d*)?|-?\.\d+)${EXPONENT}`;

const quickly = (reading: Reading, sure: NonNullable<Reading['sure']>): Reading => ({
  ...reading,
  sure,
  fits: (x) =>
    `(CASE WHEN ${sure(x, `TRY_CAST(${x} AS ${reading.type})`)} THEN true ELSE ${reading.fits(x)} END)`,
});

const isShortNumber = (
  x: string,
  cast: string,
) => `strlen(${x}) <= 15 AND (${x} >= '1' AND ${x} < ':' OR starts_with(${x}, '0.'))
  AND NOT contains(${x}, '_') AND ${cast} < 1e300 AND (${cast} > 0 OR NOT contains(${x}, '-'))`;

const DOUBLES: Reading = {
  ...plain('DOUBLE', 'number', FRACTION),
  assumes: '.',
  fits: (x) => `(CASE WHEN ${matches(x, FRACTION)} THEN ${fitsDouble(x)}
    ELSE ${x} IN ('NaN', 'Infinity', '-Infinity') END)`,
};

/** Spelled out, since a counted repeat takes half as long again. */
const atMost = (count: number, set: string) => `(?!${set.repeat(count + 1)})`;

/** Both have at most 17 digits that count, and at most 15 before the point. */
const FROM_ONE = String.raw`${atMost(18, '[\\d.]')}${atMost(15, '\\d')}[1-9]\d*(?:\.\d+)?`;
const BELOW_ONE = String.raw`0(?:\.${atMost(20, '0')}0*(?:${atMost(17, '\\d')}[1-9]\d*)?)?`;
const PLAIN_DATE = String.raw`[1-9]\d\d\d-\d\d-\d\d`;

const PLAIN_FORMS: Record<string, string> = {
  BOOLEAN: 'true|false|True|False|TRUE|FALSE',
  BIGINT: String.raw`-?[1-9]\d*|0`,
  DOUBLE: String.raw`-?(?:${FROM_ONE}|${BELOW_ONE})(?:[eE][+-]?\d\d?)?`,
  DATE: PLAIN_DATE,
  TIMESTAMP: String.raw`${PLAIN_DATE}[ T]\d\d:\d\d:\d\d(?:\.\d{1,6})?`,
};

/** As programs write values. Narrowest first. */
export const PLAIN_READINGS: readonly Reading[] = [
  plain('BOOLEAN', 'boolean', '(?i)true|false'),
  quickly(plain('BIGINT', 'number', WHOLE), (x, cast) => `${cast}::VARCHAR = ${x}`),
  plain('DECIMAL(38, 0)', 'number', WHOLE),
  quickly(DOUBLES, isShortNumber),
  quickly(
    plain('DATE', 'time', DATE),
    (x, cast) => `${x} LIKE '____-__-__' AND ${x} >= '1' AND ${cast} IS NOT NULL`,
  ),
  plain('TIMESTAMP', 'time', `${DATE}([ T]${CLOCK})?`),
  plain('TIMESTAMPTZ', 'time', String.raw`${DATE}[ T]${CLOCK}(Z| UTC|[+-]\d\d(:?\d\d)?)`),
  plain('TIME', 'time', String.raw`([01]?\d|2[0-3]):\d\d:\d\d(\.\d{1,6})?`),
].map((reading) => ({ ...reading, plainForm: PLAIN_FORMS[reading.type] }));

/** Spaces of three widths, and the two apostrophes of Swiss numbers. */
const GAPS = " \u00a0\u202f'\u2019";

function numberReadings(mark: '.' | ','): Reading[] {
  const group = (mark === '.' ? ',' : '.') + GAPS;
  // The second form of groups is India's.
  const whole = String.raw`(0|[1-9]\d*|[1-9]\d{0,2}([${group}]\d{3})+|[1-9]\d?(,\d\d)+,\d{3})`;
  const narrow = (x: string) =>
    `translate(${x}, '０１２３４５６７８９．－\u2212', '0123456789.--')`;
  const respell = (
    x: string,
  ) => `(CASE WHEN regexp_matches(${narrow(x)}, '^[-(]|-$') THEN '-' ELSE '' END
    || translate(trim(${narrow(x)}, '-()'), ${quoteString(mark + group)}, '.'))`;
  // Accounts put a negative amount in brackets, or its sign last.
  const signed = (form: string) => String.raw`-?${form}|\(${form}\)|${form}-`;
  const reading = (type: string, form: string, also: (x: string) => string): Reading => ({
    name: `${type} ${mark}`,
    family: 'number',
    type,
    assumes: mark,
    respell,
    fits: (x) => `(CASE WHEN ${matches(narrow(x), signed(form))} AND ${casts(respell(x), type)}
      THEN ${also(respell(x))} ELSE false END)`,
  });
  return [
    reading('BIGINT', whole, () => 'true'),
    reading('DOUBLE', String.raw`${whole}([${mark}]\d+)?${EXPONENT}`, fitsDouble),
  ];
}

const CLOCKS = ['', ' %H:%M', ' %H:%M:%S', ' %H:%M:%S.%f', ' %I:%M %p', ' %I:%M:%S %p'];

function parsedSql(text: string, dates: readonly string[]): string {
  const formats = dates.flatMap((date) => CLOCKS.map((clock) => quoteString(date + clock)));
  return `try_strptime(${text}, [${formats.join(', ')}])`;
}

function dateReading(name: string, form: string, dates: string[], assumes?: Reading['assumes']) {
  const parts = quoteString(String.raw`^(\w+)[-/., ]+(\w+)[-/., ]+(\d+),?[ T]?`);
  const parsed = (x: string) =>
    parsedSql(String.raw`rtrim(regexp_replace(${x}, ${parts}, '\1 \2 \3 '))`, dates);
  const whole = String.raw`(${form})(,?[ T]\d\d?:.*)?`;
  return {
    name,
    family: 'time',
    type: 'TIMESTAMP',
    mayBeDate: true,
    assumes,
    respell: (x) => `${parsed(x)}::VARCHAR`,
    fits: (x) => `(CASE WHEN ${matches(x, whole)} THEN ${parsed(x)} IS NOT NULL ELSE false END)`,
  } satisfies Reading;
}

const MONTH = '[A-Za-z]{3,9}';
const YEAR_LAST = String.raw`\d\d?[-/]\d\d?[-/]\d{4}`;

const SURE_DATES = [
  dateReading('year first', String.raw`\d{4}[-/.]\d\d?[-/.]\d\d?`, ['%Y %m %d']),
  dateReading(
    'month by name',
    String.raw`\d\d?\.?[- /]${MONTH}[.,]?[- /]\d{4}|${MONTH}\.? \d\d?,? \d{4}`,
    ['%d %b %Y', '%d %B %Y', '%b %d %Y', '%B %d %Y'],
  ),
  // No country writes the month first with dots.
  dateReading('dotted', String.raw`\d\d?\. ?\d\d?\. ?\d{4}`, ['%d %m %Y']),
];

const UNSURE_DATES = [
  dateReading('day first', YEAR_LAST, ['%d %m %Y'], 'day-first'),
  dateReading('month first', YEAR_LAST, ['%m %d %Y'], 'month-first'),
  dateReading(
    'short year',
    String.raw`\d\d?/\d\d?/\d\d|\d\d\.\d\d\.\d\d|\d\d?[- ]${MONTH}[- ]\d\d`,
    ['%d %m %y', '%m %d %y', '%d %b %y'],
    'century',
  ),
];

function givenDates(format: string): Reading {
  const parsed = (x: string) => parsedSql(x, [format]);
  return {
    name: 'given',
    family: 'time',
    type: /%[zZ]/.test(format) ? 'TIMESTAMPTZ' : 'TIMESTAMP',
    mayBeDate: !/%-?[HIMScXTzZ]/.test(format),
    respell: (x) => `${parsed(x)}::VARCHAR`,
    // %Y would take 24 for the year 24.
    fits: (x) => `coalesce(year(${parsed(x)}) >= 100, false)`,
  };
}

export interface Conventions {
  readonly decimalMark?: '.' | ',';
  readonly dateFormat?: string;
}

/** As people and spreadsheets write values too. The first that fits is the best. */
export function readingsFor({ decimalMark, dateFormat }: Conventions): Reading[] {
  const otherMark = decimalMark && (decimalMark === '.' ? ',' : '.');
  return [
    ...(dateFormat ? [givenDates(dateFormat)] : []),
    ...PLAIN_READINGS,
    ...numberReadings('.'),
    ...numberReadings(','),
    ...SURE_DATES,
    ...(dateFormat ? [] : UNSURE_DATES),
  ].filter(({ assumes }) => !otherMark || assumes !== otherMark);
}
