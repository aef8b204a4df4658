import { mapParallel } from '../../config/collections.js';
import { FirnError, hasCode } from '../../config/errors.js';
import type { Snapshot } from '../format/snapshot.js';
import type { TableMetadata } from '../format/table-metadata.js';
import { tableNameText } from '../format/table-name.js';
import { folderOf, isInside, joinLocation } from '../storage/location.js';
import type { Storage } from '../storage/storage.js';
import type { Db } from '../store/store.js';
import { ADOPTS_FILES } from '../table/adopt/adoption-mark.js';
import { PARALLEL_READS, readManifest, readManifestList } from '../table/manifests.js';
import { Reachability } from '../table/reachability.js';
import { ownFolders } from '../table/write/file-names.js';
import { findDeletingTable } from './folders.js';
import type { CatalogService } from './service.js';

/** Where a table has files outside its own folders. Whoever comes to own those spares its files. */

const MAX_FOLDERS = 100;
/** The parts of `s3://bucket/top` or `file:///top` between slashes. */
const ROOT_DEPTH = 4;

export async function foldersOutside(
  storage: Storage,
  table: TableMetadata,
  files: readonly string[],
) {
  const own = await ownFolders(storage, table);
  const spellings = [...new Set(files.map(folderOf))];
  const identities = await Promise.allSettled(spellings.map((each) => storage.identify(each)));
  return identities
    .flatMap((identity) => (identity.status === 'fulfilled' ? identity.value : []))
    .filter((identity) => !own.some((folder) => isInside(identity, folder)));
}

/** What cannot be read, nobody can lose. */
export const isUnreadable = (error: unknown) =>
  hasCode(error, 'FILE_NOT_FOUND', 'CORRUPT_FILE', 'LOCATION_NOT_ALLOWED', 'UNSUPPORTED');

/** For a table that is being registered. */
export async function foldersBorrowedBy(storage: Storage, table: TableMetadata) {
  const heads = [...table.refs.values()].flatMap(
    (ref) => table.snapshots.get(ref.snapshotId) ?? [],
  );
  const reached = await new Reachability(storage, undefined, isUnreadable).ofSnapshots(
    table,
    heads,
  );
  const files = reached.map(({ location }) => location);
  return foldersOutside(storage, table, files);
}

async function filesAddedBy(storage: Storage, table: TableMetadata, snapshot: Snapshot) {
  const { snapshotId } = snapshot;
  const manifests = (await readManifestList(storage, snapshot)).filter(
    ({ addedSnapshotId }) => addedSnapshotId === snapshotId,
  );
  const entries = await mapParallel(manifests, PARALLEL_READS, (manifest) =>
    readManifest(storage, table, manifest),
  );
  return entries
    .flat()
    .flatMap((entry) => (entry.snapshotId === snapshotId ? entry.file.path : []));
}

/** The folders of the files that a commit adopts. Throws if another table may delete those. */
export async function foldersAdopted(
  { db, storage, requireMayBorrow }: CatalogService,
  table: TableMetadata,
  before?: { readonly id: string; readonly metadata: TableMetadata },
): Promise<string[]> {
  const adopting = [...table.snapshots.values()].filter(
    ({ snapshotId, summary }) =>
      summary?.[ADOPTS_FILES] && !before?.metadata.snapshots.has(snapshotId),
  );
  if (adopting.length === 0) return [];
  const files = await mapParallel(adopting, 1, (each) => filesAddedBy(storage, table, each));
  const folders = await foldersOutside(storage, table, files.flat());
  await requireMayBorrow?.(folders);
  for (const folder of folders) {
    const owner = await findDeletingTable(db, folder, before?.id);
    if (!owner) continue;
    const whose = owner === 'purge' ? 'a table that is being purged' : tableNameText(owner);
    const problem = `Cannot add the files in ${folder}: they belong to ${whose}, which may delete them`;
    throw new FirnError('INVALID_INPUT', `${problem}. Load them instead, or add copies`);
  }
  return folders;
}

export async function borrowFolders(
  trx: Db,
  entryId: string,
  identities: readonly string[],
  { granted = true } = {},
) {
  let folders = new Set(identities);
  // A wider folder only makes more tables look at this one before they delete.
  let depth = identities.reduce((most, each) => Math.max(most, each.split('/').length), 0);
  while (folders.size > MAX_FOLDERS && --depth >= ROOT_DEPTH)
    folders = new Set([...folders].map((each) => each.split('/', depth).join('/')));
  for (const folder of folders)
    await trx
      .insertInto('borrowed_folders')
      .values({ entry_id: entryId, folder: joinLocation(folder, ''), granted: Number(granted) })
      .onConflict((conflict) =>
        granted
          ? conflict.columns(['entry_id', 'folder']).doUpdateSet({ granted: 1 })
          : conflict.doNothing(),
      )
      .execute();
}
