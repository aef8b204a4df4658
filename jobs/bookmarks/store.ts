import { randomUUID } from 'node:crypto';
import { z } from 'zod';
import type { Db } from '../../catalog/store/store.js';
import { packBy } from '../../config/collections.js';
import { FirnError } from '../../config/errors.js';
import { counterMoveShape, moveCounters } from './counter-store.js';
import { commitExport } from './export-store.js';
import { releaseJob } from './held-jobs.js';

/** A job's bookmarks are a log of commits, so a rewind only takes the newest ones away. */

export const bookmarkChangeShape = z.object({
  /** The head that the run read. It is '' before the first commit. */
  base: z.string(),
  head: z.string(),
  entries: z.array(z.object({ source: z.string(), key: z.string(), value: z.string() })),
  counters: z.array(counterMoveShape).optional(),
  /** The export whose files the commit covers. */
  exportId: z.uuid().optional(),
});

export type BookmarkChange = z.infer<typeof bookmarkChangeShape>;

/** A later entry replaces an earlier one of its source and key. */
export type BookmarkState = Pick<BookmarkChange, 'head' | 'entries'>;

export const newHead = (): string => randomUUID();

const ROWS_PER_INSERT = 1000;

export const bookmarkCommits = (db: Db, job: string) =>
  db.selectFrom('bookmark_commits').selectAll().where('job', '=', job).orderBy('version', 'desc');

export function loadBookmarks(db: Db, job: string): Promise<BookmarkState> {
  return db.transaction().execute(async (trx) => ({
    head: (await bookmarkCommits(trx, job).limit(1).executeTakeFirst())?.head ?? '',
    entries: await trx
      .selectFrom('bookmark_entries')
      .select(['source', 'key', 'value'])
      .where('job', '=', job)
      .orderBy('version')
      .execute(),
  }));
}

/** In a commit's own transaction. */
export async function applyBookmarks(
  trx: Db,
  job: string,
  runId: string,
  { base, head, entries, counters = [], exportId }: BookmarkChange,
) {
  if (entries.length > 0) await moveBookmarks(trx, job, runId, { base, head, entries });
  await moveCounters(trx, job, counters);
  if (exportId) await commitExport(trx, job, exportId);
}

/** Of two runs that read the same bookmarks, only one can commit. */
async function moveBookmarks(
  trx: Db,
  job: string,
  runId: string,
  { base, head, entries }: BookmarkChange,
) {
  const last = await bookmarkCommits(trx, job).limit(1).executeTakeFirst();
  if ((last?.head ?? '') !== base)
    throw new FirnError(
      'CONCURRENT_CHANGE',
      `The bookmarks of ${job} were moved by another run, or reset, after this run read them`,
    );
  // A rewind goes by runs, so the commits of one run share a version. A stream makes millions.
  const version = last?.run_id === runId ? last.version : (last?.version ?? 0) + 1;
  const commit = { head, run_id: runId, committed_at_ms: Date.now() };
  await trx
    .insertInto('bookmark_commits')
    .values({ job, version, ...commit })
    .onConflict((conflict) => conflict.columns(['job', 'version']).doUpdateSet(commit))
    .execute();
  for (const some of packBy(entries, ROWS_PER_INSERT, () => 1))
    await trx
      .insertInto('bookmark_entries')
      .values(some.map((entry) => ({ ...entry, job, version })))
      .onConflict((conflict) =>
        conflict
          .columns(['job', 'version', 'source', 'key'])
          .doUpdateSet((row) => ({ value: row.ref('excluded.value') })),
      )
      .execute();
}

/** Goes back to just after a run or, without one, to the start. */
export async function rewindBookmarks(trx: Db, job: string, runId?: string): Promise<void> {
  const kept =
    runId && (await bookmarkCommits(trx, job).where('run_id', '=', runId).executeTakeFirst());
  if (runId && !kept)
    throw new FirnError('RUN_NOT_FOUND', `No run ${runId} has moved the bookmarks of ${job}`);
  for (const table of ['bookmark_commits', 'bookmark_entries'] as const)
    await trx
      .deleteFrom(table)
      .where('job', '=', job)
      .where('version', '>', kept ? kept.version : 0)
      .execute();
  await releaseJob(trx, job);
}
