import { purgedId } from '../../catalog/service/folders.js';
import {
  findDoubt,
  ownershipForDeleting,
  remoteOwnership,
} from '../../catalog/service/ownership.js';
import type { CatalogService } from '../../catalog/service/service.js';
import type { Identified } from '../../catalog/service/unlanded-commits.js';
import type { RunRow } from '../../catalog/store/schema.js';
import type { OwnershipRecord } from '../../catalog/table/ownership/record.js';
import { FirnError } from '../../config/errors.js';
import { taskOf } from './run-records.js';

/** What the state knows about the table that a run works on. Another catalog's is known by `table`. */
export async function ownershipForRun(
  catalog: CatalogService,
  run: RunRow,
  table: Identified,
): Promise<OwnershipRecord> {
  const { db } = catalog;
  const task = taskOf(run);
  if ('catalog' in task && task.catalog) return remoteOwnership(db, table);
  if (task.kind === 'purge') {
    const { folderOwner, metadataLocation, commits = -1 } = task;
    if (!folderOwner) return { doubt: await findDoubt(db) };
    const dropped = { id: purgedId(folderOwner), metadata_location: metadataLocation, commits };
    return ownershipForDeleting(catalog, dropped, folderOwner);
  }
  const own = db.selectFrom('entries').selectAll().where('id', '=', run.table_id);
  const entry = await own.executeTakeFirst();
  if (entry) return ownershipForDeleting(catalog, entry);
  throw new FirnError('TABLE_NOT_FOUND', `Table ${run.target} was dropped while the run worked`);
}
