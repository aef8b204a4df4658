import { sumOf } from '../../../config/collections.js';
import { FirnError } from '../../../config/errors.js';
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
import { type DataContext, withScan } from '../scan/open-scan.js';
import { planScan, type ScanTask } from '../scan/plan-scan.js';
import { discardFiles } from '../write/discard-files.js';
import { tableOrder, writeFiles } from '../write/write-files.js';
import { writePositionDeletes } from './position-deletes.js';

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
  readonly command: 'delete' | 'update' | 'merge' | 'overwrite';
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

/**
 * Compares the table now with the table as read, so it needs no history. Files that the change
 * touches must be exactly as they were. For serializable isolation, no row that it could have
 * matched may have come, by a new file or by a delete that went.
 */
function requireNoConflict(
  { table, tableName }: Attempt,
  command: RowChange['command'],
  tasks: Record<'read' | 'touched' | 'now', readonly ScanTask[]>,
): void {
  const index = (some: readonly ScanTask[]) =>
    new Map(
      some.map(({ file, deletes }) => [file.path, deletes.map((each) => fileKey(each.file))]),
    );
  const [read, now] = [index(tasks.read), index(tasks.now)];
  const covers = (all: string[] | undefined, some: string[] | undefined) =>
    all !== undefined && some !== undefined && new Set([...all, ...some]).size === all.length;
  const conflict = (what: string) =>
    new FirnError('CONCURRENT_CHANGE', `Another writer ${what} of ${tableName} meanwhile`);

  for (const { file } of tasks.touched) {
    const [before, after] = [read.get(file.path), now.get(file.path)];
    if (!covers(before, after) || !covers(after, before)) throw conflict(`changed ${file.path}`);
  }
  const levels = ['serializable', 'snapshot'] as const;
  if (choiceProperty(table, `write.${command}.isolation-level`, levels) === 'snapshot') return;
  for (const [path, deletes] of now) {
    if (!covers(deletes, read.get(path))) throw conflict(`added rows that may match to ${path}`);
  }
}

function mergesOnRead(table: TableMetadata, { command }: RowChange): boolean {
  const modes = ['copy-on-write', 'merge-on-read'] as const;
  const key = `write.${command === 'overwrite' ? 'delete' : command}.mode`;
  return table.formatVersion > 1 && choiceProperty(table, key, modes) === 'merge-on-read';
}

/** Finds the rows that go. Returns the name of a table of them, and their count in each file. */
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
  await withScan(context, table, fields, tasks, (rows) =>
    engine.run(`CREATE TABLE ${matched} AS SELECT ${kept} FROM (${change.matching(rows)})`),
  );
  const counts = await engine.rows(`SELECT _file, count(*) FROM ${matched} GROUP BY _file`);
  return { matched, counts: new Map(counts.map(([path, count]) => [path, Number(count)])) };
}

/** A file's count of records includes those that delete files have taken out. */
async function deletedRowsIn(
  context: DataContext,
  table: TableMetadata,
  tasks: readonly ScanTask[],
) {
  const thinned = tasks.filter(({ deletes }) => deletes.length > 0);
  if (thinned.length === 0) return 0;
  const [[live] = []] = await withScan(context, table, [ROW_POSITION], thinned, (rows) =>
    context.engine.rows(`SELECT count(*) FROM (${rows})`),
  );
  return sumOf(thinned, ({ file }) => file.recordCount) - Number(live);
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
  const decided = new Set(read.filter(({ file }) => change.decides?.(file)));
  const undecided = read.filter((task) => !decided.has(task));
  const { matched, counts } = await findMatches(context, table, undecided, change);
  const countOf = (task: ScanTask) =>
    decided.has(task) ? task.file.recordCount : (counts.get(task.file.path) ?? 0);
  const touched = read.filter((task) => countOf(task) > 0);
  const partly = touched.filter((task) => countOf(task) < task.file.recordCount);
  const marked = new Set(mergesOnRead(table, change) ? partly : []);

  const rowsRemoved = sumOf(touched, countOf) - (await deletedRowsIn(context, table, [...decided]));

  const written: ContentFile[] = [];
  let replaced: readonly ContentFile[] = [];
  let rowsAdded: number;
  try {
    written.push(...((await change.write?.(matched)) ?? []));
    rowsAdded = sumOf(written, (file) => file.recordCount);
    if (marked.size > 0) {
      const positions = `SELECT _file AS file_path, _pos AS pos FROM ${matched}`;
      const deletes = await writePositionDeletes(context, table, partly, positions);
      written.push(...deletes.added);
      replaced = deletes.replaced;
    } else if (partly.length > 0) {
      written.push(...(await writeSurvivors(context, table, partly, matched)));
    }
    await engine.dropTable(matched);
  } catch (error) {
    await discardFiles(
      storage,
      written.map(({ path }) => path),
    );
    throw error;
  }

  const gone = touched.filter((task) => !marked.has(task)).map(({ file }) => file);
  const goneKeys = new Set([...gone, ...replaced].map(fileKey));
  const removes = (file: ContentFile) =>
    goneKeys.has(fileKey(file)) || goneKeys.has(onlyTarget(file) ?? '');
  const addsData = written.some(({ content }) => content === 'data');
  const operation: Operation = touched.length === 0 ? 'append' : addsData ? 'overwrite' : 'delete';
  const step: Step = async (attempt) => {
    const now = await candidatesOf(attempt, change, options.branch);
    requireNoConflict(attempt, change.command, { read, touched, now });
    if (marked.size > 0 && attempt.table.formatVersion !== table.formatVersion) {
      throw new FirnError('CONCURRENT_CHANGE', `${attempt.tableName} was upgraded meanwhile`);
    }
    if (touched.length + written.length === 0) return [];
    return addSnapshot(attempt, { ...options, operation, added: written, removes });
  };
  return { step, written, rowsAdded, rowsRemoved };
}
