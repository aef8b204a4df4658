import { parseTableName } from '../../catalog/format/table-name.js';
import { findEntry } from '../../catalog/service/entries.js';
import { ownerOfEntry } from '../../catalog/service/ownership.js';
import type { CatalogService } from '../../catalog/service/service.js';
import { findHistories, type Histories } from '../../catalog/table/ownership/divergence.js';
import { FirnError } from '../../config/errors.js';
import { holdJob, holdsOn } from '../../jobs/bookmarks/held-jobs.js';

/** Only another copy of this catalog can have run the job. A client's lone file may be a failed commit's. */
function mayHaveRunElsewhere({ record, commits, others }: Histories): boolean {
  if (record.doubt !== undefined) return others.length > 0;
  const isAhead = others.some(({ base }) => base?.fileName === commits[0]?.fileName);
  return isAhead && !record.hasClientCommits;
}

/** An end of an edge is a table's name or, with a slash, a location. */
async function tablesWrittenBy({ db }: CatalogService, job: string) {
  const edges = db.selectFrom('lineage').select('target').distinct().where('job', '=', job);
  const targets = (await edges.execute()).map(({ target }) => target);
  return targets.filter((target) => target.includes('.') && !target.includes('/'));
}

/** Throws if a job's bookmarks may be older than its rows. It looks again, since files can be restored unseen. */
export async function requireCurrentBookmarks(catalog: CatalogService, job: string): Promise<void> {
  const { db } = catalog;
  for (const table of await tablesWrittenBy(catalog, job)) {
    const entry = await findEntry(db, parseTableName(table));
    if (entry?.kind !== 'table') continue;
    if (mayHaveRunElsewhere(await findHistories(ownerOfEntry(catalog, entry))))
      await holdJob(db, job, table);
  }
  const [table] = await holdsOn(db, job);
  if (table === undefined) return;
  const problem = `Cannot read the bookmarks of ${job}: ${table} has had commits that they do not know of, so the job could load rows twice`;
  throw new FirnError('BOOKMARK_BEHIND', problem);
}
