import type { DataContext } from '../../catalog/table/scan/open-scan.js';
import { hasCode } from '../../config/errors.js';
import { declaredFields } from '../connectors/declared-types.js';
import { bytesOf, compressionOf } from '../formats/compression.js';
import { DELIMITERS } from '../formats/csv/layout.js';
import { describeFiles, type FilesShape } from '../formats/describe-files.js';
import { unlessEmpty } from '../formats/reader.js';
import { COMPRESSED, formatOfName, reading } from '../formats/source-file.js';
import { endingOf, type FileKind, pathMatcher, readKind } from './file-kinds.js';
import type { Classifier } from './spec.js';

/** What one file turned out to be. */
export interface FileShape extends FileKind, FilesShape {
  readonly classification: string;
}

/** A file that says nothing about any table. */
export interface Unclassified {
  /** Unset for one that is only empty. */
  readonly problem?: string;
  /** Set for one of a known format that cannot be read. */
  readonly format?: string;
}

export const isClassified = (shape: FileShape | Unclassified) => 'fields' in shape;

async function headOf(path: string, name: string): Promise<string> {
  const compression = await compressionOf(path);
  // A workbook is an archive too.
  if (compression === 'zip' && !/\.zip$/i.test(name)) return '';
  for await (const chunk of (await bytesOf(path, compression)) as AsyncIterable<Buffer>)
    return chunk.toString().replace(/^\uFEFF/, '');
  return '';
}

function builtInFormat(name: string, head: string): string | undefined {
  if (head.startsWith('PAR1')) return 'parquet';
  if (head.startsWith('Obj\x01')) return 'avro';
  const byName = formatOfName(name);
  // Notes are not tables, and nor are scripts or pages that happen to hold a comma or a brace.
  const vague = new RegExp(String.raw`^(\.(txt|dat|log)?)?(${COMPRESSED})?$`);
  if (!vague.test(`.${endingOf(name)}`)) return byName;
  if (/^\s*(\{|\[\s*\{)/.test(head)) return 'json';
  const [first = '', second = ''] = head.split(/\r?\n/, 2);
  const isGrid = DELIMITERS.some((mark) => first.includes(mark) && second.includes(mark));
  return isGrid && !head.includes('\0') ? 'csv' : undefined;
}

function kindOf(classifiers: readonly Classifier[], relativePath: string, head: string) {
  const [line = ''] = head.split(/\r?\n/, 1);
  const custom = classifiers.find(
    ({ files, firstLine, pattern }) =>
      (!files || pathMatcher([files])(relativePath)) &&
      [firstLine, pattern].every((each) => new RegExp(each ?? '').test(line)),
  );
  if (custom)
    return {
      classification: custom.name,
      format: custom.format,
      options: custom.options,
      pattern: custom.pattern,
      names: custom.names,
    };
  const format = builtInFormat(relativePath, head);
  return format && { classification: format, format, options: {} };
}

async function shapeOf(
  { engine }: DataContext,
  kind: FileKind,
  file: { name: string; path: string },
) {
  const declared = declaredFields(kind.options.types);
  const request = { engine, files: [file], declared, mayLackHeader: true, note: () => undefined };
  const read: Parameters<typeof describeFiles>[2] = (own) => readKind(kind, own);
  return describeFiles(kind.format, request, read, { mayBeUndecided: true }).catch(unlessEmpty);
}

/** Custom classifiers are tried in their order, and then the built-in ones. */
export async function classify(
  context: DataContext,
  classifiers: readonly Classifier[],
  { location, relativePath }: { location: string; relativePath: string },
): Promise<FileShape | Unclassified> {
  const local = await context.storage.localize([location]);
  const file = { name: location, path: local.paths[0] ?? '' };
  let kind;
  try {
    const head = await reading(file, () => headOf(file.path, relativePath));
    kind = kindOf(classifiers, relativePath, head) || undefined;
    const shape = kind && (await shapeOf(context, kind, file));
    if (kind) return shape ? { ...kind, ...shape } : { format: kind.format };
    return {
      problem: `${location} is ${head.startsWith('ORC') ? 'ORC, which Firn does not read' : 'of no known format'}`,
    };
  } catch (error) {
    if (!hasCode(error, 'INVALID_INPUT', 'UNSUPPORTED', 'QUERY_FAILED', 'INVALID_SQL')) throw error;
    return { problem: error.problem, format: kind?.format ?? formatOfName(relativePath) };
  } finally {
    local.release();
    await context.engine.clear();
  }
}
