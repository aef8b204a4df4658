import { sumOf } from '../../../config/collections.js';
import { FirnError, required } from '../../../config/errors.js';
import { quoteIdentifier } from '../../engine/sql-text.js';
import { type ContentFile, fileKey } from '../../format/content-file.js';
import { onlyTarget } from '../../format/delete-index.js';
import type { Predicate } from '../../format/predicate.js';
import { FILE_PATH, LINEAGE_FIELDS, ROW_POSITION } from '../../format/reserved-fields.js';
import type { Operation } from '../../format/snapshot.js';
import { currentSchema, type TableMetadata } from '../../format/table-metadata.js';
import { tableNameText } from '../../format/table-name.js';
import { choiceProperty } from '../../format/table-properties.js';
import type { Field } from '../../format/types.js';
import type { Table } from '../catalog.js';
import { addSnapshot, parentOf, type SnapshotOptions } from '../commit/add-snapshot.js';
import type { Attempt, Step } from '../commit/step.js';
import { listedAmong, listingsByPath } from '../scan/listings.js';
import { type DataContext, withScan } from '../scan/open-scan.js';
import { planScan, type ScanTask } from '../scan/plan-scan.js';
import { discardFiles } from '../write/discard-files.js';
import { tableOrder, writeFiles } from '../write/write-files.js';
import { writePositionDeletes } from './position-deletes.js';
import { requireNoConflict, type RowCommand } from './row-conflicts.js';

/** A change that is written and waits to be committed. */
export interface PendingWrite {
  readonly step: Step;
  readonly written: readonly ContentFile[];
  readonly rowsAdded: number;
  readonly rowsRemoved: number;
}

/** Takes some rows out of a table and puts others in. */
export interface RowChange {
  /** Which of the table's `write.<command>.*` properties apply. */
  readonly command: RowCommand;
  /** Holds of every row that may be taken out. */
  readonly predicate: Predicate;
  /** Where a file's partition alone decides: all of its rows go, or none. */
  readonly decides?: (file: ContentFile) => boolean | undefined;
  /** Narrows a query over the table's rows to those that go. */
  matching(rows: string): string;
  /** Whether `write` reads the columns of the rows that go, not just their place. */
  readonly readsRows?: boolean;
  /** Writes the rows that come in. `matched` names a table of those that go. */
  write?(matched: string): Promise<ContentFile[]>;
}

/** The columns that a rewritten row keeps. */
export function storedFields(table: TableMetadata): Field[] {
  return [...currentSchema(table).fields, ...(table.formatVersion >= 3 ? LINEAGE_FIELDS : [])];
}

export const columnList = (fields: readonly Field[]) =>
  fields.map(({ name }) => quoteIdentifier(name)).join(', ');

async function candidatesOf(
  attempt: Pick<Attempt, 'storage' | 'table' | 'tableName'>,
  change: RowChange,
  branch?: string,
) {
  const { storage, table } = attempt;
  const { tasks } = await planScan(storage, table, parentOf(attempt, branch), change.predicate);
  return tasks.filter(({ file }) => change.decides?.(file) !== false);
}

function mergesOnRead(table: TableMetadata, { command }: RowChange): boolean {
  const modes = ['copy-on-write', 'merge-on-read'] as const;
  const key = `write.${command === 'overwrite' ? 'delete' : command}.mode`;
  return table.formatVersion > 1 && choiceProperty(table, key, modes) === 'merge-on-read';
}

/**
 * Finds the rows that go, in a table that `matched` names. `partly` holds the listings of each
 * file that has other rows too, going by the files themselves and not by the manifests' counts.
 */
async function findMatches(
  context: DataContext,
  table: TableMetadata,
  tasks: readonly ScanTask[],
  change: RowChange,
) {
  const { engine } = context;
  const matched = engine.uniqueName('matched');
  const fields = [...storedFields(table), FILE_PATH, ROW_POSITION];
  const kept = change.readsRows ? '*' : '_file, _pos';
  const sources = await withScan(context, table, fields, tasks, async (rows, opened) => {
    await engine.run(`CREATE TABLE ${matched} AS SELECT ${kept} FROM (${change.matching(rows)})`);
    return opened;
  });
  const listings = listingsByPath(tasks);
  const counts = await engine.rows(`SELECT _file, count(*) FROM ${matched} GROUP BY _file`);
  const hits = counts.map(([path, count]) => {
    const listed = required(listings.get(String(path)), 'matched file');
    const { rowCount } = required(sources.get(String(path)), 'file source');
    return { listed, count: Number(count), whole: Number(count) === rowCount * listed.length };
  });
  return {
    matched,
    rowCount: sumOf(hits, ({ count }) => count),
    wholly: hits.filter(({ whole }) => whole).flatMap(({ listed }) => listed),
    partly: hits.filter(({ whole }) => !whole).map(({ listed }) => listed),
  };
}

/** For the report alone. A file is opened only if it has deletes, or its manifest has no count. */
async function liveRowsIn(context: DataContext, table: TableMetadata, tasks: readonly ScanTask[]) {
  const isCounted = ({ file, deletes }: ScanTask) => deletes.length === 0 && file.recordCount > 0;
  const uncounted = tasks.filter((task) => !isCounted(task));
  const [[live] = []] = await withScan(context, table, [ROW_POSITION], uncounted, (rows) =>
    context.engine.rows(`SELECT count(*) FROM (${rows})`),
  );
  return sumOf(tasks.filter(isCounted), ({ file }) => file.recordCount) + Number(live);
}

/** Rewrites files without their matched rows. */
function writeSurvivors(
  context: DataContext,
  table: TableMetadata,
  tasks: readonly ScanTask[],
  matched: string,
): Promise<ContentFile[]> {
  const fields = storedFields(table);
  return withScan(context, table, [...fields, FILE_PATH, ROW_POSITION], tasks, async (rows) => {
    const sql = `SELECT ${columnList(fields)} FROM (${rows}) ANTI JOIN
      (SELECT _file, _pos FROM ${matched}) USING (_file, _pos)`;
    return writeFiles(context, table, sql, {
      fields,
      order: await tableOrder(context.engine, table),
    });
  });
}

/** Writes a row-level change, copy-on-write or merge-on-read as the table's properties say. */
export async function changeRows(
  context: DataContext,
  { name, metadata: table }: Table,
  change: RowChange,
  options: SnapshotOptions = {},
): Promise<PendingWrite> {
  const { storage, engine } = context;
  const read = await candidatesOf(
    { storage, table, tableName: tableNameText(name) },
    change,
    options.branch,
  );
  const decided = read.filter(({ file }) => change.decides?.(file));
  const undecided = read.filter(({ file }) => !change.decides?.(file));
  const { matched, rowCount, wholly, partly } = await findMatches(
    context,
    table,
    undecided,
    change,
  );
  // A position names a row of every listing, whichever of them it is still live in.
  const marks = (listed: readonly ScanTask[]) => listed.length === 1 && mergesOnRead(table, change);
  const marked = partly.filter(marks).flat();
  const rewritten = partly.filter((listed) => !marks(listed)).flat();
  const gone = [...decided, ...wholly, ...rewritten];
  const touched = [...gone, ...marked];
  const rowsRemoved = rowCount + (await liveRowsIn(context, table, decided));

  const written: ContentFile[] = [];
  let replaced: readonly ContentFile[] = [];
  let rowsAdded: number;
  try {
    written.push(...((await change.write?.(matched)) ?? []));
    rowsAdded = sumOf(written, (file) => file.recordCount);
    if (marked.length > 0) {
      const positions = `SELECT _file AS file_path, _pos AS pos FROM ${matched}`;
      const deletes = await writePositionDeletes(context, table, marked, positions);
      written.push(...deletes.added);
      replaced = deletes.replaced;
    }
    if (rewritten.length > 0) {
      written.push(...(await writeSurvivors(context, table, rewritten, matched)));
    }
    await engine.dropTable(matched);
  } catch (error) {
    await discardFiles(
      storage,
      written.map(({ path }) => path),
    );
    throw error;
  }

  const isGone = listedAmong(gone);
  const gonePaths = new Set(gone.map(({ file }) => file.path));
  const replacedKeys = new Set(replaced.map(fileKey));
  const removes = (file: ContentFile) =>
    isGone(file) || replacedKeys.has(fileKey(file)) || gonePaths.has(onlyTarget(file) ?? '');
  const addsData = written.some(({ content }) => content === 'data');
  const operation: Operation = touched.length === 0 ? 'append' : addsData ? 'overwrite' : 'delete';
  const step: Step = async (attempt) => {
    const now = await candidatesOf(attempt, change, options.branch);
    requireNoConflict(attempt, change.command, { read, touched, now });
    if (marked.length > 0 && attempt.table.formatVersion !== table.formatVersion) {
      throw new FirnError('CONCURRENT_CHANGE', `${attempt.tableName} was upgraded meanwhile`);
    }
    if (touched.length + written.length === 0) return [];
    return addSnapshot(attempt, { ...options, operation, added: written, removes });
  };
  return { step, written, rowsAdded, rowsRemoved };
}
