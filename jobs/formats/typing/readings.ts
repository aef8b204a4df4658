import { quoteString } from '../../../catalog/engine/sql-text.js';

/** A convention that a spelling rests on. */
export type Assumption = '.' | ',' | 'day-first' | 'month-first' | 'century';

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
  readonly assumes?: Assumption;
  /** For a date that may be in doubt: its parts as `dateFormat` takes them, between spaces. */
  readonly format?: string;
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

const digitsOf = (number: string) =>
  String.raw`trim(regexp_replace(${number}, '[eE].*|\D', '', 'g'), '0')`;

/** A program that prints a double gives its shortest spelling, or rounds it to some number of digits. */
export function isPrintedDouble(number: string): string {
  const [digits, double] = [digitsOf(number), `TRY_CAST(${number} AS DOUBLE)`];
  const rounded = `printf('%.' || least(greatest(strlen(${digits}) - 1, 0), 16) || 'e', ${double})`;
  return `CASE WHEN ${double}::VARCHAR = ${number} THEN true
    ELSE ${digits} IN (${digitsOf(`${double}::VARCHAR`)}, ${digitsOf(rounded)}) END`;
}

/** Beyond 15 digits a double may change some, and beyond 2^53 it skips whole numbers. */
const fitsDouble = (x: string) => `CASE
  WHEN strlen(${x}) <= 15 AND NOT contains(${x}, 'e') AND NOT contains(${x}, 'E') THEN true
  WHEN ${matches(x, String.raw`-?\d+`)} THEN abs(${x}::DOUBLE) < 2 ** 53
  ELSE coalesce(isfinite(TRY_CAST(${x} AS DOUBLE)) AND ${isPrintedDouble(x)}, false) END`;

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
  AND NOT contains(${x}, '_') AND NOT contains(${x}, 'e') AND NOT contains(${x}, 'E')
  AND ${cast} IS NOT NULL AND NOT contains(${x}, '-')`;

/** For a text that is known to be a number, as one of JSON's. */
export const DOUBLES: Reading = {
  ...plain('DOUBLE', 'number', FRACTION),
  assumes: '.',
  fits: (x) => `(CASE WHEN ${matches(x, FRACTION)} THEN ${fitsDouble(x)}
    ELSE ${x} IN ('NaN', 'Infinity', '-Infinity') END)`,
};

/** No program prints a number as `1234E5`, and many codes look so. */
const isNoCode = (x: string) => `NOT ${matches(x, String.raw`\d+E\d+|\d\d+e\d+`)}`;

const PLAIN_DATE = String.raw`[1-9]\d\d\d-\d\d-\d\d`;

/** Those of doubles are in `number-styles.ts`. */
const PLAIN_FORMS: Record<string, string> = {
  BOOLEAN: 'true|false|True|False|TRUE|FALSE',
  BIGINT: String.raw`-?[1-9]\d*|0`,
  DATE: PLAIN_DATE,
  TIMESTAMP: String.raw`${PLAIN_DATE}[ T]\d\d:\d\d:\d\d(?:\.\d{1,6})?`,
};

/** As programs write values. Narrowest first. */
export const PLAIN_READINGS: readonly Reading[] = [
  plain('BOOLEAN', 'boolean', '(?i)true|false'),
  quickly(plain('BIGINT', 'number', WHOLE), (x, cast) => `${cast}::VARCHAR = ${x}`),
  plain('DECIMAL(38, 0)', 'number', WHOLE),
  quickly({ ...DOUBLES, fits: (x) => `(${DOUBLES.fits(x)} AND ${isNoCode(x)})` }, isShortNumber),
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
    reading(
      'DOUBLE',
      String.raw`${whole}([${mark}]\d+)?${EXPONENT}`,
      (x) => `${fitsDouble(x)} AND ${isNoCode(x)}`,
    ),
  ];
}

const CLOCKS = ['', ' %H:%M', ' %H:%M:%S', ' %H:%M:%S.%f', ' %I:%M %p', ' %I:%M:%S %p'];

function parsedSql(text: string, dates: readonly string[]): string {
  const formats = dates.flatMap((date) => CLOCKS.map((clock) => quoteString(date + clock)));
  return `try_strptime(${text}, [${formats.join(', ')}])`;
}

function dateReading(name: string, form: string, dates: string[], assumes?: Assumption) {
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
    format: dates[0],
    respell: (x) => `${parsed(x)}::VARCHAR`,
    fits: (x) => `(CASE WHEN ${matches(x, whole)} THEN ${parsed(x)} IS NOT NULL ELSE false END)`,
  } satisfies Reading;
}

const MONTH = '[A-Za-z]{3,9}';
const YEAR_LAST = String.raw`\d\d?[-/]\d\d?[-/]\d{4}`;

/** Between dots, other numbers are those of accounts and versions, as is an unpadded `2024.1.2`. */
const USUAL_YEAR = String.raw`(1[89]\d\d|2[01]\d\d|2999|9999)`;

const SURE_DATES = [
  dateReading('year first', String.raw`\d{4}[-/]\d\d?[-/]\d\d?|${USUAL_YEAR}\.\d\d\.\d\d`, [
    '%Y %m %d',
  ]),
  dateReading(
    'month by name',
    String.raw`\d\d?\.?[- /]${MONTH}[.,]?[- /]\d{4}|${MONTH}\.? \d\d?,? \d{4}`,
    ['%d %b %Y', '%d %B %Y', '%b %d %Y', '%B %d %Y'],
  ),
  // No country writes the month first with dots.
  dateReading('dotted', String.raw`\d\d?\. ?\d\d?\. ?${USUAL_YEAR}`, ['%d %m %Y']),
];

const SHORT_YEAR = String.raw`\d\d?/\d\d?/\d\d|\d\d\.\d\d\.\d\d|\d\d?[- ]${MONTH}[- ]\d\d`;

const UNSURE_DATES = [
  dateReading('day first', YEAR_LAST, ['%d %m %Y'], 'day-first'),
  dateReading('month first', YEAR_LAST, ['%m %d %Y'], 'month-first'),
  ...['%d %m %y', '%m %d %y', '%y %m %d', '%d %b %y'].map((format) =>
    dateReading(format, SHORT_YEAR, [format], 'century'),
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

export interface SpellingOptions {
  readonly decimalMark?: '.' | ',';
  readonly dateFormat?: string;
}

/** As people and spreadsheets write values too. The first that fits is the best. */
export function readingsFor({ decimalMark, dateFormat }: SpellingOptions): Reading[] {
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
