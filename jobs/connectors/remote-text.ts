import { FirnError } from '../../config/errors.js';
import type { RemoteText } from '../frame/sql.js';

/** No source's language has it outside a value. */
const PLACE = '\0';

/** A stretch of text that a value must not be able to end. */
interface Enclosure {
  readonly pattern: string;
  escape(value: string, whole: string): string;
}

const quotes = (mark: string): Enclosure => ({
  pattern: `${mark}(?:[^${mark}]|${mark}${mark})*${mark}`,
  escape: (value) => value.replaceAll(mark, mark + mark),
});

const backslashed = (mark: string, prefix = ''): Enclosure => ({
  pattern: String.raw`${prefix}${mark}(?:[^${mark}\\]|\\[^]|${mark}${mark})*${mark}`,
  escape: (value) => value.replaceAll('\\', '\\\\').replaceAll(mark, mark + mark),
});

/** For one that has no escapes. */
const closedBy = (pattern: string, ending: RegExp): Enclosure => ({
  pattern,
  escape(value, whole) {
    if (!ending.test(value)) return value;
    const place = whole.replaceAll(PLACE, '…');
    throw new FirnError(
      'INVALID_ARGUMENT',
      `"${value}" could end ${place}; put it in single quotes`,
    );
  },
});

const LINE_END = /[\r\n]/;
const BLOCK_COMMENT = closedBy(String.raw`/\*[^]*?\*/`, /\*\/|\/\*|^[*/]|[*/]$/);
const BESIDE_STRINGS = [quotes('"'), closedBy(String.raw`--[^\r\n]*`, LINE_END), BLOCK_COMMENT];

const STANDARD = [
  backslashed("'", String.raw`(?<![\w$])[eE]`),
  quotes("'"),
  closedBy(String.raw`(?<![\w$])\$(?<tag>\w*)\$[^]*?\$\k<tag>\$`, /\$/),
  ...BESIDE_STRINGS,
];
const REDSHIFT = [backslashed("'"), ...BESIDE_STRINGS];
const MYSQL = [
  backslashed("'"),
  backslashed('"'),
  quotes('`'),
  closedBy(String.raw`(?:#|--(?=\s))[^\r\n]*`, LINE_END),
  BLOCK_COMMENT,
];
const JSON_TEXT: Enclosure[] = [
  {
    pattern: String.raw`"(?:[^"\\]|\\[^])*"`,
    escape: (value) => JSON.stringify(value).slice(1, -1),
  },
];

/** A user's connector is taken to read JSON or standard SQL. */
function languageOf(url: string, text: string): readonly Enclosure[] {
  if (/^(mysql|mariadb):/i.test(url)) return MYSQL;
  if (/^redshift:/i.test(url)) return REDSHIFT;
  return /^mongodb/i.test(url) || /^\s*(\[\s*)?\{/.test(text) ? JSON_TEXT : STANDARD;
}

/** A value in quotes is escaped as the source at `url` wants it. Any other is code, and goes in as it is. */
export function textFor(url: string, text?: string | RemoteText): string | undefined {
  if (typeof text !== 'object') return text;
  const [marked, values] = [text.parts.join(PLACE), [...text.values]];
  const language = languageOf(url, marked);
  const patterns = language.map(({ pattern }, index) => `(?<in${index}>${pattern})`);
  return marked.replace(
    new RegExp([...patterns, PLACE].join('|'), 'g'),
    (whole, ...rest: unknown[]) => {
      const groups = rest.at(-1) as Record<string, string | undefined>;
      const enclosure = language.find((_, index) => groups[`in${index}`] !== undefined);
      return whole.replaceAll(PLACE, () => {
        const value = values.shift() ?? '';
        return enclosure?.escape(value, whole) ?? value;
      });
    },
  );
}
