import { randomUUID } from 'node:crypto';
import { FirnError, required } from '../../config/errors.js';
import { creationUpdates, newTableMetadata } from '../format/new-table.js';
import type { TableMetadata } from '../format/table-metadata.js';
import type { TableName } from '../format/table-name.js';
import type { TableDefinition } from '../format/updates.js';
import { findMetadataFile } from '../table/adopt/find-metadata.js';
import { isInPlace } from '../table/ownership/metadata-lines.js';
import { borrowFolders, foldersBorrowedBy } from './borrowed-folders.js';
import { commitTables } from './commit.js';
import {
  defaultLocation,
  findEntry,
  insertEntry,
  inTurn,
  requireEntry,
  requireFreeName,
  swapPointer,
} from './entries.js';
import { checkedFolders, claimFolders, requireNoPurgeAt } from './folders.js';
import type { MetadataFile } from './metadata-files.js';
import { markBehind } from './ownership.js';
import { type CatalogService, transact } from './service.js';
import { noteLanded } from './unlanded-commits.js';

export async function loadTable(service: CatalogService, name: TableName) {
  const { id, metadata_location: location } = await requireEntry(service.db, 'table', name);
  return { id, name, ...(await service.files.read(location)) };
}

export async function stageTable(
  service: CatalogService,
  name: TableName,
  definition: TableDefinition,
): Promise<TableMetadata> {
  await requireFreeName(service.db, 'table', name);
  const tableUuid = randomUUID();
  const location = definition.location || (await defaultLocation(service, name, tableUuid));
  const metadata = newTableMetadata(definition, { tableUuid, location, nowMs: Date.now() });
  await checkedFolders(service, name, metadata);
  return metadata;
}

export async function createTable(
  service: CatalogService,
  name: TableName,
  definition: TableDefinition,
): Promise<MetadataFile> {
  const updates = creationUpdates(await stageTable(service, name, definition));
  const change = { name, requirements: [{ type: 'assert-create' }] as const, updates };
  const [file] = await commitTables(service, [change]).catch(async (error: unknown) => {
    // A creation that lost a race is told what one that came later would be.
    await requireFreeName(service.db, 'table', name);
    throw error;
  });
  return required(file, 'new table');
}

/** Registered as it is, a copy would read and write the original's files. */
export async function requireInPlace({ storage }: CatalogService, file: MetadataFile) {
  if (await isInPlace(storage, file)) return;
  const problem = `${file.metadataLocation} describes a table at ${file.metadata.location}, where it is not`;
  throw new FirnError('TABLE_MOVED', problem);
}

/** Throws unless the table at a location can be adopted as it stands. It changes nothing. */
export async function inspectTable(
  service: CatalogService,
  name: TableName,
  location: string,
  replacedId?: string,
) {
  const metadataLocation = await findMetadataFile(service.storage, location);
  // This location may have held another file before.
  service.files.forget(metadataLocation);
  const file = await service.files.read(metadataLocation);
  await requireInPlace(service, file);
  return { file, folders: await checkedFolders(service, name, file.metadata, replacedId) };
}

/** Adopts a table as it stands, from its metadata file or its folder. No file is written. */
export function registerTable(
  service: CatalogService,
  name: TableName,
  location: string,
  { overwrite = false } = {},
): Promise<MetadataFile> {
  return inTurn(service, [name], async () => {
    const existing = overwrite ? await findEntry(service.db, name) : undefined;
    const replaced = existing?.kind === 'table' ? existing : undefined;
    if (!replaced) await requireFreeName(service.db, 'table', name);
    const { file, folders } = await inspectTable(service, name, location, replaced?.id);
    const { metadata, metadataLocation } = file;
    const borrowed = await foldersBorrowedBy(service.storage, metadata);
    await service.requireMayBorrow?.(borrowed);
    await transact(service, async (trx) => {
      await requireNoPurgeAt(trx, folders);
      if (replaced) await swapPointer(trx, replaced, metadataLocation);
      const id = replaced?.id ?? (await insertEntry(trx, 'table', name, metadataLocation));
      await claimFolders(trx, id, folders);
      await borrowFolders(trx, id, borrowed);
      await noteLanded(trx, metadata, metadataLocation);
      await markBehind(trx, id, undefined);
    });
    return file;
  });
}
