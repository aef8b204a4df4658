import { sql } from 'kysely';
import { FirnError } from '../../config/errors.js';
import type { TableMetadata } from '../format/table-metadata.js';
import { type TableName, tableNameText } from '../format/table-name.js';
import { isInside, joinLocation } from '../storage/location.js';
import type { Db } from '../store/store.js';
import type { Neighbour } from '../table/ownership/record.js';
import { claimsOf, type FolderClaim } from '../table/write/file-names.js';
import { nameOf } from './entries.js';
import type { CatalogService } from './service.js';

/** No two entries' folders overlap, but for shared data paths. That lets maintenance delete inside them. */

/** Before a dropped table's id, it names the owner of that table's folders until their purge ends. */
const PURGE = 'purge:';

/** A folder with a closing slash, and those that hold it. */
export const holdersOf = (folder: string) =>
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
function overlapping(db: Db, folder: string, kind: 'folders' | 'borrowed_folders' = 'folders') {
  // Both have the columns that are named here.
  return db
    .selectFrom(kind as 'folders')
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

/** The identities of the folders that an entry has been given. */
export async function foldersOf(db: Db, entryId: string): Promise<string[]> {
  const owned = db.selectFrom('folders').select('folder').where('entry_id', '=', entryId);
  return (await owned.execute()).map(({ folder }) => folder.slice(0, -1));
}

/** Those of them in which no other entry has files of its own. */
export async function soleFoldersOf(db: Db, entryId: string): Promise<string[]> {
  const sole: string[] = [];
  for (const folder of await foldersOf(db, entryId)) {
    const others = overlapping(db, joinLocation(folder, '')).where('entry_id', '!=', entryId);
    if (!(await others.where('shared', '=', 1).executeTakeFirst())) sole.push(folder);
  }
  return sole;
}

/** The other tables, dropped ones too, that share these folders or have adopted files in them. */
export async function neighboursOf(db: Db, entryId: string, identities: readonly string[]) {
  const neighbours: Neighbour[] = [];
  for (const folder of identities) {
    const prefix = joinLocation(folder, '');
    const sharing = overlapping(db, prefix).where('shared', '=', 1);
    const ids = sharing.union(overlapping(db, prefix, 'borrowed_folders'));
    const among = (table: 'entries' | 'dropped_tables') =>
      db
        .selectFrom(table)
        .select('metadata_location')
        .where('id', 'in', ids)
        .where('id', '!=', entryId);
    for (const row of await among('entries').unionAll(among('dropped_tables')).execute())
      neighbours.push({ folder, metadataLocation: row.metadata_location });
  }
  return neighbours;
}

/** The table, other than `own`, whose maintenance or purge deletes files in a folder. */
export async function findDeletingTable(db: Db, identity: string, ownId = '') {
  const holders = db
    .selectFrom('folders')
    .select('entry_id')
    .where('folder', 'in', holdersOf(joinLocation(identity, '')))
    .where('entry_id', '!=', ownId)
    // A converted table keeps others out of its source's folder, and deletes nothing there.
    .where(
      'folder',
      'not in',
      db
        .selectFrom('converted_tables')
        .select(sql<string>`rtrim(location, '/') || '/'`.as('folder')),
    );
  if (await holders.where('entry_id', 'like', `${PURGE}%`).executeTakeFirst()) return 'purge';
  const named = (table: 'entries' | 'dropped_tables') =>
    db.selectFrom(table).select(['namespace', 'name']).where('id', 'in', holders);
  const owner =
    (await named('entries').where('kind', '=', 'table').executeTakeFirst()) ??
    (await named('dropped_tables').where('purge', '=', 1).executeTakeFirst());
  return owner && nameOf(owner);
}

function rivalsOf(db: Db, { identity, isShared }: FolderClaim, entryId = '') {
  const owners = overlapping(db, joinLocation(identity, ''));
  return db
    .selectFrom('entries')
    .selectAll()
    .where('id', 'in', isShared ? owners.where('shared', '=', 0) : owners)
    .where('id', '!=', entryId);
}

/** Throws unless these folders are free for the entry. */
export async function requireFreeFolders(db: Db, claims: readonly FolderClaim[], entryId = '') {
  for (const claim of claims) {
    const owner = await rivalsOf(db, claim, entryId).executeTakeFirst();
    if (!owner) continue;
    const other = `the ${owner.kind} ${tableNameText(nameOf(owner))}`;
    throw new FirnError('LOCATION_IN_USE', `${claim.identity} overlaps the location of ${other}`);
  }
}

/** A state of release 0.1.0 does not say which of a table's folders is its data path. */
async function markSharedFolders(service: CatalogService, claims: readonly FolderClaim[]) {
  const { db, storage, files } = service;
  for (const claim of claims.filter(({ isShared }) => isShared))
    for (const entry of await rivalsOf(db, claim).execute()) {
      const { metadata } = await files.read(entry.metadata_location);
      const shared = (await claimsOf(storage, metadata)).find(({ isShared }) => isShared);
      if (!shared) continue;
      const key = { entry_id: entry.id, folder: joinLocation(shared.identity, '') };
      await db
        .updateTable('folders')
        .set({ shared: 1 })
        .where((row) => row.and(key))
        .execute();
    }
}

export const soleClaim = (identity: string): FolderClaim => ({ identity, isShared: false });

/** For a folder of other files. A dropped table counts for as long as it can be restored. */
export async function requireNoTableAt(db: Db, identity: string): Promise<void> {
  await requireFreeFolders(db, [soleClaim(identity)]);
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
export async function claimFolders(trx: Db, entryId: string, claims: readonly FolderClaim[]) {
  await requireFreeFolders(trx, claims, entryId);
  for (const { identity, isShared } of claims) {
    const folder = joinLocation(identity, '');
    // The new owner may use a dropped table's files, so that table's purge is called off.
    const dropped = overlapping(trx, folder).$if(isShared, (all) => all.where('shared', '=', 0));
    await trx.updateTable('dropped_tables').set({ purge: 0 }).where('id', 'in', dropped).execute();
    await trx
      .deleteFrom('folders')
      .where('entry_id', 'in', dropped.where('entry_id', 'like', `${PURGE}%`))
      .execute();
    const shared = Number(isShared);
    await trx
      .insertInto('folders')
      .values({ entry_id: entryId, folder, shared })
      .onConflict((conflict) => conflict.columns(['entry_id', 'folder']).doUpdateSet({ shared }))
      .execute();
  }
}

/** The id of the dropped table that a purge's folders were held for. */
export const purgedId = (folderOwner: string) => folderOwner.replace(PURGE, '');

export async function releaseFolders(trx: Db, owner: string): Promise<void> {
  await trx.deleteFrom('folders').where('entry_id', '=', owner).execute();
  await trx.deleteFrom('borrowed_folders').where('entry_id', '=', purgedId(owner)).execute();
}

/** A purge that no longer has its folders deletes nothing. */
export async function releasePurgedFolders(db: Db): Promise<void> {
  await db.deleteFrom('folders').where('entry_id', 'like', `${PURGE}%`).execute();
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
export async function requireNoPurgeAt(db: Db, claims: readonly FolderClaim[]): Promise<void> {
  for (const { identity, isShared } of claims) {
    const purges = overlapping(db, joinLocation(identity, ''))
      .where('entry_id', 'like', `${PURGE}%`)
      .$if(isShared, (all) => all.where('shared', '=', 0));
    if (!(await purges.executeTakeFirst())) continue;
    const problem = `${identity} is being purged of a dropped table's files`;
    throw new FirnError('LOCATION_IN_USE', `${problem}; to keep them, stop that run first`);
  }
}

/** The folders that a table names. Throws unless the caller may give them to it. */
export async function checkedFolders(
  service: CatalogService,
  name: TableName,
  table: TableMetadata,
  id?: string,
): Promise<FolderClaim[]> {
  const claims = await claimsOf(service.storage, table);
  const identities = claims.map(({ identity }) => identity);
  await service.requireMayClaim?.(name, identities);
  await requireNotWarehouse(service, identities);
  await markSharedFolders(service, claims);
  await requireFreeFolders(service.db, claims, id);
  return claims;
}
