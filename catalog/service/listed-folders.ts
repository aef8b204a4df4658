import { mapParallel } from '../../config/collections.js';
import { FirnError } from '../../config/errors.js';
import { KeyedLock } from '../../config/keyed-lock.js';
import type { Snapshot } from '../format/snapshot.js';
import type { TableMetadata } from '../format/table-metadata.js';
import { folderOf } from '../storage/location.js';
import type { Storage } from '../storage/storage.js';
import { annotate, onEntry } from '../store/annotations.js';
import type { Db } from '../store/store.js';
import { PARALLEL_READS, readManifest, readManifestList } from '../table/manifests.js';
import { borrowFolders, foldersOutside, isUnreadable } from './borrowed-folders.js';
import type { CatalogService } from './service.js';

/**
 * Any engine can add another table's files to a table, as Spark's `add_files` does, and its commit
 * does not say so. Commits stay quick, so new manifests are searched only before files are deleted.
 */

const KEY = 'searched';
const PARALLEL_TABLES = 4;

/** How far a table has been searched: its metadata file then, and the last snapshot in that. */
type Searched = readonly [metadataLocation: string, snapshotId: string];

const searches = new KeyedLock();

async function changedTables(db: Db) {
  const tables = db
    .selectFrom('entries')
    .select(['id', 'metadata_location'])
    .where('kind', '=', 'table')
    .unionAll(db.selectFrom('dropped_tables').select(['id', 'metadata_location']));
  const rows = await db
    .selectFrom(tables.as('tables'))
    .leftJoin('annotations', (join) =>
      join.on('kind', '=', 'entry').onRef('subject', '=', 'id').on('key', '=', KEY),
    )
    .select(['id', 'metadata_location', 'value'])
    .execute();
  return rows.flatMap(({ id, metadata_location: location, value }) => {
    const [searched, lastId] = JSON.parse(value ?? '[]') as Partial<Searched>;
    return searched === location ? [] : { id, location, lastId };
  });
}

const orNone = <T>(reading: Promise<T[]>) =>
  reading.catch((error: unknown) => {
    if (!isUnreadable(error)) throw error;
    return [];
  });

/** One file of each folder that the snapshots after `lastId` list in new manifests. */
async function filesListedSince(storage: Storage, table: TableMetadata, lastId?: string) {
  const snapshots = [...table.snapshots.values()];
  const last = snapshots.findIndex(({ snapshotId }) => String(snapshotId) === lastId);
  const manifestsOf = (snapshot?: Snapshot) =>
    snapshot ? orNone(readManifestList(storage, snapshot)) : [];
  const seen = new Set((await manifestsOf(snapshots[last])).map(({ path }) => path));
  const byFolder = new Map<string, string>();
  for (const snapshot of snapshots.slice(last + 1)) {
    const added = (await manifestsOf(snapshot)).filter(({ path }) => !seen.has(path));
    await mapParallel(added, PARALLEL_READS, async (manifest) => {
      seen.add(manifest.path);
      const entries = await orNone(readManifest(storage, table, manifest));
      for (const path of [manifest.path, ...entries.map(({ file }) => file.path)])
        byFolder.set(folderOf(path), path);
    });
  }
  return [...byFolder.values()];
}

/** Notes where the tables other than `ownId` have come to list files outside their own folders. */
export function noteListedFolders({ db, storage, files }: CatalogService, ownId: string) {
  return searches.with([KEY], async () => {
    const changed = (await changedTables(db)).filter(({ id }) => id !== ownId);
    await mapParallel(changed, PARALLEL_TABLES, async ({ id, location, lastId }) => {
      try {
        const { metadata } = await files.read(location);
        const listed = await filesListedSince(storage, metadata, lastId);
        const folders = await foldersOutside(storage, metadata, listed);
        const searched: Searched = [location, String([...metadata.snapshots.keys()].at(-1))];
        await db.transaction().execute(async (trx) => {
          await borrowFolders(trx, id, folders, { granted: false });
          await annotate(trx, onEntry(id), KEY, searched);
        });
      } catch (error) {
        // One table that cannot be read must not stop the maintenance of all others.
        if (!(error instanceof FirnError)) throw error;
      }
    });
  });
}
