import { z } from 'zod';
import { mapParallel, sumOf } from '../../config/collections.js';
import { FirnError } from '../../config/errors.js';
import { counted } from '../../config/report.js';
import { durationText } from '../../config/shapes.js';
import { parseDuration } from '../../config/units.js';
import type { Bookmark } from '../bookmarks/bookmarks.js';
import { ON_CHANGE, unreadFiles } from '../bookmarks/file-ledger.js';
import { partitionKeysOf, partitionsSql } from '../formats/folder-columns.js';
import { readFiles } from '../formats/read-files.js';
import { isAmong, type Unreadable } from '../formats/reader.js';
import { type FileFormat, FORMAT_OPTIONS, type FormatOptions } from '../formats/source-options.js';
import { tolerates } from '../frame/bad-records.js';
import { EVERY_CHOICE } from '../frame/own-text.js';
import { originOf, type Relation, type Rows } from '../frame/relation.js';
import type { FrameRunner } from '../frame/runner.js';
import { sqlOption } from '../frame/sql.js';
import type { Stage } from '../frame/stage.js';
import { bracketed } from '../frame/values.js';
import { nameOption } from '../transforms/transform.js';
import { declaredFields, withDeclaredTypes } from './declared-types.js';
import { absolute, findFiles, type FoundFile, localCopy, watchSource } from './find-files.js';
import { COLUMNS_KEY, KnownColumns } from './known-columns.js';

export const bookmarkOption = nameOption
  .optional()
  .describe(
    'A name under which the job remembers what it has read, so that each run reads only what is new',
  );

const path = z.string().min(1);

export const filesOptions = z.object({
  paths: z
    .union([path, z.array(path).min(1).readonly()])
    .describe('Files, folders or patterns such as `in/**/*.csv`, here or under `s3://`'),
  exclude: z
    .array(path)
    .readonly()
    .optional()
    .describe('Patterns of files to pass over. For a folder, write `**/NAME/**`'),
  folderFilter: sqlOption
    .optional()
    .describe('A condition on the columns of `key=value` folders. Other files are not opened'),
  fileColumn: nameOption.optional().describe("A column to add, with the name of each row's file"),
  bookmark: bookmarkOption,
  onChange: z
    .enum(ON_CHANGE)
    .default('fail')
    .describe(
      'For a file whose content has changed since it was read. `replace` needs `fileColumn` in the target',
    ),
  maxFiles: z
    .int()
    .min(1)
    .optional()
    .describe('With a bookmark: leave further files to the next run'),
  minAge: durationText
    .optional()
    .describe('With a bookmark: a file waits until it has not changed for this long'),
});

type Options = z.output<typeof filesOptions> & FormatOptions;

/** Files whose earlier rows a table must lose when it gets their new ones. */
export interface Replacement {
  readonly column: string;
  readonly files: readonly string[];
  /** The tables that have lost them. */
  readonly done: Set<string>;
}

interface Selection {
  readonly files: readonly FoundFile[];
  readonly bookmark?: Bookmark;
  readonly replacement?: Replacement;
}

/** A source picks its files once, however often it is built. */
const selections = new WeakMap<Relation, Promise<Selection>>();

export const replacementOf = async (relation: Relation) =>
  (await selections.get(originOf(relation)))?.replacement;

async function inFolders(stage: Stage, files: FoundFile[], { folderFilter, types }: Options) {
  if (!folderFilter || files.length === 0) return files;
  const [{ engine }, index] = [stage, stage.name('file')];
  const sources = files.map((file) => ({ ...file, path: file.name }));
  const request = { engine, files: sources, options: {}, note: () => undefined };
  const texts = Object.entries(types ?? {}).filter(([, type]) => type === 'string');
  const folders = await partitionsSql(
    { ...request, declared: declaredFields(Object.fromEntries(texts)) },
    partitionKeysOf(sources),
    index,
  );
  const kept = await engine.rows(
    `SELECT ${index} FROM (${folders}) WHERE ${bracketed(folderFilter)} ORDER BY 1`,
  );
  return kept.flatMap(([place]) => files[Number(place)] ?? []);
}

async function select(
  stage: Stage,
  format: FileFormat,
  options: Options,
  isWatching = false,
): Promise<Selection> {
  const { storage, bookmarks } = stage.context;
  const { fileColumn, onChange } = options;
  if (onChange === 'replace' && !fileColumn)
    throw new FirnError(
      'INVALID_ARGUMENT',
      "onChange: 'replace' needs a fileColumn, to find the earlier rows by",
    );
  const paths = [options.paths].flat().map(absolute);
  const bookmark = options.bookmark
    ? await bookmarks.claim(options.bookmark, `${format} files at ${paths.toSorted().join(', ')}`)
    : undefined;
  bookmark?.covers(stage.relation);
  const mayBeNone =
    isWatching ||
    (bookmark !== undefined && (bookmark.get(COLUMNS_KEY) ?? options.types) !== undefined);
  const found = await inFolders(
    stage,
    await findFiles(storage, paths, { ...options, mayBeNone }),
    options,
  );
  if (!bookmark) return { files: found };
  // An empty file may be one whose upload has only begun. It has no rows either way.
  const settledMs = options.minAge ? Date.now() - parseDuration(options.minAge) : Infinity;
  const begun = found.filter(
    ({ sizeBytes, modifiedMs }) => sizeBytes > 0 && modifiedMs <= settledMs,
  );
  const { files, changed } = await unreadFiles(storage, bookmark, begun, options);
  if (changed.length > 0)
    stage.note(
      `${counted(changed.length, 'file')} changed since being read, such as ${changed[0]} (onChange: ${onChange})`,
    );
  const replaces = onChange === 'replace' && fileColumn && changed.length > 0;
  return {
    files,
    bookmark,
    replacement: replaces ? { column: fileColumn, files: changed, done: new Set() } : undefined,
  };
}

/** Picks the files of a bookmarked source ahead of its use, and counts them. There may be none. */
export async function newFiles(
  runner: FrameRunner,
  relation: Relation,
  format: FileFormat,
  options: Options,
) {
  const build = async (stage: Stage) => {
    const selection = await select(stage, format, options, true);
    selection.bookmark?.covers(relation);
    selections.set(relation, Promise.resolve(selection));
    return 'SELECT 1';
  };
  await runner.outputNames({ type: relation.type, label: relation.label, inputs: [], build });
  return (await selections.get(relation))?.files.length ?? 0;
}

async function read(stage: Stage, format: FileFormat, options: Options): Promise<Rows> {
  const { relation, context, engine } = stage;
  const selection = selections.get(originOf(relation)) ?? select(stage, format, options);
  selections.set(originOf(relation), selection);
  const { files: used, bookmark } = await selection;
  stage.sources.push(...[options.paths].flat().map(absolute));
  const known = new KnownColumns(bookmark);
  const declared = declaredFields(options.types);
  if (used.length === 0) {
    const none = known.noRowsSql(declared);
    if (none === undefined)
      throw new FirnError(
        'FILE_NOT_FOUND',
        'No file is left to read, so the columns are unknown; declare them with types',
      );
    return withDeclaredTypes(stage, await stage.leaf(none), declared);
  }

  const verify = watchSource(context.storage, used);
  const files = await mapParallel(used, 8, async (file) => ({
    ...file,
    path: await localCopy(context.storage, file),
  }));
  const unreadable: Unreadable[] = [];
  const request = {
    engine,
    files,
    options,
    declared,
    texts: relation.texts,
    hints: known.fields,
    conventions: { known: known.conventions },
    mayBeEmpty: known.fields.length > 0,
    choices: !isAmong(relation.texts, [EVERY_CHOICE]),
    guess: stage.isGuessing,
    reject: tolerates(relation) ? (record: Unreadable) => void unreadable.push(record) : undefined,
    note: (text: string) => stage.note(text),
  };
  const { sql, rowCount, conventions, findFault } = await readFiles(
    format,
    request,
    options.fileColumn,
  );
  await stage.reject(unreadable.map(({ problem, text }) => ({ problem, record: text })));
  const bytes = sumOf(used, ({ sizeBytes }) => sizeBytes);
  const all = await stage.leaf(await known.completeSql(engine, sql), bytes, verify, findFault);
  const rows = await withDeclaredTypes(stage, all, declared);
  known.remember(rows.columns, relation.texts);
  known.rememberConventions(conventions);
  context.log.setBytes(relation, bytes);
  if (rowCount !== undefined && !stage.hasDropped && !context.profile)
    context.log.setRows(relation, rowCount);
  return rows;
}

const source = <Format extends FileFormat>(format: Format, name: string, description: string) => ({
  name,
  description,
  options: filesOptions.extend(FORMAT_OPTIONS[format]),
  main: 'paths' as const,
  rejects: true as const,
  mayGuess: format === 'csv',
  typesText: format !== 'parquet' && format !== 'avro',
  build: (stage: Stage, options: object) => read(stage, format, options as Options),
});

/** By their names in `job.read`. */
export const FILE_SOURCES = {
  csv: source('csv', 'ReadCsv', 'Reads CSV files, plain or compressed'),
  json: source('json', 'ReadJson', 'Reads JSON or JSON Lines files, plain or compressed'),
  parquet: source(
    'parquet',
    'ReadParquet',
    'Reads Parquet files, which may differ in their columns',
  ),
  avro: source('avro', 'ReadAvro', 'Reads Avro files. A union of several types is a choice'),
  xlsx: source('xlsx', 'ReadXlsx', 'Reads one sheet of each of some Excel workbooks'),
};
