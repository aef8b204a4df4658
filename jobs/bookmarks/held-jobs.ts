import {
  annotate,
  forgetAnnotations,
  listAnnotations,
  onJob,
} from '../../catalog/store/annotations.js';
import type { Db } from '../../catalog/store/store.js';

/**
 * A job's bookmarks commit with its rows. Once its table's history has changed under the state, the
 * two may disagree, so the job reads no bookmark until someone releases it.
 */

const HELD = 'held';

/** By what they have written or, before a first run has ended, by what they name. */
export async function jobsWriting(db: Db, table: string): Promise<string[]> {
  const known = await db.selectFrom('lineage').select('job').where('target', '=', table).execute();
  const unknown = await db
    .selectFrom('jobs')
    .select(['name', 'source', 'settings'])
    .where('name', 'not in', db.selectFrom('lineage').select('job'))
    .execute();
  const naming = unknown.filter(({ source, settings }) => (source + settings).includes(table));
  return [...new Set([...known.map(({ job }) => job), ...naming.map(({ name }) => name)])].sort();
}

export const holdJob = (db: Db, job: string, table: string) =>
  annotate(db, onJob(job), `${HELD}/${table}`, table);

/** Returns the jobs. */
export async function holdJobsWriting(db: Db, table: string): Promise<string[]> {
  const jobs = await jobsWriting(db, table);
  for (const job of jobs) await holdJob(db, job, table);
  return jobs;
}

/** For a table that keeps the history which the bookmarks were committed with. */
export async function releaseJobsWriting(db: Db, table: string): Promise<void> {
  await db
    .deleteFrom('annotations')
    .where((row) => row.and({ kind: 'job', key: `${HELD}/${table}` }))
    .execute();
}

/** The tables that a job is held for. */
export const holdsOn = (db: Db, job: string) => listAnnotations<string>(db, onJob(job), HELD);

export const releaseJob = (db: Db, job: string) => forgetAnnotations(db, onJob(job), HELD);
