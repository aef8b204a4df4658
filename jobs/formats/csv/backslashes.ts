import { createWriteStream } from 'node:fs';
import { pipeline } from 'node:stream/promises';
import { type TextFile, textOf } from '../text-file.js';
import type { Dialect } from './layout.js';

/** Spark and MySQL write `\"` for a quote inside quotes. Such a file is copied with `""` in its place. */

/** Follows the quotes of a text, piece by piece. Only a quote or itself can be escaped. */
class Requoter {
  /** Whether each quoted field has ended at a delimiter or a line's end. */
  isSound = true;
  private state: 'start' | 'bare' | 'quoted' | 'escape' | 'closed' = 'start';

  constructor(private readonly dialect: Dialect) {}

  get isClosed(): boolean {
    return this.state !== 'quoted' && this.state !== 'escape';
  }

  write(text: string): string {
    let result = '';
    for (const character of text) result += this.next(character);
    return result;
  }

  private next(character: string): string {
    const { delimiter, quote, escape } = this.dialect;
    const { state } = this;
    if (state === 'escape') {
      this.state = 'quoted';
      if (character === quote) return quote + quote;
      return character === escape ? escape : escape + character;
    }
    if (state === 'quoted') {
      if (character === quote) this.state = 'closed';
      else if (character === escape) return ((this.state = 'escape'), '');
      return character;
    }
    const endsField = delimiter.endsWith(character) || character === '\n' || character === '\r';
    if (endsField) this.state = 'start';
    else if (character === quote && state !== 'bare') this.state = 'quoted';
    else {
      this.isSound &&= state !== 'closed' || delimiter.includes(character);
      this.state = 'bare';
    }
    return character;
  }
}

/** Whether the quotes of a text pair up in a dialect. Unless it `isWhole`, it may end inside a field. */
async function quotesPair(
  text: AsyncIterable<string> | Iterable<string>,
  dialect: Dialect,
  isWhole = true,
) {
  const requoter = new Requoter(dialect);
  for await (const piece of text) if ((requoter.write(piece), !requoter.isSound)) return false;
  return requoter.isClosed || !isWhole;
}

/** Whether quotes pair up only if a backslash escapes them. `texts` gives the same text at each call. */
export async function needsBackslash(
  texts: () => AsyncIterable<string> | Iterable<string>,
  dialect: Dialect,
  isWhole = true,
): Promise<boolean> {
  if (await quotesPair(texts(), dialect, isWhole)) return false;
  return quotesPair(texts(), { ...dialect, escape: '\\' }, isWhole);
}

export async function withDoubledQuotes(file: TextFile, dialect: Dialect, path: string) {
  async function* requoted() {
    const requoter = new Requoter(dialect);
    for await (const text of textOf(file)) yield requoter.write(text);
  }
  await pipeline(requoted, createWriteStream(path));
  return { ...file, path };
}
