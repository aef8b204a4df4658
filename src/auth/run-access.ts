import { parseTableName } from '../../catalog/format/table-name.js';
import type { RunRow } from '../../catalog/store/schema.js';
import type { Db } from '../../catalog/store/store.js';
import { listRuns, requireRun, type RunFilter } from '../runs/run-records.js';
import type { Task } from '../runs/task.js';
import type { Access } from './access.js';
import type { Subject } from './grants.js';

/** A run on a table goes by the rights on that table, and any other by the right to run jobs. */

const PAGE_RUNS = 1000;
const PAGE_GROWTH = 8;

const ON_NO_TABLE: Record<Extract<Task, { name: string }>['kind'], true> = {
  job: true,
  preview: true,
  crawler: true,
  workflow: true,
  blueprint: true,
  'connection-test': true,
};

/** Columns alone, so that the database can group runs by them. */
type RunFacts = Pick<RunRow, 'kind' | 'target' | 'table_id' | 'started_by'>;

/** A table of another catalog, whose id begins with that catalog's name, is under no grant but those on everything. */
function subjectOf({ kind, target, table_id: tableId }: RunFacts): Subject | undefined {
  if (kind in ON_NO_TABLE) return undefined;
  return tableId?.includes(':') ? [] : parseTableName(target);
}

export function maySee(access: Access, run: RunFacts): boolean {
  if (access.isAdmin) return true;
  // It holds rows that were read with its starter's rights.
  if (run.kind === 'preview') return run.started_by === access.name;
  const subject = subjectOf(run);
  return subject ? access.may('read', subject) : access.may('run-jobs');
}

export async function requireShownRun(db: Db, access: Access, id: string): Promise<RunRow> {
  const run = await requireRun(db, id);
  if (maySee(access, run)) return run;
  throw access.refusal(`may not see the run ${id}`);
}

export function requireMayStop(access: Access, run: RunRow): void {
  const subject = subjectOf(run);
  if (!subject) access.require('run-jobs');
  else if (run.started_by !== access.name) access.require('maintain', subject);
}

/** Newest first. It reads no more than the limit, and larger pages only while runs are passed over. */
export async function listShownRuns(
  db: Db,
  access: Access,
  filter: RunFilter,
  isWanted: (run: RunRow) => boolean = () => true,
): Promise<RunRow[]> {
  const shown: RunRow[] = [];
  for (let { after, limit } = filter; shown.length < filter.limit;) {
    const page = await listRuns(db, { ...filter, after, limit });
    shown.push(...page.filter((run) => maySee(access, run) && isWanted(run)));
    if (page.length < limit) break;
    after = page.at(-1)?.id;
    limit = Math.min(PAGE_RUNS, PAGE_GROWTH * limit);
  }
  return shown.slice(0, filter.limit);
}
