import { createWriteStream } from 'node:fs';
import { writeFile } from 'node:fs/promises';
import { createInterface } from 'node:readline';
import { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { parse } from 'lossless-json';
import { FirnError, problemOf } from '../../../config/errors.js';
import type { ReadRequest } from '../reader.js';
import { countLines, type TextFile, textOf } from '../text-file.js';

/** The slow way through a file that the engine refuses: it finds the line and column at fault. */

const MAX_DOCUMENT_CHARACTERS = 256 * 1024 * 1024;

/** Comments and trailing commas, which people leave in, are blanked. Every position is kept. */
const withoutExtras = (text: string) =>
  text.replace(/"(?:[^"\\\n]|\\.)*"|\/\/.*|\/\*[^]*?\*\/|,(?=\s*[\]}])/g, (token) =>
    token.startsWith('"') ? token : token.replace(/./g, ' '),
  );

/** Half of a pair of surrogates stands for no character. The escape keeps its length. */
const withWholeCharacters = (text: string) =>
  text.replace(/\\(?:ud[89ab]..\\ud[c-f]..|(ud[89a-f]..)|.)/gi, (escape, half?: string) =>
    half ? '\\ufffd' : escape,
  );

/** The engine accepts these numbers beyond the standard. */
const standard = (text: string) =>
  text.replace(/"(?:[^"\\\n]|\\.)*"|-?Infinity|NaN/g, (token) =>
    token.startsWith('"') ? token : '0'.padEnd(token.length),
  );

/** The first fault in values that follow one another. */
function faultIn(text: string): { at: number; what: string } | undefined {
  const cleaned = standard(text);
  for (let from = 0; ;) {
    try {
      parse(cleaned.slice(from), null, { parseNumber: () => 0, onDuplicateKey: () => undefined });
      return undefined;
    } catch (error) {
      const [, what = problemOf(error), at = '0'] =
        /^(.*) at position (\d+)$/s.exec(problemOf(error)) ?? [];
      if (!/^Expected end of input but got '[{[]/.test(what))
        return { at: from + Number(at), what };
      from += Number(at);
    }
  }
}

function problemIn({ name }: TextFile, text: string, firstLine: number): string | undefined {
  const fault = faultIn(text);
  if (!fault) return undefined;
  const before = text.slice(0, fault.at);
  const column = before.length - before.lastIndexOf('\n');
  return `${name}, line ${firstLine + countLines(before)}, column ${column} is not JSON: ${fault.what}`;
}

/** JSON Lines has a whole object on one of its first lines, starting at the margin. */
const hasLines = ({ head }: TextFile) =>
  /^\{.*\}\s*$/m.test(head) && !head.trimStart().startsWith('[') && !/^\s*\{\s*$/m.test(head);

function isJson(line: string): boolean {
  try {
    JSON.parse(line);
    return true;
  } catch {
    return false;
  }
}

const linesOf = (file: TextFile) =>
  createInterface({ input: Readable.from(textOf(file)), crlfDelay: Infinity });

/** Such as `a.json, line 3`, for the first line that passes a test. */
export async function findLine(files: readonly TextFile[], test: (line: string) => boolean) {
  for (const file of files) {
    let number = 0;
    for await (const line of linesOf(file))
      if ((number++, test(line))) return `${file.name}, line ${number}`;
  }
  return files.length === 1 ? files[0]?.name : undefined;
}

/** Throws at the first fault. With `reject`, JSON Lines are instead copied without the faulty ones. */
export async function withoutFaults(
  file: TextFile,
  path: string,
  { engine: { signal }, reject, note }: ReadRequest,
): Promise<TextFile> {
  let hasNoted = false;
  const mended = (text: string, firstLine: number) => {
    const whole = withWholeCharacters(text);
    if (whole === text || hasNoted) return whole;
    const line = firstLine + whole.split('\n').findIndex((each) => !text.includes(each));
    note(`Half of a character became U+FFFD, first in ${file.name}, line ${line}`);
    hasNoted = true;
    return whole;
  };
  if (!hasLines(file)) {
    let text = '';
    for await (const chunk of textOf(file))
      if ((text += chunk).length > MAX_DOCUMENT_CHARACTERS) return file;
    text = mended(withoutExtras(text), 1);
    const problem = problemIn(file, text, 1);
    if (problem) throw new FirnError('INVALID_INPUT', problem);
    await writeFile(path, text);
    return { ...file, path, head: text.trimStart().slice(0, 1) };
  }
  async function* goodLines() {
    let number = 0;
    for await (const line of linesOf(file)) {
      number++;
      const own = isJson(line) ? line : withoutExtras(line);
      const problem = own.trim() === '' || isJson(own) ? undefined : problemIn(file, own, number);
      if (problem === undefined) yield `${mended(own, number)}\n`;
      else if (reject) reject({ problem, text: line });
      else throw new FirnError('INVALID_INPUT', problem);
    }
  }
  await pipeline(goodLines, createWriteStream(path), { signal });
  return { ...file, path };
}
