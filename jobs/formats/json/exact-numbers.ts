const STRING = String.raw`"(?:[^"\\]|\\.)*"`;
const LONG = String.raw`[\d.]{19}`;

/** Spellings of numbers so large that doubles skip whole ones, or so small that doubles lose digits. */
const EXTREME = String.raw`-?(?:\d{16,}[.eE]|\d\.\d{15,}[eE]\+?0*1[5-8]\b|[\d.]+[eE]-0*[1-9]\d\d|0\.0{99})`;

/** For JavaScript: the usual spellings of numbers that `exactJsonSql` leaves as they are. */
export const UNQUOTED_NUMBER = String.raw`-?(?=(?:\d{1,38}|(?!\d{16})[\d.]{1,18}|0\.0{0,6}\d{1,17})(?![\d.]))(?:0|[1-9]\d*)(?:\.\d+)?`;

const digitsOf = (number: string) =>
  String.raw`trim(regexp_replace(${number}, '[eE].*|\D', '', 'g'), '0')`;

/** A program that prints a double gives its shortest spelling, or rounds it to some number of digits. */
function isPrintedDouble(number: string): string {
  const [digits, double] = [digitsOf(number), `TRY_CAST(${number} AS DOUBLE)`];
  const rounded = `printf('%.' || least(greatest(strlen(${digits}) - 1, 0), 16) || 'e', ${double})`;
  return `${digits} IN (${digitsOf(`${double}::VARCHAR`)}, ${digitsOf(rounded)})`;
}

function withExtremesQuoted(json: string): string {
  const tokens = String.raw`regexp_extract_all(${json}, '${STRING}|-?\d[\d.eE+-]*|[^"\d-]+|.')`;
  return `array_to_string(list_transform(${tokens}, lambda token: CASE
    WHEN NOT regexp_matches(token, '^${EXTREME}') THEN token
    WHEN ${isPrintedDouble('token')} THEN token ELSE '"' || token || '"' END), '')`;
}

/** Fractions of more than 17 digits. */
function withLongOnesQuoted(json: string): string {
  const marked = String.raw`regexp_replace(${json}, '(${STRING})|([^"\d.-]+)|(-?\d+(?:[eE][+-]?\d+)?[^.\d]|-?[\d.]{1,18}(?:[eE][+-]?\d+)?[^.\deE]|-?0\.0*\d{1,17}[^\deE])|(-?\d+\.\d+(?:[eE][+-]?\d+)?)',
    '\1\2\3' || chr(1) || '\4' || chr(1), 'g')`;
  return `replace(replace(${marked}, chr(1) || chr(1), ''), chr(1), '"')::JSON`;
}

/** Puts in quotes each number that the parser would change. Most records cost one search. */
export function exactJsonSql(json: string): string {
  const extreme = String.raw`(?:^|[:,\[])\s*${EXTREME}`;
  return `(CASE WHEN NOT regexp_matches(${json}, '${LONG}|${extreme}') THEN ${json}
    ELSE ${withLongOnesQuoted(`CASE WHEN regexp_matches(${json}, '${extreme}') THEN ${withExtremesQuoted(json)} ELSE ${json}::VARCHAR END`)} END)`;
}
