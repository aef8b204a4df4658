import { sqlFields } from '../catalog/engine/sql-names.js';
import type { TableName } from '../catalog/format/table-name.js';
import type { Field } from '../catalog/format/types.js';
import { conform } from '../catalog/table/write/conform.js';
import { groupBy } from '../config/collections.js';
import { FirnError, hasCode, required } from '../config/errors.js';
import type { Report } from '../config/report.js';
import { declaredFields } from './connectors/declared-types.js';
import { nameInside } from './formats/compression.js';
import { partitionKeysOf } from './formats/folder-columns.js';
import { readFormats } from './formats/read-formats.js';
import { type FileRows, matchName } from './formats/reader.js';
import { formatOfName, reading, type SourceFile } from './formats/source-file.js';
import type { FileFormat, FormatOptions } from './formats/source-options.js';
import { fieldOf } from './frame/types.js';
import { reportOfWrites, TableWrites, type WriteContext } from './table-writes.js';
import type { WriteOptions } from './write-options.js';

export interface LoadOptions extends WriteOptions, FormatOptions {
  readonly format?: FileFormat;
}

const MAX_ATTEMPTS = 5;

/** Commits one write, which starts over when another writer changes the same rows. */
export async function writeOnce(
  context: WriteContext,
  write: (writes: TableWrites) => Promise<unknown>,
): Promise<Report> {
  for (let attempt = 1; ; attempt++) {
    const writes = new TableWrites(context);
    try {
      await write(writes);
      context.beforeLastCommit?.();
      await writes.commit();
      return reportOfWrites(writes);
    } catch (error) {
      await writes.abort();
      if (!hasCode(error, 'CONCURRENT_CHANGE') || attempt === MAX_ATTEMPTS) throw error;
    }
  }
}

async function formatOf(file: SourceFile): Promise<FileFormat> {
  const format =
    formatOfName(file.name) ??
    formatOfName((await reading(file, () => nameInside(file.path))) ?? '');
  if (format) return format;
  throw new FirnError('INVALID_INPUT', `Cannot tell the format of ${file.name}; pass --format`);
}

/** Adds the file, line and column to an error about a value. */
async function located(error: unknown, { locate, findFault }: FileRows): Promise<unknown> {
  if (hasCode(error, 'QUERY_FAILED', 'STORAGE_FAILED')) return (await findFault?.()) ?? error;
  if (!hasCode(error, 'VALUE_DOES_NOT_FIT')) return error;
  const [, value = '', column] =
    /^(?:The value "(.*)"|A null) does not fit (?:the required )?column (.*) \(/s.exec(
      error.problem,
    ) ?? [];
  if (/:\d\d\.\d{7,9}$/.test(value) && error.problem.endsWith('(timestamp)')) {
    const remedy =
      'Nanoseconds need a timestamp_ns, which a new table gets with --property format-version=3';
    return new FirnError(error.code, `${error.problem}. ${remedy}`, { cause: error });
  }
  const place = column && (await locate?.(column, value));
  return place
    ? new FirnError(error.code, `${error.problem}, in ${place}`, { cause: error })
    : error;
}

/** For a new table: the columns have their declared types, and the others their own. */
async function withTypes(
  { engine }: WriteContext,
  sql: string,
  declared: readonly Field[],
): Promise<string> {
  if (declared.length === 0) return sql;
  const own = (await engine.describe(sql)).flatMap(fieldOf);
  const missing = declared.find(({ name }) => !matchName(own, name));
  if (missing)
    throw new FirnError(
      'INVALID_INPUT',
      `There is no column ${missing.name} to give a type; the columns are ${own.map(({ name }) => name).join(', ')}`,
    );
  return conform(
    engine,
    sql,
    own.map((field) => ({
      ...field,
      type: declared.find(({ name }) => matchName(own, name) === field)?.type ?? field.type,
    })),
  );
}

/** A job without a script: reads files and writes them to a table, all or nothing. */
export async function loadFiles(
  context: WriteContext,
  name: TableName,
  files: readonly SourceFile[],
  options: LoadOptions,
): Promise<Report> {
  const formats = new Map<SourceFile, FileFormat>();
  for (const file of files) formats.set(file, options.format ?? (await formatOf(file)));
  const groups = groupBy(files, (file) => required(formats.get(file), 'format'));
  const notes = new Set<string>();
  const write = async (writes: TableWrites, guess: boolean) => {
    const given = declaredFields(options.types);
    const columns = (await writes.exists(name))
      ? sqlFields((await writes.peek(name)).metadata)
      : [];
    // To be widened, an int must be seen for what its values are.
    const fixed = columns.filter(
      ({ type }) => !options.evolve || !/^(int|struct|list)$/.test(type.kind),
    );
    const declared = [...given, ...fixed.filter((field) => !matchName(given, field.name))];
    const hints = columns.filter((field) => !fixed.includes(field));
    const keys = partitionKeysOf(files).map((name) => ({ name }));
    const own = columns.filter((column) => !matchName(keys, column.name));
    const rows = await readFormats(groups, {
      engine: context.engine,
      options,
      declared,
      hints,
      guess,
      positions: matchName(own, 'column1') ? undefined : own.map((column) => column.name),
      note: (text) => notes.add(text),
    });
    await writes
      .write(name, await withTypes(context, rows.sql, given), options)
      .catch(async (error: unknown) => {
        throw guess ? error : await located(error, rows);
      });
  };
  const report = await writeOnce(context, async (writes) => {
    // A CSV file's types are proved while it is written. Only if that fails is it read beforehand.
    const guessed =
      groups.size === 1 &&
      groups.has('csv') &&
      (await writes
        .allOrNothing(name, () => write(writes, true))
        .then(
          () => true,
          () => false,
        ));
    if (guessed) return;
    notes.clear();
    await write(writes, false);
  });
  return { ...report, notes: [...notes].slice(0, 100) };
}
