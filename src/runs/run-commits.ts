import type { Db } from '../../catalog/store/store.js';
import { applyBookmarks, type BookmarkChange } from '../../jobs/bookmarks/store.js';
import { moveRun } from './run-records.js';
import { FirnError } from '../../config/errors.js';

/** What commits together with a run's changes. */

export async function stageBookmarks(db: Db, runId: string, change: BookmarkChange): Promise<void> {
  if (await moveRun(db, runId, ['running'], { state: 'running', staged: JSON.stringify(change) }))
    return;
  throw new FirnError('RUN_NOT_ACTIVE', `The run ${runId} has ended, so it cannot commit`);
}

/** In a commit's own transaction: a run that was stopped, or that a restart ended, cannot commit. */
export async function recordCommit(
  trx: Db,
  id: string,
  { counts, last }: { counts: boolean; last: boolean },
) {
  const run = await trx
    .updateTable('runs')
    .set((row) => ({
      commits: row('commits', '+', Number(counts)),
      ...(counts && last && { work_done: 1 }),
    }))
    .where('id', '=', id)
    .where('state', '=', 'running')
    .returning(['target', 'staged'])
    .executeTakeFirst();
  if (!run) throw new FirnError('RUN_NOT_ACTIVE', `The run ${id} has ended, so it cannot commit`);
  if (!counts || run.staged === null) return;
  await applyBookmarks(trx, run.target, id, JSON.parse(run.staged) as BookmarkChange);
  await trx.updateTable('runs').set({ staged: null }).where('id', '=', id).execute();
}
