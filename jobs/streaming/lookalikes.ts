import { isJsonObject } from '../../catalog/format/wire.js';
import { UNQUOTED_NUMBER } from '../formats/json/exact-numbers.js';

/** No text matches a part of a pattern in two ways, so a mismatch is found in linear time. */

const SPACE = String.raw`[ \t\n\r]*`;
const PLAIN_TEXT = String.raw`[^"\\\x00-\x1f]*`;

/** Without escaped surrogates, which may be halves. */
const STRING = String.raw`"${PLAIN_TEXT}(?:\\(?:["\\/bfnrt]|u(?![dD])[\da-fA-F]{4})${PLAIN_TEXT})*"`;

const MAX_MODELS = 16;

/** Well within what the engine of regular expressions can compile and match. */
const [MAX_RECORD_LENGTH, MAX_PATTERN_LENGTH, MAX_DEPTH] = [64 * 1024, 32 * 1024, 16];

const literal = (text: string) => text.replace(/[\\^$.*+?()[\]{}|]/g, '\\$&');

function patternOf(value: unknown, depth: number): string {
  if (typeof value === 'string') return STRING;
  if (typeof value === 'number') return UNQUOTED_NUMBER;
  if (typeof value === 'boolean') return '(?:true|false)';
  const inner = (each: unknown) =>
    each === null || depth === MAX_DEPTH ? 'null' : `(?:${patternOf(each, depth + 1)}|null)`;
  if (isJsonObject(value)) {
    const members = Object.entries(value).map(
      ([key, member]) => `${literal(JSON.stringify(key))}${SPACE}:${SPACE}${inner(member)}${SPACE}`,
    );
    return String.raw`\{${SPACE}${members.join(`,${SPACE}`)}\}`;
  }
  const item = inner((value as unknown[]).find((each) => each !== null) ?? null);
  return String.raw`\[${SPACE}(?:${item}${SPACE}(?:,${SPACE}(?!\])|(?=\])))*\]`;
}

/**
 * A lookalike has the keys of an earlier record, each once, with nulls or values of the same kinds. It is
 * valid JSON and adds nothing to the records' structure, which one search shows faster than a parser.
 */
export class Lookalikes {
  private readonly patterns: RegExp[] = [];
  private models = 0;

  has(json: string): boolean {
    return json.length <= MAX_RECORD_LENGTH && this.patterns.some((each) => each.test(json));
  }

  learn(json: string, parsed: object): void {
    if (json.length > MAX_RECORD_LENGTH || this.models++ >= MAX_MODELS) return;
    const source = patternOf(parsed, 0);
    if (source.length > MAX_PATTERN_LENGTH) return;
    const pattern = new RegExp(`^${source}$`);
    // Where the model does not match, the engine may see other keys or kinds in it than JavaScript.
    if (pattern.test(json)) this.patterns.push(pattern);
  }
}
