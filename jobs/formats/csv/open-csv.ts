import { FirnError } from '../../../config/errors.js';
import { refuseLongLines } from '../long-lines.js';
import type { ReadRequest } from '../reader.js';
import { reading, type SourceFile } from '../source-file.js';
import { optionText } from '../source-options.js';
import { HEAD_BYTES, openText, type TextFile, textOf } from '../text-file.js';
import { needsBackslash, withDoubledQuotes } from './backslashes.js';
import { type FirstLine, firstLineOf } from './first-line.js';
import { DELIMITERS, type Dialect, layoutOf } from './layout.js';
import { refuseOddRows } from './odd-rows.js';
import type { CsvFile } from './records.js';

/** Finds how one file is laid out, and refuses one that could be read in two ways. */

export interface OpenCsv extends CsvFile {
  readonly firstLine: FirstLine;
  readonly notes: readonly string[];
}

/** The dialect of a file whose quotes are escaped with something else than a quote. */
async function escapingOf(file: TextFile, { options }: ReadRequest, isSuspect: boolean) {
  const { quote = '"', escape } = options;
  if (!quote || escape === quote) return undefined;
  if (escape) return { delimiter: layoutOf(file, options).delimiter, quote, escape };
  if (!isSuspect && !file.head.includes(`\\${quote}`)) return undefined;
  const isWhole = isSuspect || Buffer.byteLength(file.head) < HEAD_BYTES;
  const texts = () => (isSuspect ? textOf(file) : [file.head]);
  const [firstLine = ''] = file.head.split('\n', 1);
  const { delimiter } = layoutOf(
    { ...file, head: DELIMITERS.some((each) => firstLine.includes(each)) ? firstLine : file.head },
    { ...options, header: false },
  );
  const dialect: Dialect = { delimiter, quote, escape: quote };
  return (await needsBackslash(texts, dialect, isWhole)) ? { ...dialect, escape: '\\' } : undefined;
}

function headerInDoubt({ name, layout }: CsvFile): FirnError {
  const line = `${name}, line ${layout.firstLine - 1} looks like data (${layout.names.join().slice(0, 200)})`;
  const remedy = 'pass --no-header if it is, or --header if it names the columns (header in a job)';
  return new FirnError('INVALID_INPUT', `${line}; ${remedy}`);
}

/** Undefined for a file that is empty and may be. `isSuspect` is for one that the engine has refused. */
export async function openCsv(
  source: SourceFile,
  request: ReadRequest,
  isSuspect: boolean,
): Promise<OpenCsv | undefined> {
  const { engine, files, mayBeEmpty, mayLackHeader } = request;
  let text = await openText(source, engine.scratchPath('text'), request.options.encoding, {
    isSuspect,
  });
  if ((files.length > 1 || mayBeEmpty) && text.head.trim() === '') return undefined;
  if (isSuspect && !request.reject) await refuseLongLines(text);
  const notes = text.note ? [text.note] : [];
  let { options } = request;
  const escaping = await reading(text, () => escapingOf(text, request, isSuspect));
  if (escaping) {
    if (!options.escape)
      notes.push(`Read \\" as a quote in ${text.name}, as with ${optionText('escape', '\\')}`);
    const requoted = await withDoubledQuotes(text, escaping, engine.scratchPath('quoted'));
    text = await openText(requoted, engine.scratchPath('text'), 'utf-8');
    options = { ...options, delimiter: escaping.delimiter, escape: undefined };
  }
  let file = { ...text, layout: await reading(text, () => layoutOf(text, options)) };
  const firstLine =
    options.header === undefined ? firstLineOf(file.layout) : options.header ? 'header' : 'data';
  if (firstLine === 'data' && options.header === undefined) {
    if (!mayLackHeader) throw headerInDoubt(file);
    options = { ...options, header: false };
    file = { ...text, layout: layoutOf(text, options) };
  }
  await refuseOddRows(file, options);
  for (const title of file.layout.titles)
    notes.push(`Skipped a line above the header of ${file.name}: ${title}`);
  if (
    file.layout.names.length === 1 &&
    !options.keepBlankRows &&
    /\S\r?\n(\r?\n)+\S/.test(file.head)
  )
    notes.push(
      `Skipped the blank lines of ${file.name}; ${optionText('keepBlankRows')} reads them as nulls`,
    );
  return { ...file, firstLine, notes };
}

/** A line of text above more text is known for data only by another file's header. */
export function refuseStrangeHeaders(files: readonly OpenCsv[]): void {
  const namesOf = ({ layout }: OpenCsv) => layout.names.map((name) => name.toLowerCase());
  const model = files.find(({ firstLine }) => firstLine === 'header') ?? files[0];
  const known = new Set(model && namesOf(model));
  const stranger = files.find(
    (file) =>
      file.firstLine === 'either' &&
      known.size > 1 &&
      file.layout.names.length === model?.layout.names.length &&
      !namesOf(file).some((name) => known.has(name)),
  );
  if (stranger) throw headerInDoubt(stranger);
}
