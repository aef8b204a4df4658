import { FirnError } from '../../../config/errors.js';
import { fileKey } from '../../format/content-file.js';
import { choiceProperty } from '../../format/table-properties.js';
import type { Attempt } from '../commit/step.js';
import { listingsByPath } from '../scan/listings.js';
import type { ScanTask } from '../scan/plan-scan.js';

export type RowCommand = 'delete' | 'update' | 'merge' | 'overwrite';

/** By path, the keys of the deletes on each listing of a file, oldest listing first. */
function deletesByPath(tasks: readonly ScanTask[]): Map<string, string[][]> {
  return new Map(
    [...listingsByPath(tasks)].map(([path, listings]) => [
      path,
      listings.map(({ deletes }) => deletes.map(({ file }) => fileKey(file))),
    ]),
  );
}

/** Whether a file is listed as often in both, and has in `all` every delete it has in `some`. */
function covers(all: string[][] | undefined, some: string[][] | undefined): boolean {
  if (!all || all.length !== some?.length) return false;
  return all.every((keys, index) => {
    const known = new Set(keys);
    return some[index]?.every((key) => known.has(key));
  });
}

/**
 * Compares the table now with the table as read, so it needs no history. Files that the change
 * touches must be exactly as they were. For serializable isolation, no row that it could have
 * matched may have come, by a new file or by a delete that went.
 */
export function requireNoConflict(
  { table, tableName }: Attempt,
  command: RowCommand,
  tasks: Record<'read' | 'touched' | 'now', readonly ScanTask[]>,
): void {
  const [read, now] = [deletesByPath(tasks.read), deletesByPath(tasks.now)];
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
