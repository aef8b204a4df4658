import { statSync } from 'node:fs';
import type { Engine } from '../../../catalog/engine/engine.js';
import type { Reading } from '../typing/readings.js';
import { DELIMITERS, type Layout, linesAbove } from './layout.js';
import { type LineRange, matchLinesOn } from '../match-lines.js';
import type { CsvFile } from './records.js';

/**
 * The engine parses a number far faster than it casts and checks a text, but its parser takes `007`
 * for 7 and `1.5` for 2. So it may parse only a file whose every line has been matched as bytes.
 */

/** For each column of a file, how its values are spelled. Undefined stands for any text. */
type Forms = readonly Reading['plainForm'][];

/** The time to compile a pattern grows with the square of its length. This is some 100 fractions. */
const MAX_PATTERN_LENGTH = 64_000;

/** No text matches a field in two ways, so a line that fails is not tried over and over. */
function linePattern({ delimiter, quote, quotesAll }: Layout, forms: Forms): string {
  const bare = String.raw`[^${quote}${delimiter}\r\n]*`;
  const text = quote ? String.raw`"[^"\r\n]*(?:""[^"\r\n]*)*"|${bare}` : bare;
  const quoted = (form: string) => (quote ? `|"(?:${form})${quotesAll ? '?' : ''}"` : '');
  const fields = forms.map((form) => `(?:${form ? `${form}|${quoted(form)}` : text})`);
  return String.raw`(?:${fields.join(`[${delimiter}]`)})?\r?\n`;
}

/** A header that is repeated further down must be among the lines that fail. */
function failsHeader({ names }: Layout, forms: Forms): boolean {
  const fails = (name: string, index: number) =>
    name !== '' && forms[index] !== undefined && !new RegExp(`^(?:${forms[index]})$`).test(name);
  return names.every((name) => name === '') || names.some(fails);
}

function rangeOf(file: CsvFile, forms: Forms): LineRange | undefined {
  const { path, layout } = file;
  const { delimiter, quote, escape } = layout;
  const isUsual = DELIMITERS.includes(delimiter) && /^"?$/.test(quote) && escape === quote;
  if (!isUsual || !failsHeader(layout, forms)) return undefined;
  const pattern = linePattern(layout, forms);
  if (pattern.length > MAX_PATTERN_LENGTH) return undefined;
  const start = Buffer.byteLength(linesAbove(file).join(''));
  return { path, start, end: statSync(path).size, pattern };
}

/** Whether each record is one line, and each field that has a form is empty or has that form. */
export async function hasPlainLines<File extends CsvFile>(
  engine: Engine,
  files: readonly File[],
  formsOf: (file: File) => Forms,
): Promise<boolean> {
  const ranges = files.flatMap((file) => rangeOf(file, formsOf(file)) ?? []);
  return ranges.length === files.length && matchLinesOn(engine, ranges);
}
