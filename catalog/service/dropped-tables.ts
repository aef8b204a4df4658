import { FirnError } from '../../config/errors.js';
import { type TableName, tableNameText } from '../format/table-name.js';
import type { DroppedTableRow } from '../store/schema.js';
import { forgetAnnotations, onEntry } from '../store/annotations.js';
import type { Db } from '../store/store.js';
import { insertEntry, inTurn, noteNewName, requireEntry } from './entries.js';
import { claimFolders, holdForPurge, purgedId, releaseFolders } from './folders.js';
import { insertNamespace, namespaceKey } from './namespaces.js';
import { type CatalogService, transact } from './service.js';

/** Dropping deletes no file. With `purge`, the files go once the table can no longer be restored. */
export function dropTable(service: CatalogService, name: TableName, { purge = false } = {}) {
  const drop = async (trx: Db) => {
    const { kind, ...entry } = await requireEntry(trx, 'table', name);
    const nowMs = Date.now();
    const times = { dropped_at_ms: nowMs, keep_until_ms: nowMs + service.keepDroppedMs };
    await trx.deleteFrom('entries').where('id', '=', entry.id).execute();
    await trx
      .insertInto('dropped_tables')
      .values({ ...entry, ...times, purge: Number(purge) })
      .execute();
    await noteNewName(trx, entry.id);
  };
  return inTurn(service, [name], () => transact(service, drop));
}

/** Newest first. */
export function listDroppedTables(db: Db): Promise<DroppedTableRow[]> {
  return db.selectFrom('dropped_tables').selectAll().orderBy('dropped_at_ms', 'desc').execute();
}

/** Brings back the table that was last dropped under a name, or the one with `id`. */
export function restoreTable(
  service: CatalogService,
  name: TableName,
  { as = name, id }: { as?: TableName; id?: string } = {},
): Promise<void> {
  const restore = async (trx: Db) => {
    const dropped = await trx
      .selectFrom('dropped_tables')
      .selectAll()
      .where('namespace', '=', namespaceKey(name.namespace))
      .where('name', '=', name.name)
      .where('keep_until_ms', '>', Date.now())
      .$if(id !== undefined, (query) => query.where('id', '=', id ?? ''))
      .orderBy('dropped_at_ms', 'desc')
      .executeTakeFirst();
    if (!dropped) {
      const problem = `There is no dropped table ${tableNameText(name)} that can be restored`;
      throw new FirnError('DROPPED_TABLE_NOT_FOUND', problem);
    }
    // Spark's DROP TABLE ... PURGE deletes the files itself.
    if (!(await service.storage.stat(dropped.metadata_location))) {
      const problem = `Cannot restore ${tableNameText(name)}: ${dropped.metadata_location} is gone`;
      throw new FirnError('FILE_NOT_FOUND', problem);
    }
    await insertNamespace(trx, as.namespace);
    await insertEntry(trx, 'table', as, dropped.metadata_location, dropped);
    await trx.deleteFrom('dropped_tables').where('id', '=', dropped.id).execute();
    const owned = trx.selectFrom('folders').selectAll().where('entry_id', '=', dropped.id);
    const claims = (await owned.execute()).map(({ folder, shared }) => ({
      identity: folder,
      isShared: shared === 1,
    }));
    await claimFolders(trx, dropped.id, claims);
  };
  return inTurn(service, [as], () => transact(service, restore));
}

/** For a table that is gone for good, or for its purge once that has ended. */
export async function forgetOwner(trx: Db, folderOwner: string): Promise<void> {
  await releaseFolders(trx, folderOwner);
  await forgetAnnotations(trx, onEntry(purgedId(folderOwner)));
}

/** Removes the tables whose time is up, and returns those whose files are now to be deleted. */
export async function forgetExpiredTables(trx: Db, nowMs: number) {
  const toPurge: (DroppedTableRow & { folderOwner: string })[] = [];
  const expired = await trx
    .deleteFrom('dropped_tables')
    .where('keep_until_ms', '<=', nowMs)
    .returningAll()
    .execute();
  for (const dropped of expired) {
    const { id, purge } = dropped;
    if (purge === 1) toPurge.push({ ...dropped, folderOwner: await holdForPurge(trx, id) });
    else await forgetOwner(trx, id);
    await trx
      .deleteFrom('policies')
      .where('level', '=', 'table')
      .where('subject', '=', id)
      .execute();
    await trx.deleteFrom('schedules').where('table_id', '=', id).execute();
  }
  return toPurge;
}
