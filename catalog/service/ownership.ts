import { FirnError } from '../../config/errors.js';
import { parseDuration } from '../../config/units.js';
import { tableNameText } from '../format/table-name.js';
import { annotate, findAnnotation, onEntry, THE_STATE } from '../store/annotations.js';
import type { EntryRow } from '../store/schema.js';
import type { Db } from '../store/store.js';
import type { Owner } from '../table/ownership/ownership.js';
import type { CommitLimit, OwnershipRecord } from '../table/ownership/record.js';
import { metadataVersion } from '../table/write/file-names.js';
import { nameOf } from './entries.js';
import { foldersOf, neighboursOf } from './folders.js';
import { noteListedFolders } from './listed-folders.js';
import type { CatalogService } from './service.js';
import { type Identified, unlandedCommits } from './unlanded-commits.js';

/** What the state knows about who owns a table's files. */

/** A table's entry, live or dropped. */
type Known = Pick<EntryRow, 'id' | 'metadata_location' | 'commits'>;

/** After this long, a file that a client never named to the catalog counts as a failed commit's. */
const CLIENT_COMMIT_LAPSE_MS = parseDuration('7d');

/** Why the state may not be the one that owns the warehouse. */
export const findDoubt = (db: Db) => findAnnotation<string>(db, THE_STATE, 'doubt');

export const setDoubt = (db: Db, doubt?: string) => annotate(db, THE_STATE, 'doubt', doubt);

/** A table that is behind takes no commit: one would part it from the commits that it lacks. */
export const markBehind = (db: Db, id: string, newerFile?: string) =>
  annotate(db, onEntry(id), 'behind', newerFile);

export const noteLaterFolder = (db: Db, id: string, folder: string) =>
  annotate(db, onEntry(id), 'later-folder', folder);

export const findBehind = (db: Db, id: string) => findAnnotation<string>(db, onEntry(id), 'behind');

export async function requireNotBehind(db: Db, entry: EntryRow): Promise<void> {
  const newerFile = await findBehind(db, entry.id);
  if (newerFile === undefined) return;
  const problem = `Cannot commit to ${tableNameText(nameOf(entry))}: the state is older than ${newerFile}`;
  throw new FirnError('TABLE_DIVERGED', problem);
}

export const markClientCommits = (trx: Db, id: string) =>
  annotate(trx, onEntry(id), 'client-commits', true);

/** Only for a table whose every commit was this catalog's, which has had no other to write to it. */
async function unrecordedLimits(db: Db, entry: Known, hasClientCommits: boolean) {
  const { id, commits: version } = entry;
  if (metadataVersion(entry.metadata_location) !== version || (await findBehind(db, id))) return [];
  const untilUpgrade = await findAnnotation<CommitLimit>(db, onEntry(id), 'unrecorded-commits');
  return [
    ...(untilUpgrade ? [untilUpgrade] : []),
    ...(hasClientCommits ? [{ version, timeMs: Date.now() - CLIENT_COMMIT_LAPSE_MS }] : []),
  ];
}

async function ownershipOf(
  { db, files }: CatalogService,
  entry: Known,
  folderOwner = entry.id,
): Promise<OwnershipRecord> {
  const { metadata } = await files.read(entry.metadata_location);
  const folders = await foldersOf(db, folderOwner);
  const hasClientCommits = (await findAnnotation(db, onEntry(entry.id), 'client-commits')) === true;
  return {
    doubt: await findDoubt(db),
    folders,
    laterFolder: await findAnnotation<string>(db, onEntry(entry.id), 'later-folder'),
    neighbours: await neighboursOf(db, entry.id, folders),
    unlanded: await unlandedCommits(db, metadata),
    unrecorded: await unrecordedLimits(db, entry, hasClientCommits),
    hasClientCommits,
  };
}

/**
 * For a run that deletes data files. `folderOwner` is for a table that is being purged, whose folders
 * are held under another id.
 */
export async function ownershipForDeleting(
  service: CatalogService,
  entry: Known,
  folderOwner?: string,
) {
  await noteListedFolders(service, entry.id);
  return ownershipOf(service, entry, folderOwner);
}

/** For a table of another catalog, whose commits Firn does not see. */
export async function remoteOwnership(db: Db, table: Identified): Promise<OwnershipRecord> {
  return { unlanded: await unlandedCommits(db, table), hasClientCommits: true };
}

/** It follows the table through a rename or a drop. */
export function ownerOfEntry(service: CatalogService, entry: Omit<EntryRow, 'kind'>): Owner {
  const { db, storage, files } = service;
  const now = async () =>
    (await db.selectFrom('entries').selectAll().where('id', '=', entry.id).executeTakeFirst()) ??
    entry;
  return {
    name: tableNameText(nameOf(entry)),
    storage,
    load: async () => files.read((await now()).metadata_location),
    record: async () => ownershipOf(service, await now()),
  };
}
