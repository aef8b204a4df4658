import { isDeepStrictEqual } from 'node:util';
import { tableNameText } from '../../catalog/format/table-name.js';
import { listDroppedTables } from '../../catalog/service/dropped-tables.js';
import { listEntries, nameOf } from '../../catalog/service/entries.js';
import { releasePurgedFolders } from '../../catalog/service/folders.js';
import { type NameRecord, readNameJournal } from '../../catalog/service/name-journal.js';
import {
  findDoubt,
  markBehind,
  noteLaterFolder,
  ownerOfEntry,
  setDoubt,
} from '../../catalog/service/ownership.js';
import type { CatalogService } from '../../catalog/service/service.js';
import { registerTable } from '../../catalog/service/tables.js';
import { forgetCommitsUnderWay } from '../../catalog/service/unlanded-commits.js';
import { folderOf } from '../../catalog/storage/location.js';
import type { EntryRow } from '../../catalog/store/schema.js';
import { findHistories } from '../../catalog/table/ownership/divergence.js';
import { mapParallel } from '../../config/collections.js';
import { problemOf } from '../../config/errors.js';
import type { Settings } from '../../config/settings.js';
import { holdJobsWriting } from '../../jobs/bookmarks/held-jobs.js';
import { currentFile } from './rebuild.js';
import { findPlace, isSameState, isVacated, notePlace, placeOf } from './state-place.js';

/** A restored or copied state is checked against the warehouse before it does anything. */

const PARALLEL_TABLES = 8;

/** Where the state's own metadata file has been cleaned up, the table has only its newer history left. */
async function catchUp(catalog: CatalogService, entry: EntryRow, record?: NameRecord) {
  const folder = folderOf(record?.metadataLocation ?? entry.metadata_location);
  const newest = await currentFile(catalog.storage, { discarded: [], ...record, folder });
  await registerTable(catalog, nameOf(entry), newest, { overwrite: true });
  return newest;
}

/** Returns a line for each table that is behind or could not be checked, and for each job that this holds. */
async function checkTables(catalog: CatalogService): Promise<string[]> {
  const { db } = catalog;
  const entries = [...(await listEntries(db, 'table')), ...(await listDroppedTables(db))];
  const journal = await readNameJournal(catalog).catch(() => []);
  const records = new Map(journal.map((record) => [record.id, record]));
  const remarks = await mapParallel(entries, PARALLEL_TABLES, async (entry) => {
    const name = tableNameText(nameOf(entry));
    const isDropped = 'purge' in entry;
    const record = records.get(entry.id);
    const withHeldJobs = async (remark: string) => [
      remark,
      ...(await holdJobsWriting(db, name)).map(
        (job) => `The job ${job} is held: it may have written to ${name} since`,
      ),
    ];
    try {
      if (!isDropped && !(await catalog.storage.stat(entry.metadata_location))) {
        const newest = await catchUp(catalog, entry, record);
        return await withHeldJobs(`${name} is now at ${newest}: its metadata file is gone`);
      }
      const folder = record && folderOf(record.metadataLocation);
      if (folder && folder !== folderOf(entry.metadata_location))
        await noteLaterFolder(db, entry.id, folder);
      const { others } = await findHistories(ownerOfEntry(catalog, entry));
      const newer = others[0]?.head.metadataLocation;
      await markBehind(db, entry.id, newer);
      if (newer === undefined) return [];
      return await withHeldJobs(
        `${name}${isDropped ? ', which was dropped,' : ''} is behind ${newer}`,
      );
    } catch (error) {
      return isDropped ? [] : `${name} could not be checked: ${problemOf(error)}`;
    }
  });
  return remarks.flat();
}

/** A dropped table may have been restored since, which leaves no trace in its folder. */
async function callOffPurges({ db }: CatalogService): Promise<string[]> {
  await releasePurgedFolders(db);
  const spared = await db
    .updateTable('dropped_tables')
    .set({ purge: 0 })
    .where('purge', '=', 1)
    .returningAll()
    .execute();
  return spared.map(
    (dropped) =>
      `The purge of ${tableNameText(nameOf(dropped))} is called off: it may be in use again`,
  );
}

/** Each of these returns what people should know. A state that has stayed where it was is left as it is. */
export async function checkIfMoved(catalog: CatalogService, settings: Settings): Promise<string[]> {
  const { db } = catalog;
  const [former, now] = [await findPlace(db), await placeOf(db, settings)];
  if (!former || isSameState(former, now)) return [];
  if (!isVacated(former, now, settings)) {
    const origin = former.path ? `the one at ${former.path}` : 'another';
    const problem = `This state is a copy of ${origin}, which may still own the warehouse, so it deletes nothing and runs no policy`;
    await setDoubt(db, `${problem}. If that one is gone for good, run \`firn state confirm\``);
  }
  await forgetCommitsUnderWay(db);
  const calledOff = await callOffPurges(catalog);
  return [...(await checkTables(catalog)), ...calledOff];
}

/** For a process that starts. The new place is noted last, so a check that is cut short is made again. */
export async function settleState(catalog: CatalogService, settings: Settings): Promise<string[]> {
  const remarks = await checkIfMoved(catalog, settings);
  const place = await placeOf(catalog.db, settings);
  if (!isDeepStrictEqual(await findPlace(catalog.db), place)) await notePlace(catalog.db, place);
  return remarks;
}

/** On a person's word that no other state owns the warehouse. The other may have written until now. */
export async function confirmState(catalog: CatalogService, settings: Settings): Promise<string[]> {
  const remarks = await settleState(catalog, settings);
  if ((await findDoubt(catalog.db)) === undefined) return remarks;
  const latest = await checkTables(catalog);
  await setDoubt(catalog.db, undefined);
  return [...new Set([...latest, ...remarks])];
}
