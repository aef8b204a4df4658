import { randomUUID } from 'node:crypto';
import { dirname } from 'node:path/posix';
import { FirnError, hasCode } from '../../config/errors.js';
import type { Schema } from '../format/schema.js';
import type { Properties } from '../format/table-metadata.js';
import type { TableName } from '../format/table-name.js';
import { LAST_ADDED } from '../format/updates.js';
import {
  parseViewMetadata,
  printViewMetadata,
  type ViewMetadata,
  type ViewVersion,
} from '../format/view-metadata.js';
import { applyViewUpdates, type ViewUpdate } from '../format/view-updates.js';
import type { EntryRow } from '../store/schema.js';
import { discardFiles } from '../table/write/discard-files.js';
import { newMetadataLocation } from '../table/write/file-names.js';
import {
  defaultLocation,
  insertEntry,
  inTurn,
  noteNewName,
  requireEntry,
  requireFreeName,
  swapPointer,
} from './entries.js';
import { type CatalogService, transact } from './service.js';

export interface LoadedView {
  readonly metadata: ViewMetadata;
  readonly metadataLocation: string;
}

export interface ViewDefinition {
  readonly schema: Schema;
  readonly viewVersion: ViewVersion;
  readonly properties?: Properties;
  readonly location?: string;
}

async function readView({ storage }: CatalogService, metadataLocation: string) {
  const metadata = parseViewMetadata(await storage.read(metadataLocation), metadataLocation);
  return { metadata, metadataLocation };
}

export async function loadView(service: CatalogService, name: TableName): Promise<LoadedView> {
  return readView(service, (await requireEntry(service.db, 'view', name)).metadata_location);
}

async function saveView(
  service: CatalogService,
  name: TableName,
  metadata: ViewMetadata,
  entry?: EntryRow,
): Promise<LoadedView> {
  const metadataLocation = newMetadataLocation(metadata, entry?.metadata_location);
  if (dirname(metadataLocation) !== dirname(entry?.metadata_location ?? ''))
    await service.requireMayClaim?.(name, [await service.storage.identify(metadataLocation)]);
  await service.storage.create(metadataLocation, Buffer.from(printViewMetadata(metadata)));
  try {
    await transact(service, async (trx) => {
      if (entry) await swapPointer(trx, entry, metadataLocation);
      else await insertEntry(trx, 'view', name, metadataLocation);
    });
  } catch (error) {
    const unknown = hasCode(error, 'COMMIT_STATE_UNKNOWN');
    if (!unknown) await discardFiles(service.storage, [metadataLocation]);
    throw error;
  }
  return { metadata, metadataLocation };
}

/** The updates that make a definition a view's current version. */
export function definitionUpdates({
  schema,
  viewVersion,
  properties,
}: ViewDefinition): ViewUpdate[] {
  return [
    { action: 'set-properties', updates: properties ?? {} },
    { action: 'add-schema', schema },
    { action: 'add-view-version', viewVersion: { ...viewVersion, schemaId: LAST_ADDED } },
    { action: 'set-current-view-version', viewVersionId: LAST_ADDED },
  ];
}

export function createView(service: CatalogService, name: TableName, definition: ViewDefinition) {
  return inTurn(service, [name], async () => {
    await requireFreeName(service.db, 'view', name);
    const uuid = randomUUID();
    const location = definition.location || (await defaultLocation(service, name, uuid));
    const updates: ViewUpdate[] = [
      { action: 'assign-uuid', uuid },
      { action: 'set-location', location },
      ...definitionUpdates(definition),
    ];
    return saveView(service, name, applyViewUpdates(undefined, updates, Date.now()));
  });
}

/** `uuids` are what the caller asserts the view's UUID to be. */
export function updateView(
  service: CatalogService,
  name: TableName,
  updates: readonly ViewUpdate[],
  uuids: readonly string[] = [],
): Promise<LoadedView> {
  return inTurn(service, [name], async () => {
    const entry = await requireEntry(service.db, 'view', name);
    const { metadata } = await readView(service, entry.metadata_location);
    const other = uuids.find((uuid) => uuid.toLowerCase() !== metadata.viewUuid.toLowerCase());
    if (other !== undefined) {
      const breach = `view UUID does not match: expected ${metadata.viewUuid} != ${other}`;
      throw new FirnError('COMMIT_CONFLICT', `Requirement failed: ${breach}`);
    }
    return saveView(service, name, applyViewUpdates(metadata, updates, Date.now()), entry);
  });
}

export function registerView(service: CatalogService, name: TableName, metadataLocation: string) {
  return inTurn(service, [name], async () => {
    await requireFreeName(service.db, 'view', name);
    const view = await readView(service, metadataLocation);
    await transact(service, (trx) => insertEntry(trx, 'view', name, metadataLocation));
    return view;
  });
}

/** Its metadata files stay, so that it can be registered again. */
export function dropView(service: CatalogService, name: TableName): Promise<void> {
  return inTurn(service, [name], () =>
    transact(service, async (trx) => {
      const { id } = await requireEntry(trx, 'view', name);
      await trx.deleteFrom('entries').where('id', '=', id).execute();
      await noteNewName(trx, id);
    }),
  );
}
