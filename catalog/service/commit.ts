import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { FirnError, hasCode } from '../../config/errors.js';
import { applyUpdates } from '../format/apply-updates.js';
import { checkRequirements } from '../format/requirements.js';
import type { TableMetadata } from '../format/table-metadata.js';
import { type TableName, tableNameText } from '../format/table-name.js';
import { flagProperty } from '../format/table-properties.js';
import type { EntryRow } from '../store/schema.js';
import type { Db } from '../store/store.js';
import type { TableChange } from '../table/catalog.js';
import { Deleter } from '../table/deleter.js';
import { discardFiles } from '../table/write/discard-files.js';
import { namedFolders, ownFolders } from '../table/write/file-names.js';
import {
  defaultLocation,
  findEntry,
  insertEntry,
  inTurn,
  LostRace,
  nameOf,
  requireEntry,
  requireFreeName,
  swapPointer,
} from './entries.js';
import { claimFolders, requireFreeFolders, requireNotWarehouse } from './folders.js';
import type { MetadataFile } from './metadata-files.js';
import { type CatalogService, transact } from './service.js';

/** One table's part in a commit: checked and applied, but not yet written. */
interface Prepared {
  readonly change: Change;
  readonly base?: { readonly entry: EntryRow; readonly file: MetadataFile };
  readonly metadata: TableMetadata;
  /** Empty unless the table is new or has moved. */
  readonly folders: readonly string[];
  /** Set where the client has written the file. It is then never Firn's to delete. */
  readonly file?: MetadataFile;
}

/** A metadata file that a client has built on one version of its table, as Glue's clients do. */
export interface WrittenChange {
  readonly name: TableName;
  readonly file: MetadataFile;
  /** The table's count of commits. Without it, the file must follow the table's current one. */
  readonly baseVersion?: number;
}

type Change = TableChange | WrittenChange;

const HOLD_POLL_MS = 25;
const MAX_RACES = 20;

const creates = ({ requirements }: TableChange) =>
  requirements.some(({ type }) => type === 'assert-create');

/** A client that lost the reply may send a commit again. Told "conflict", it would delete files. */
function isReplay(change: TableChange, table: TableMetadata): boolean {
  const marks = change.updates.flatMap((update) => {
    if (update.action === 'assign-uuid' && creates(change)) return update.uuid === table.tableUuid;
    if (update.action !== 'add-snapshot') return [];
    const known = table.snapshots.get(update.snapshot.snapshotId);
    return known !== undefined && known.manifestList === update.snapshot.manifestList;
  });
  return marks.length > 0 && marks.every(Boolean);
}

export async function checkedFolders(
  service: CatalogService,
  name: TableName,
  table: TableMetadata,
  id?: string,
) {
  const folders = await ownFolders(service.storage, table);
  await service.requireMayClaim?.(name, folders);
  await requireNotWarehouse(service, folders);
  await requireFreeFolders(service.db, folders, id);
  return folders;
}

async function prepareNew(service: CatalogService, change: TableChange): Promise<Prepared> {
  await requireFreeName(service.db, 'table', change.name);
  const table = applyUpdates(undefined, change.updates, { nowMs: Date.now() });
  const tableUuid = table.tableUuid || randomUUID();
  const location = table.location || (await defaultLocation(service, change.name, tableUuid));
  const metadata = { ...table, tableUuid, location };
  return { change, metadata, folders: await checkedFolders(service, change.name, metadata) };
}

async function movedFolders(
  service: CatalogService,
  entry: EntryRow,
  before: TableMetadata,
  after: TableMetadata,
) {
  const moved = namedFolders(after).join('\0') !== namedFolders(before).join('\0');
  return moved ? checkedFolders(service, nameOf(entry), after, entry.id) : [];
}

async function prepareWritten(service: CatalogService, change: WrittenChange): Promise<Prepared> {
  const { name, file, baseVersion } = change;
  const entry = await requireEntry(service.db, 'table', name);
  const current = await service.files.read(entry.metadata_location);
  const base = { entry, file: current };
  const fits =
    baseVersion === undefined
      ? file.metadata.metadataLog.at(-1)?.metadataFile === current.metadataLocation
      : baseVersion === entry.commits;
  // A client that lost the reply sends it again, perhaps after others have built on it.
  const line = [
    ...current.metadata.metadataLog.map(({ metadataFile }) => metadataFile),
    current.metadataLocation,
  ];
  const since = baseVersion === undefined ? 1 : Math.max(1, entry.commits - baseVersion);
  const hasLanded = line.at(-since) === file.metadataLocation;
  if (hasLanded) return { change, base, metadata: current.metadata, folders: [] };
  if (
    !fits ||
    (current.metadata.tableUuid && file.metadata.tableUuid !== current.metadata.tableUuid)
  )
    throw new FirnError(
      'COMMIT_CONFLICT',
      `${file.metadataLocation} was not built on ${tableNameText(name)} as it is now, at version ${entry.commits}`,
    );
  return {
    change,
    base,
    file,
    metadata: file.metadata,
    folders: await movedFolders(service, entry, current.metadata, file.metadata),
  };
}

async function prepare(service: CatalogService, change: Change): Promise<Prepared> {
  if ('file' in change) return prepareWritten(service, change);
  if (creates(change) && (await findEntry(service.db, change.name))?.kind !== 'table') {
    return prepareNew(service, change);
  }
  const entry = await requireEntry(service.db, 'table', change.name);
  const file = await service.files.read(entry.metadata_location);
  const unchanged = { change, base: { entry, file }, metadata: file.metadata, folders: [] };
  if (isReplay(change, file.metadata)) return unchanged;

  checkRequirements(file.metadata, change.requirements);
  const context = { nowMs: Date.now(), baseLocation: file.metadataLocation };
  const applied = applyUpdates(file.metadata, change.updates, context);
  if (applied === file.metadata) return unchanged;
  const metadata = applied.tableUuid ? applied : { ...applied, tableUuid: randomUUID() };
  return {
    ...unchanged,
    metadata,
    folders: await movedFolders(service, entry, file.metadata, metadata),
  };
}

/** Deletes the metadata files that have left the log, if the table asks for that. */
async function trimMetadataFiles(
  service: CatalogService,
  { change, base, metadata }: Prepared,
  { metadataLocation }: MetadataFile,
) {
  if (!base || !flagProperty(metadata, 'write.metadata.delete-after-commit.enabled', false)) return;
  const logged = new Set(metadata.metadataLog.map(({ metadataFile }) => metadataFile));
  const left = base.file.metadata.metadataLog.filter((old) => !logged.has(old.metadataFile));
  if (left.length === 0) return;
  const deleter = await Deleter.for(service.storage, metadata, tableNameText(change.name));
  // A Glue client rolls back by naming a file of the old log.
  await deleter.protect([{ location: metadataLocation }]);
  await deleter.delete(left.map(({ metadataFile }) => ({ location: metadataFile })));
}

const isHeld = (service: CatalogService, db: Db, changes: readonly Change[]) =>
  service.isHeldElsewhere?.(
    db,
    changes.map(({ name }) => tableNameText(name)),
  );

async function commitInTurn(service: CatalogService, changes: readonly Change[]) {
  while (await isHeld(service, service.db, changes)) await sleep(HOLD_POLL_MS);
  const prepared: Prepared[] = [];
  for (const change of changes) prepared.push(await prepare(service, change));

  const written = new Map<Prepared, MetadataFile>();
  try {
    for (const each of prepared.filter(({ base, metadata }) => base?.file.metadata !== metadata)) {
      written.set(
        each,
        each.file ?? (await service.files.write(each.metadata, each.base?.file.metadataLocation)),
      );
    }
    await transact(service, async (trx) => {
      if (await isHeld(service, trx, changes)) throw new LostRace('a run holds its table');
      for (const [{ change, base, folders }, { metadataLocation }] of written) {
        if (base) await swapPointer(trx, base.entry, metadataLocation);
        const id =
          base?.entry.id ?? (await insertEntry(trx, 'table', change.name, metadataLocation));
        await claimFolders(trx, id, folders);
      }
    });
  } catch (error) {
    const locations = [...written].flatMap(([{ file }, { metadataLocation }]) =>
      file ? [] : metadataLocation,
    );
    if (!hasCode(error, 'COMMIT_STATE_UNKNOWN')) await discardFiles(service.storage, locations);
    throw error;
  }

  // The commit has landed: nothing from here on may turn it into a failure.
  for (const [each, file] of written) {
    if (each.base) service.files.forget(each.base.file.metadataLocation);
    await trimMetadataFiles(service, each, file).catch(() => undefined);
  }
  return prepared.flatMap((each) => written.get(each) ?? each.base?.file ?? []);
}

/**
 * The one commit path. Metadata files are durable before their pointers are swapped, all in one
 * transaction, and that is durable before this returns the tables as they now are.
 */
export async function commitTables(
  service: CatalogService,
  changes: readonly Change[],
): Promise<MetadataFile[]> {
  const names = changes.map(({ name }) => name);
  if (new Set(names.map(tableNameText)).size < names.length) {
    throw new FirnError('INVALID_UPDATE', 'A transaction may list each table only once');
  }
  return inTurn(service, names, async () => {
    for (let attempt = 1; ; attempt++) {
      try {
        return await commitInTurn(service, changes);
      } catch (error) {
        // Another daemon was faster. The change may still apply, or be the very one that it landed.
        if (!(error instanceof LostRace) || attempt === MAX_RACES) throw error;
      }
    }
  });
}
