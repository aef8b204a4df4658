import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { isDeepStrictEqual } from 'node:util';
import { FirnError, hasCode } from '../../config/errors.js';
import { applyUpdates } from '../format/apply-updates.js';
import { withoutFutureTimes } from '../format/future-times.js';
import { checkRequirements } from '../format/requirements.js';
import type { TableMetadata } from '../format/table-metadata.js';
import { type TableName, tableNameText } from '../format/table-name.js';
import { requireLoadable } from '../format/validation.js';
import type { EntryRow } from '../store/schema.js';
import type { Db } from '../store/store.js';
import type { TableChange } from '../table/catalog.js';
import { discardFiles } from '../table/write/discard-files.js';
import { claimsOf, dataFolder, type FolderClaim, namedFolders } from '../table/write/file-names.js';
import { borrowFolders, foldersAdopted } from './borrowed-folders.js';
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
import { checkedFolders, claimFolders } from './folders.js';
import type { MetadataFile } from './metadata-files.js';
import { markClientCommits, requireNotBehind } from './ownership.js';
import { type CatalogService, transact } from './service.js';
import { trimMetadataFiles } from './trim-metadata.js';
import { noteCommit, noteDiscarded, noteLanded } from './unlanded-commits.js';

/** One table's part in a commit: checked and applied, but not yet written. */
interface Prepared {
  readonly change: Change;
  readonly base?: { readonly entry: EntryRow; readonly file: MetadataFile };
  readonly metadata: TableMetadata;
  /** Empty unless the table is new or has moved. */
  readonly folders: readonly FolderClaim[];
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

async function prepareNew(service: CatalogService, change: TableChange): Promise<Prepared> {
  await requireFreeName(service.db, 'table', change.name);
  const table = applyUpdates(undefined, change.updates, { nowMs: Date.now() });
  const tableUuid = table.tableUuid || randomUUID();
  const location = table.location || (await defaultLocation(service, change.name, tableUuid));
  const metadata = { ...table, tableUuid, location };
  return { change, metadata, folders: await checkedFolders(service, change.name, metadata) };
}

const placesOf = (table: TableMetadata) => [...namedFolders(table), dataFolder(table)];

async function movedFolders(
  service: CatalogService,
  entry: EntryRow,
  before: TableMetadata,
  after: TableMetadata,
) {
  if (isDeepStrictEqual(placesOf(after), placesOf(before))) return [];
  const had = await claimsOf(service.storage, before).catch(() => []);
  const moved = !isDeepStrictEqual(await claimsOf(service.storage, after), had);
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
  const builtOn = file.metadata.metadataLog.at(-1)?.metadataFile;
  await noteCommit(service.db, current.metadata, file.metadataLocation, builtOn);
  if (
    !fits ||
    (current.metadata.tableUuid && file.metadata.tableUuid !== current.metadata.tableUuid)
  )
    throw new FirnError(
      'COMMIT_CONFLICT',
      `${file.metadataLocation} was not built on ${tableNameText(name)} as it is now, at version ${entry.commits}`,
    );
  requireLoadable(current.metadata, file.metadata);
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
  const start = withoutFutureTimes(file.metadata, context.nowMs);
  const applied = applyUpdates(start, change.updates, context);
  if (applied === start) return unchanged;
  const metadata = applied.tableUuid ? applied : { ...applied, tableUuid: randomUUID() };
  return {
    ...unchanged,
    metadata,
    folders: await movedFolders(service, entry, file.metadata, metadata),
  };
}

/** Unless its file follows the current one, a client's commit leaves some of the table's out, as a rollback does. */
function leftOut(before: MetadataFile, after: MetadataFile): string[] {
  const lineOf = ({ metadata, metadataLocation }: MetadataFile) => [
    ...metadata.metadataLog.map(({ metadataFile }) => metadataFile),
    metadataLocation,
  ];
  const kept = new Set(lineOf(after));
  return kept.has(before.metadataLocation) ? [] : lineOf(before).filter((file) => !kept.has(file));
}

async function land(trx: Db, prepared: Prepared, file: MetadataFile, borrowed: readonly string[]) {
  const { change, base, folders } = prepared;
  const { metadata, metadataLocation } = file;
  if (base) await requireNotBehind(trx, base.entry);
  if (base) await swapPointer(trx, base.entry, metadataLocation);
  const id = base?.entry.id ?? (await insertEntry(trx, 'table', change.name, metadataLocation));
  await claimFolders(trx, id, folders);
  await borrowFolders(trx, id, borrowed);
  await noteLanded(trx, metadata, metadataLocation);
  if (!base || !prepared.file) return;
  await markClientCommits(trx, id);
  await noteDiscarded(trx, metadata, leftOut(base.file, file));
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
  const borrowed = new Map<Prepared, string[]>();
  try {
    for (const each of prepared.filter(({ base, metadata }) => base?.file.metadata !== metadata)) {
      const { base, metadata, file } = each;
      const before = base && { id: base.entry.id, metadata: base.file.metadata };
      borrowed.set(each, await foldersAdopted(service, metadata, before));
      const previous = base?.file.metadataLocation;
      const announce = (location: string) => noteCommit(service.db, metadata, location, previous);
      written.set(each, file ?? (await service.files.write(metadata, previous, announce)));
    }
    await transact(service, async (trx) => {
      if (await isHeld(service, trx, changes)) throw new LostRace('a run holds its table');
      for (const [each, file] of written) await land(trx, each, file, borrowed.get(each) ?? []);
    });
  } catch (error) {
    const locations = [...written].flatMap(([{ file }, { metadataLocation }]) =>
      file ? [] : metadataLocation,
    );
    if (!hasCode(error, 'COMMIT_STATE_UNKNOWN')) await discardFiles(service.storage, locations);
    throw error;
  }

  // The commit has landed: nothing from here on may turn it into a failure.
  for (const [{ base }, file] of written) {
    if (!base) continue;
    service.files.forget(base.file.metadataLocation);
    await trimMetadataFiles(service, base.entry, base.file.metadata, file).catch(() => undefined);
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
