import { packBy } from '../../config/collections.js';
import { FirnError, problemOf } from '../../config/errors.js';
import type { TableMetadata } from '../format/table-metadata.js';
import type { UnlandedCommitRow } from '../store/schema.js';
import { type Db, withoutSync } from '../store/store.js';
import type { CatalogService } from './service.js';

/**
 * A failed commit's metadata file looks just like another catalog's. So each commit is noted before
 * its file is written, and the transaction that lands it takes the note away.
 */

export type Identified = Pick<TableMetadata, 'tableUuid' | 'location'>;

const ROWS_PER_STATEMENT = 500;

/** It outlives the table's entry, so that a table which is registered again keeps its notes. */
const keyOf = ({ tableUuid, location }: Identified) => tableUuid || location;

const insert = (db: Db, rows: UnlandedCommitRow[]) =>
  db
    .insertInto('unlanded_commits')
    .values(rows)
    .onConflict((conflict) => conflict.doNothing())
    .execute();

/** If a power cut loses the note, the table is taken to have diverged, which loses nothing. */
export async function noteCommit(db: Db, table: Identified, location: string, base?: string) {
  const row = { table_key: keyOf(table), location, base: base ?? null };
  await withoutSync(db, (unsynced) => insert(unsynced, [row])).catch((cause: unknown) => {
    const isFull = (cause as { code?: unknown }).code === 'SQLITE_FULL';
    const reason = isFull ? 'there is no space left on its disk' : problemOf(cause);
    const problem = `The state database failed before a commit: ${reason}`;
    throw new FirnError('STORAGE_FAILED', problem, { cause });
  });
}

export async function noteLanded(trx: Db, table: Identified, location: string): Promise<void> {
  await trx
    .deleteFrom('unlanded_commits')
    .where((row) => row.and({ table_key: keyOf(table), location }))
    .execute();
}

/** For commits that someone has chosen to leave out of the table's history. */
export async function noteDiscarded(trx: Db, table: Identified, locations: readonly string[]) {
  const rows = locations.map((location) => ({ table_key: keyOf(table), location, base: null }));
  for (const some of packBy(rows, ROWS_PER_STATEMENT, () => 1)) await insert(trx, some);
}

const currentFiles = (db: Db) => db.selectFrom('entries').select('metadata_location');

/** A commit can land only on the file that it was built on. */
const settledCommits = (db: Db) =>
  db
    .selectFrom('unlanded_commits')
    .select(['table_key', 'location'])
    .where((row) => row.or([row('base', 'is', null), row('base', 'not in', currentFiles(db))]));

/** With `settled`, only those that never will land. */
export async function unlandedCommits(db: Db, table: Identified, { settled = false } = {}) {
  const all = settled
    ? settledCommits(db)
    : db.selectFrom('unlanded_commits').select(['table_key', 'location']);
  const rows = await all.where('table_key', '=', keyOf(table)).execute();
  return rows.map(({ location }) => location);
}

/** For a copy of the state: a commit that was under way when it was taken may have landed since. */
export async function forgetCommitsUnderWay(db: Db): Promise<void> {
  await db.deleteFrom('unlanded_commits').where('base', 'in', currentFiles(db)).execute();
}

/** Forgets the notes whose files are gone. One that may still land may not have its file yet. */
export async function forgetDeletedCommits({ db, storage }: CatalogService): Promise<void> {
  for (const note of await settledCommits(db).execute()) {
    const isGone = await storage.stat(note.location).then(
      (file) => !file,
      () => false,
    );
    if (isGone)
      await db
        .deleteFrom('unlanded_commits')
        .where((row) => row.and(note))
        .execute();
  }
}
