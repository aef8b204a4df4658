import { randomBytes } from 'node:crypto';
import { isPrintedDouble } from '../typing/readings.js';

/** The engine's parser turns each number with a point or an exponent into a double. */

const STRING = String.raw`"(?:[^"\\]|\\.)*"`;

/** Those with over 15 digits, or an exponent that may be too much for a double. */
const RISKY = String.raw`[\d.]{17,}(?:[eE][+-]?\d+)?|[\d.]+[eE][+-]?\d\d\d+|\d{16}[eE][+-]?\d+`;

/** For JavaScript: the usual spellings of numbers. */
export const UNQUOTED_NUMBER = String.raw`-?(?=(?:\d{1,38}|(?!\d{16})[\d.]{1,18}|0\.0{0,6}\d{1,17})(?![\d.]))(?:0|[1-9]\d*)(?:\.\d+)?`;

const wouldChange = (token: string) =>
  `CASE WHEN regexp_full_match(${token}, '-?(?:${RISKY})') AND regexp_matches(${token}, '[.eE]')
    THEN NOT coalesce(${isPrintedDouble(token)}, false) ELSE false END`;

/** Puts in quotes each number whose value the parser would change. Most records cost one search. */
export function exactJsonSql(json: string): string {
  const suspects = `list_transform(regexp_extract_all(${json}, '${RISKY}'), lambda token: ${wouldChange('token')})`;
  const tokens = String.raw`regexp_extract_all(${json}, '${STRING}|-?\d[\d.eE+-]*|[^"\d-]+|.')`;
  return `(CASE WHEN NOT regexp_matches(${json}, '${RISKY}') THEN ${json}
    WHEN NOT list_bool_or(${suspects}) THEN ${json}
    ELSE array_to_string(list_transform(${tokens},
      lambda token: CASE WHEN ${wouldChange('token')} THEN '"' || token || '"' ELSE token END), '')::JSON END)`;
}

/** Tells a number that has been put in quotes from a string. */
const MARK = `firn${randomBytes(6).toString('hex')}:`;

/** For numbers that are wanted as text: in quotes and with a mark, each keeps its spelling. */
export function markNumbersSql(json: string): string {
  const upToNumber = String.raw`((?:${STRING}|[^"\d-]|-I)*)(?:(-?\d[\d.eE+-]*)|$)`;
  const marked = String.raw`regexp_replace(${json}, '${upToNumber}', '\1"${MARK}\2"', 'g')`;
  return String.raw`(CASE WHEN regexp_matches(${json}, '\d[.eE]|-0') THEN replace(${marked}, '"${MARK}"', '')::JSON ELSE ${json} END)`;
}

/** A text from marked JSON, or some of that JSON, as it was before. */
export const unmarkedSql = (text: string) =>
  String.raw`replace(regexp_replace(${text}, '"${MARK}([^"]*)"', '\1', 'g'), '${MARK}', '')`;
