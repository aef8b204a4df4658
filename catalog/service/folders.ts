import { FirnError } from '../../config/errors.js';
import { type TableName, tableNameText } from '../format/table-name.js';
import { isInside, joinLocation } from '../storage/location.js';
import type { Db } from '../store/store.js';
import { nameOf } from './entries.js';
import type { CatalogService } from './service.js';

/** No two entries' folders overlap. That is what lets maintenance delete inside them. */

/** Before a dropped table's id, it names the owner of that table's folders until their purge ends. */
const PURGE = 'purge:';

const holdersOf = (folder: string) =>
  [...folder.matchAll(/\//g)].map(({ index }) => folder.slice(0, index + 1));

/** Not one that is being purged: no table is left there whose rights could be checked. */
export async function isInsideFolder(db: Db, identity: string): Promise<boolean> {
  const holders = db
    .selectFrom('folders')
    .select('folder')
    .where('folder', 'in', holdersOf(joinLocation(identity, '')))
    .where('entry_id', 'not like', `${PURGE}%`);
  return (await holders.executeTakeFirst()) !== undefined;
}

/** The owners of folders that hold `folder`, equal it or lie inside it. */
function overlapping(db: Db, folder: string) {
  return db
    .selectFrom('folders')
    .select('entry_id')
    .where((row) =>
      row.or([
        row('folder', 'in', holdersOf(folder)),
        // "0" is the character after "/".
        row.and([row('folder', '>', folder), row('folder', '<', `${folder.slice(0, -1)}0`)]),
      ]),
    );
}

/** The entries whose folders overlap an identity or, where there are none, the dropped tables. */
export async function ownersOf(db: Db, identity: string): Promise<TableName[]> {
  const owners = (table: 'entries' | 'dropped_tables') =>
    db
      .selectFrom(table)
      .select(['namespace', 'name'])
      .where('id', 'in', overlapping(db, joinLocation(identity, '')));
  const live = await owners('entries').execute();
  return (live.length > 0 ? live : await owners('dropped_tables').execute()).map(nameOf);
}

/** Throws unless these folders, given by their identities, are free for the entry. */
export async function requireFreeFolders(db: Db, identities: readonly string[], entryId = '') {
  for (const identity of identities) {
    const owner = await db
      .selectFrom('entries')
      .selectAll()
      .where('id', 'in', overlapping(db, joinLocation(identity, '')))
      .where('id', '!=', entryId)
      .executeTakeFirst();
    if (!owner) continue;
    const other = `the ${owner.kind} ${tableNameText(nameOf(owner))}`;
    throw new FirnError('LOCATION_IN_USE', `${identity} overlaps the location of ${other}`);
  }
}

/** For a folder of other files. A dropped table counts for as long as it can be restored. */
export async function requireNoTableAt(db: Db, identity: string): Promise<void> {
  await requireFreeFolders(db, [identity]);
  if (await overlapping(db, joinLocation(identity, '')).executeTakeFirst())
    throw new FirnError('LOCATION_IN_USE', `${identity} overlaps the location of a dropped table`);
}

/** A table that held the whole warehouse would leave no room for any other. */
export async function requireNotWarehouse(service: CatalogService, identities: readonly string[]) {
  const warehouse = await service.storage.identify(service.warehouse);
  const wide = identities.find((identity) => isInside(warehouse, identity));
  if (wide) throw new FirnError('LOCATION_IN_USE', `${wide} holds the whole warehouse`);
}

/** Earlier claims stay: after a move, the table still has files in its old folder. */
export async function claimFolders(trx: Db, entryId: string, identities: readonly string[]) {
  await requireFreeFolders(trx, identities, entryId);
  for (const identity of identities) {
    const folder = joinLocation(identity, '');
    // The new owner may use a dropped table's files, so that table's purge is called off.
    const dropped = overlapping(trx, folder);
    await trx.updateTable('dropped_tables').set({ purge: 0 }).where('id', 'in', dropped).execute();
    await trx
      .deleteFrom('folders')
      .where('entry_id', 'in', dropped.where('entry_id', 'like', `${PURGE}%`))
      .execute();
    await trx
      .insertInto('folders')
      .values({ entry_id: entryId, folder })
      .onConflict((conflict) => conflict.doNothing())
      .execute();
  }
}

export async function releaseFolders(trx: Db, entryId: string): Promise<void> {
  await trx.deleteFrom('folders').where('entry_id', '=', entryId).execute();
}

/** Returns the folders' new owner, which the purge releases when it ends. */
export async function holdForPurge(trx: Db, droppedId: string): Promise<string> {
  const owner = PURGE + droppedId;
  await trx
    .updateTable('folders')
    .set({ entry_id: owner })
    .where('entry_id', '=', droppedId)
    .execute();
  return owner;
}

export async function ownsFolders(db: Db, owner: string): Promise<boolean> {
  const owned = db.selectFrom('folders').select('folder').where('entry_id', '=', owner);
  return (await owned.executeTakeFirst()) !== undefined;
}

/** For a table that exists already: a purge that has begun would take its files from under it. */
export async function requireNoPurgeAt(db: Db, identities: readonly string[]): Promise<void> {
  for (const identity of identities) {
    const purges = overlapping(db, joinLocation(identity, '')).where(
      'entry_id',
      'like',
      `${PURGE}%`,
    );
    if (!(await purges.executeTakeFirst())) continue;
    const problem = `${identity} is being purged of a dropped table's files`;
    throw new FirnError('LOCATION_IN_USE', `${problem}; to keep them, stop that run first`);
  }
}
