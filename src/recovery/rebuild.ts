import { type TableName, tableNameText } from '../../catalog/format/table-name.js';
import { findEntry, nameOf } from '../../catalog/service/entries.js';
import { isInsideFolder } from '../../catalog/service/folders.js';
import { type NameRecord, readNameJournal } from '../../catalog/service/name-journal.js';
import { insertNamespace } from '../../catalog/service/namespaces.js';
import { ownerOfEntry } from '../../catalog/service/ownership.js';
import { type CatalogService, transact, withRider } from '../../catalog/service/service.js';
import { registerTable } from '../../catalog/service/tables.js';
import { noteDiscarded } from '../../catalog/service/unlanded-commits.js';
import { registerView } from '../../catalog/service/views.js';
import type { Storage } from '../../catalog/storage/storage.js';
import { divergenceText, findHistories } from '../../catalog/table/ownership/divergence.js';
import { folderOf } from '../../catalog/storage/location.js';
import {
  fileNameOf,
  metadataFilesIn,
  newestFirst,
  readTableFile,
} from '../../catalog/table/ownership/metadata-lines.js';
import { tableUuidIn } from '../../catalog/table/ownership/metadata-owner.js';
import { isMetadataFile } from '../../catalog/table/write/file-names.js';
import { FirnError, problemOf, required } from '../../config/errors.js';
import { holdJobsWriting } from '../../jobs/bookmarks/held-jobs.js';

/** Adds to the state the tables and views of the warehouse that it lacks. It writes no file. */

type Found = TableName & Pick<NameRecord, 'uuid' | 'discarded'> & { readonly folder: string };

export interface Rebuilt {
  readonly added: string[];
  readonly remarks: string[];
}

async function knownIds({ db }: CatalogService): Promise<Set<string>> {
  const ids = db
    .selectFrom('entries')
    .select('id')
    .union(db.selectFrom('dropped_tables').select('id'));
  return new Set((await ids.execute()).map(({ id }) => id));
}

/** The journal's tables and views that the state does not have, the last named first. */
export async function unknownRecords(catalog: CatalogService, journal?: readonly NameRecord[]) {
  const known = await knownIds(catalog);
  const records = journal ?? (await readNameJournal(catalog));
  return records.filter(({ id, isDropped }) => !isDropped && !known.has(id)).reverse();
}

/** A line for each table or view that the journal has under another name, or as dropped. */
export async function changedNames({ db }: CatalogService, journal: readonly NameRecord[]) {
  const entries = await db.selectFrom('entries').select(['id', 'namespace', 'name']).execute();
  const names = new Map(entries.map((entry) => [entry.id, tableNameText(nameOf(entry))]));
  return journal.flatMap((record) => {
    const name = names.get(record.id);
    if (name === undefined) return [];
    if (record.isDropped) return `${name} is back: it was dropped after the backup`;
    const later = tableNameText(record);
    return later === name ? [] : `${name} has its old name: it became ${later} after the backup`;
  });
}

/** Of rivals with one number, the last written. The table then shows as diverged. */
export async function currentFile(
  storage: Storage,
  { folder, uuid, discarded }: Omit<Found, keyof TableName>,
): Promise<string> {
  const skipped = new Set(discarded.map(fileNameOf));
  const listed = await metadataFilesIn(storage, await storage.identify(folder));
  for (const file of listed.sort(newestFirst)) {
    if (skipped.has(fileNameOf(file.location))) continue;
    const own = await tableUuidIn(storage, file, { whole: true });
    if (own !== undefined && own === (uuid ?? own)) return `${folder}/${fileNameOf(file.location)}`;
  }
  throw new FirnError('FILE_NOT_FOUND', `${folder} holds no metadata file of it`);
}

/** Returns its remarks, or undefined for one that the state has under another id. */
async function add(catalog: CatalogService, found: Found): Promise<string[] | undefined> {
  const { db, storage } = catalog;
  const name = { namespace: found.namespace, name: found.name };
  const location = await currentFile(storage, found);
  const table = await readTableFile(storage, location);
  const namesake = await findEntry(db, name);
  if (namesake && folderOf(namesake.metadata_location) === found.folder) return undefined;
  await transact(catalog, (trx) => insertNamespace(trx, name.namespace));
  if (!table) return registerView(catalog, name, location).then(() => []);
  const noting = withRider(catalog, (trx) => noteDiscarded(trx, table.metadata, found.discarded));
  await registerTable(noting, name, location);
  const owner = ownerOfEntry(catalog, required(await findEntry(db, name), 'registered table'));
  const held = await holdJobsWriting(db, owner.name);
  return [
    divergenceText(owner.name, await findHistories(owner)) ?? [],
    held.map((job) => `The job ${job} is held: it may have written to ${owner.name} since`),
  ].flat();
}

/** The metadata folders that lie where the catalog puts a table, by the newest file in each. */
async function metadataFolders({ storage, warehouse }: CatalogService) {
  const root = await storage.identify(warehouse);
  const levelsOf = (location: string) =>
    location
      .slice(root.length + 1)
      .split('/')
      .slice(0, -1);
  const isWanted = (location: string) => {
    const levels = levelsOf(location);
    const isVisible = levels.every((level) => !level.startsWith('.'));
    return (
      isMetadataFile(location) && levels.length > 2 && levels.at(-1) === 'metadata' && isVisible
    );
  };
  const latest = new Map<string, number>();
  for await (const { location, modifiedMs } of storage.list(root, isWanted))
    latest.set(folderOf(location), Math.max(modifiedMs, latest.get(folderOf(location)) ?? 0));
  return [...latest]
    .sort(([, a], [, b]) => b - a)
    .map(([folder]) => ({ folder, levels: levelsOf(folder) }));
}

/** A table that the journal lacks gets its folder's name, with the suffix only if that is taken. */
async function* unrecorded(catalog: CatalogService, journal: readonly NameRecord[]) {
  const { db, storage } = catalog;
  const views = await db
    .selectFrom('entries')
    .select('metadata_location')
    .where('kind', '=', 'view')
    .execute();
  const files = [
    ...journal.map((each) => each.metadataLocation),
    ...views.map((each) => each.metadata_location),
  ];
  const identities = await Promise.allSettled(
    files.map((file) => storage.identify(folderOf(file))),
  );
  const recorded = new Set(
    identities.flatMap((each) => (each.status === 'fulfilled' ? each.value : [])),
  );
  const uuids = new Set(journal.flatMap(({ uuid }) => uuid ?? []));
  for (const { folder, levels } of await metadataFolders(catalog)) {
    if (recorded.has(folder) || (await isInsideFolder(db, folder))) continue;
    // A table whose metadata has moved leaves its old folder behind.
    const [file] = await metadataFilesIn(storage, folder);
    if (file && uuids.has((await tableUuidIn(storage, file)) ?? '')) continue;
    const [namespace, own] = [levels.slice(0, -1), levels.at(-1) ?? ''];
    const plain = { namespace, name: own.replace(/(?<=.)-[\da-f]{8}$/, '') };
    const name = (await findEntry(db, plain)) ? { namespace, name: own } : plain;
    yield { ...name, folder, discarded: [] } satisfies Found;
  }
}

export async function rebuildCatalog(catalog: CatalogService): Promise<Rebuilt> {
  const rebuilt: Rebuilt = { added: [], remarks: [] };
  const attempt = async (found: Found, ...more: string[]) => {
    const name = tableNameText(found);
    try {
      const remarks = await add(catalog, found);
      if (remarks) rebuilt.added.push(name);
      if (remarks) rebuilt.remarks.push(...more, ...remarks);
    } catch (error) {
      rebuilt.remarks.push(`Skipped ${name} in ${found.folder}: ${problemOf(error)}`);
    }
  };
  const journal = await readNameJournal(catalog);
  for (const record of await unknownRecords(catalog, journal))
    await attempt({ ...record, folder: folderOf(record.metadataLocation) });
  for await (const found of unrecorded(catalog, journal))
    await attempt(
      found,
      `${tableNameText(found)} is named after its folder, and may have been renamed or dropped`,
    );
  return rebuilt;
}
