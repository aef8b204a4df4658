import { type Field, isPrimitive, typeText } from '../../../catalog/format/types.js';
import { parseValueText } from '../../../catalog/format/value-text.js';
import { compareValues, type Value } from '../../../catalog/format/values.js';
import { invalid } from './operation.js';

/** The Expression of GetPartitions: SQL's comparisons over partition keys, each by its own type. */

type Values = readonly (string | null)[];
/** Null is SQL's unknown. */
type Test = (values: Values) => boolean | null;

/** Glue's own, which also bounds how deep an expression nests. */
const MAX_LENGTH = 2048;
const TOKEN = /'(?:[^']|'')*'|"[^"]*"|`[^`]*`|<[>=]|[>!]=|[-+]?[\p{L}\d_.]+|\S/gu;

const COMPARISONS = new Map<string, (order: number) => boolean>([
  ['=', (order) => order === 0],
  ['<>', (order) => order !== 0],
  ['!=', (order) => order !== 0],
  ['<', (order) => order < 0],
  ['<=', (order) => order <= 0],
  ['>', (order) => order > 0],
  ['>=', (order) => order >= 0],
]);

const unquoted = (token: string) =>
  /^['"`]/.test(token) ? token.slice(1, -1).replaceAll("''", "'") : token;

const not =
  (test: Test): Test =>
  (values) => {
    const verdict = test(values);
    return verdict === null ? null : !verdict;
  };

/** OR, for which one true decides, or AND, for which one false does. */
const joined =
  (decisive: boolean, tests: readonly Test[]): Test =>
  (values) => {
    const verdicts = tests.map((test) => test(values));
    return verdicts.includes(decisive) ? decisive : verdicts.includes(null) ? null : !decisive;
  };

/** Tracks the places in the text that the pattern so far can end at, so no pattern is slow. */
function isLike(text: string, pattern: string): boolean {
  const letters = [...text];
  let ends = [0];
  for (const mark of pattern) {
    const [first = Infinity] = ends;
    ends =
      mark === '%'
        ? [...letters.keys(), letters.length].filter((end) => end >= first)
        : ends
            .filter((end) => end < letters.length && (mark === '_' || letters[end] === mark))
            .map((end) => end + 1);
  }
  return ends.includes(letters.length);
}

class Parser {
  private readonly tokens: string[];

  constructor(
    private readonly text: string,
    private readonly keys: readonly Field[],
  ) {
    this.tokens = text.match(TOKEN) ?? [];
  }

  whole(): Test {
    const test = this.anyOf();
    if (this.tokens.length > 0) throw this.refusal('AND, OR or its end');
    return test;
  }

  private refusal(expected: string) {
    return invalid(
      `The Expression ${this.text} has ${this.tokens[0] ?? 'its end'} where ${expected} should be`,
    );
  }

  private takes(word: string): boolean {
    return this.tokens[0]?.toUpperCase() === word && this.tokens.shift() !== undefined;
  }

  private expect(word: string): void {
    if (!this.takes(word)) throw this.refusal(word);
  }

  private series<Item>(separator: string, next: () => Item): Item[] {
    const items = [next()];
    while (this.takes(separator)) items.push(next());
    return items;
  }

  private anyOf(): Test {
    return joined(
      true,
      this.series('OR', () =>
        joined(
          false,
          this.series('AND', () => this.term()),
        ),
      ),
    );
  }

  private term(): Test {
    if (this.takes('NOT')) return not(this.term());
    if (this.takes('(')) {
      const inner = this.anyOf();
      this.expect(')');
      return inner;
    }
    const place = this.keys.findIndex(
      ({ name }) => name.toLowerCase() === unquoted(this.tokens[0] ?? '').toLowerCase(),
    );
    if (place < 0)
      throw this.refusal(
        `one of the partition keys ${this.keys.map(({ name }) => name).join(', ')}`,
      );
    this.tokens.shift();
    const isNullTest = this.takes('IS');
    const isNegated = this.takes('NOT');
    if (isNullTest) this.expect('NULL');
    const test: Test = isNullTest ? (values) => values[place] === null : this.condition(place);
    return isNegated ? not(test) : test;
  }

  private condition(place: number): Test {
    if (this.takes('LIKE')) {
      const pattern = this.literal();
      return (values) =>
        typeof values[place] === 'string' ? isLike(values[place], pattern) : null;
    }
    if (this.takes('BETWEEN')) {
      const low = this.comparison(place, '>=');
      this.expect('AND');
      return joined(false, [low, this.comparison(place, '<=')]);
    }
    if (this.takes('IN')) {
      this.expect('(');
      const tests = this.series(',', () => this.comparison(place, '='));
      this.expect(')');
      return joined(true, tests);
    }
    if (!COMPARISONS.has(this.tokens[0] ?? '')) throw this.refusal('a comparison');
    return this.comparison(place, this.tokens.shift() ?? '');
  }

  private literal(): string {
    void (this.takes('DATE') || this.takes('TIMESTAMP'));
    if (!/^(['"].|[-+]?\d|true$|false$)/is.test(this.tokens[0] ?? ''))
      throw this.refusal('a value');
    return unquoted(this.tokens.shift() ?? '');
  }

  private comparison(place: number, operator: string): Test {
    const { name, type } = this.keys[place] as Field;
    const text = this.literal();
    const valueOf = (own?: string | null): Value | undefined =>
      typeof own === 'string' && isPrimitive(type) ? parseValueText(type, own) : undefined;
    const bound = valueOf(text);
    if (bound === undefined)
      throw invalid(
        `${text} is not a value of the partition key ${name}, which is a ${typeText(type)}`,
      );
    return (values) => {
      const own = valueOf(values[place]);
      return own === undefined
        ? null
        : COMPARISONS.get(operator)?.(compareValues(own, bound)) === true;
    };
  }
}

export function partitionFilter(
  expression: string,
  keys: readonly Field[],
): (values: Values) => boolean {
  if (expression.length > MAX_LENGTH)
    throw invalid(`The Expression is longer than ${MAX_LENGTH} characters`);
  if (expression.trim() === '') return () => true;
  const test = new Parser(expression, keys).whole();
  return (values) => test(values) === true;
}
