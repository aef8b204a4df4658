import type { TableMetadata } from '../../catalog/format/table-metadata.js';
import { storedFields } from '../../catalog/table/rows/row-change.js';
import { requireReadable } from '../../catalog/table/scan/file-sources.js';
import { type DataContext, withScan } from '../../catalog/table/scan/open-scan.js';
import type { ScanTask } from '../../catalog/table/scan/plan-scan.js';
import { FirnError, problemOf } from '../../config/errors.js';
import { counted } from '../../config/report.js';
import { storedRows } from './rewrite-group.js';

/** Data files that a run leaves as they are, and why. */
export interface Failure {
  readonly paths: readonly string[];
  readonly error: unknown;
}

const FAILURES_NAMED = 10;

export const pathsOf = (tasks: readonly ScanTask[]) => tasks.map(({ file }) => file.path);

export function withoutFailed(tasks: readonly ScanTask[], failures: readonly Failure[]) {
  const failed = new Set(failures.flatMap(({ paths }) => paths));
  return tasks.filter(({ file }) => !failed.has(file.path));
}

/** The files that the manifests alone show to be unreadable. */
export function unsupportedFiles(tasks: readonly ScanTask[]): Failure[] {
  return tasks.flatMap((task) => {
    try {
      requireReadable([task, ...task.deletes]);
      return [];
    } catch (error) {
      return [{ paths: [task.file.path], error }];
    }
  });
}

/** Decodes every value of a file, and throws whatever its rewrite would. */
function readWhole(context: DataContext, table: TableMetadata, task: ScanTask): Promise<void> {
  return withScan(context, table, storedFields(table), [task], async (sql, sources) => {
    storedRows(task, sources);
    await context.engine.rows(`SELECT max(hash(COLUMNS(*))) FROM (${sql})`);
  });
}

/**
 * Finds the files that made a rewrite fail by reading each alone, since the engine's errors do not
 * always name one. If each can be read, the failure is that of all.
 */
export async function findFailures(
  context: DataContext,
  table: TableMetadata,
  tasks: readonly ScanTask[],
  error: unknown,
): Promise<Failure[]> {
  const failures: Failure[] = [];
  for (const task of tasks) {
    try {
      await readWhole(context, table, task);
    } catch (own) {
      context.engine.signal.throwIfAborted();
      failures.push({ paths: [task.file.path], error: own });
    }
  }
  return failures.length > 0 ? failures : [{ paths: pathsOf(tasks), error }];
}

export function failureText({ paths, error }: Failure): string {
  const others = paths.length > 1 ? ` and ${counted(paths.length - 1, 'other file')}` : '';
  return `Cannot compact ${paths[0]}${others}: ${problemOf(error).replace(/\.$/, '')}`;
}

/** Fails a run that has done all else that it could, which `done` sums up. */
export function requireNoFailures(failures: readonly Failure[], done?: string): void {
  const [first] = failures;
  if (!first) return;
  const unnamed = failures.length - FAILURES_NAMED;
  const sentences = [
    ...failures.slice(0, FAILURES_NAMED).map(failureText),
    ...(unnamed > 0 ? [`${counted(unnamed, 'more failure')} followed`] : []),
    ...(done ? [done] : []),
  ];
  const code = first.error instanceof FirnError ? first.error.code : 'INTERNAL';
  throw new FirnError(code, sentences.join('. '), { cause: first.error });
}
