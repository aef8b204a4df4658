/** The part of Java's DateTimeFormatter patterns that names folders. Times are UTC, in milliseconds. */

const MONTHS =
  'January February March April May June July August September October November December'.split(
    ' ',
  );

const DAY_MS = 86_400_000;

/** From the coarsest to the finest. A number is a length in milliseconds. */
const UNIT_LENGTHS = {
  YEARS: { months: 12 },
  MONTHS: { months: 1 },
  WEEKS: 7 * DAY_MS,
  DAYS: DAY_MS,
  HOURS: 3_600_000,
  MINUTES: 60_000,
  SECONDS: 1000,
  MILLISECONDS: 1,
};

export type TimeUnit = keyof typeof UNIT_LENGTHS;

const UNITS = Object.keys(UNIT_LENGTHS) as TimeUnit[];

/** Takes any case, the singular, and Java's `MILLIS`. */
export function parseTimeUnit(text: string): TimeUnit {
  const name = text.trim().toUpperCase().replace(/S?$/, 'S');
  const unit = UNITS.find((each) => each === (name === 'MILLIS' ? 'MILLISECONDS' : name));
  if (unit) return unit;
  throw new Error(`"${text}" is none of ${UNITS.join(', ')}`);
}

/** As in Java, a month after 31 January is the last day of February. */
export function addTime(timeMs: number, count: number, unit: TimeUnit): number {
  const length = UNIT_LENGTHS[unit];
  if (typeof length === 'number') return timeMs + count * length;
  const date = new Date(timeMs);
  const day = date.getUTCDate();
  date.setUTCMonth(date.getUTCMonth() + count * length.months + 1, 0);
  return date.setUTCDate(Math.min(day, date.getUTCDate()));
}

interface Field {
  /** Its place among the arguments of `Date.UTC`. */
  readonly place: number;
  readonly unit: TimeUnit;
  readonly regex: string;
  print(date: Date): string;
  parse(text: string): number;
}

function numberField(
  [place, unit]: readonly [number, TimeUnit],
  width: number,
  numberOf: (date: Date) => number,
  offset = 0,
): Field {
  return {
    place,
    unit,
    regex: width === 1 ? '\\d{1,3}' : `\\d{${width}}`,
    print: (date) => String(numberOf(date) - offset).padStart(width, '0'),
    parse: (text) => Number(text) + offset,
  };
}

const dayOfYear = (date: Date) =>
  Math.floor((date.getTime() - Date.UTC(date.getUTCFullYear(), 0)) / DAY_MS) + 1;

function fieldOf(letters: string): Field {
  const { length } = letters;
  const is = (pattern: RegExp) => pattern.test(letters);
  if (is(/^(yy|uu)$/)) return numberField([0, 'YEARS'], 2, (date) => date.getUTCFullYear(), 2000);
  if (is(/^[yu]{1,4}$/)) return numberField([0, 'YEARS'], 4, (date) => date.getUTCFullYear());
  if (is(/^MM?$/)) return numberField([1, 'MONTHS'], length, (date) => date.getUTCMonth(), -1);
  if (is(/^dd?$/)) return numberField([2, 'DAYS'], length, (date) => date.getUTCDate());
  if (is(/^(D|DDD)$/)) return numberField([2, 'DAYS'], length, dayOfYear);
  if (is(/^HH?$/)) return numberField([3, 'HOURS'], length, (date) => date.getUTCHours());
  if (is(/^mm?$/)) return numberField([4, 'MINUTES'], length, (date) => date.getUTCMinutes());
  if (is(/^ss?$/)) return numberField([5, 'SECONDS'], length, (date) => date.getUTCSeconds());
  if (is(/^SSS$/)) return numberField([6, 'MILLISECONDS'], 3, (date) => date.getUTCMilliseconds());
  if (!is(/^MMMM?$/)) throw new Error(`Firn does not know ${letters} in a date format`);
  const names = MONTHS.map((name) => (length === 3 ? name.slice(0, 3) : name));
  return {
    place: 1,
    unit: 'MONTHS',
    regex: names.join('|'),
    print: (date) => names[date.getUTCMonth()] ?? '',
    parse: (text) => names.indexOf(text),
  };
}

export class DatePattern {
  private readonly parts: (Field | string)[];
  private readonly fields: Field[];

  constructor(private readonly text: string) {
    const tokens = [...text.matchAll(/'((?:[^']|'')*)'|([a-zA-Z])\2*|[^]/g)];
    this.parts = tokens.map(([token, quoted, letter]) => {
      if (quoted !== undefined) return quoted.replaceAll("''", "'") || "'";
      return letter ? fieldOf(token) : token;
    });
    this.fields = this.parts.filter((part) => typeof part !== 'string');
  }

  /** The unit of its finest field. */
  get precision(): TimeUnit {
    return UNITS.findLast((unit) => this.fields.some((field) => field.unit === unit)) ?? 'DAYS';
  }

  print(timeMs: number): string {
    const date = new Date(timeMs);
    return this.parts.map((part) => (typeof part === 'string' ? part : part.print(date))).join('');
  }

  parse(text: string): number {
    const regex = this.parts.map((part) =>
      typeof part === 'string' ? part.replace(/\W/g, '\\$&') : `(${part.regex})`,
    );
    const found = new RegExp(`^${regex.join('')}$`).exec(text);
    const numbers: Parameters<typeof Date.UTC> = [1970, 0, 1, 0, 0, 0, 0];
    for (const [index, field] of this.fields.entries())
      numbers[field.place] = field.parse(found?.[index + 1] ?? '');
    const timeMs = Date.UTC(...numbers);
    // A day such as 30 February would otherwise run over into March.
    if (found && this.print(timeMs) === text) return timeMs;
    throw new Error(`"${text}" is no date of the format ${this.text}`);
  }
}
