import { z } from 'zod';
import { mapParallel, packBy } from '../../config/collections.js';
import { hasCode } from '../../config/errors.js';
import { folderOf, joinLocation } from '../storage/location.js';
import type { Storage } from '../storage/storage.js';
import { findAnnotation, THE_STATE } from '../store/annotations.js';
import type { EntryRow } from '../store/schema.js';
import { fileNameOf } from '../table/ownership/metadata-lines.js';
import { tableUuidIn } from '../table/ownership/metadata-owner.js';
import { nameOf } from './entries.js';
import type { CatalogService } from './service.js';
import { unlandedCommits } from './unlanded-commits.js';

/**
 * A table's own files do not say what it is called, so the warehouse keeps a journal of names from
 * which a lost state is rebuilt. Its files are numbered, and a later record replaces an earlier one.
 */

const JOURNAL_FOLDER = '.firn-catalog';
/** Past this many files, the next holds them all. */
const MAX_FILES = 100;
const PARALLEL_READS = 8;
const NOTES_PER_STATEMENT = 500;

const recordShape = z.object({
  id: z.string(),
  kind: z.enum(['table', 'view']),
  namespace: z.array(z.string()),
  name: z.string(),
  /** One of its metadata files. The current one is in the same folder. */
  metadataLocation: z.string(),
  uuid: z.string().optional(),
  /** Metadata files that are no part of its history, whatever their numbers. */
  discarded: z.array(z.string()),
  isDropped: z.boolean(),
});

/** Of a dropped view, the state has only the id left. */
const fileShape = z.object({
  records: z.array(recordShape),
  goneIds: z.array(z.string()),
  /** Where the state was that wrote the file. */
  place: z.unknown().optional(),
});

export type NameRecord = z.infer<typeof recordShape>;
type JournalFile = z.infer<typeof fileShape>;

const numberOf = (location: string) => Number(/^(\d+)\.json$/.exec(fileNameOf(location))?.[1]);

async function journalFiles({ storage, warehouse }: CatalogService): Promise<string[]> {
  const files: string[] = [];
  for await (const { location } of storage.list(joinLocation(warehouse, JOURNAL_FOLDER)))
    if (numberOf(location) >= 0) files.push(location);
  return files.sort((a, b) => numberOf(a) - numberOf(b));
}

/** One that a crash cut short is skipped: its notes stayed in the state, and went into the next. */
async function readJournalFile(storage: Storage, location: string): Promise<JournalFile[]> {
  const text = (await storage.read(location)).toString();
  try {
    return [fileShape.parse(JSON.parse(text))];
  } catch {
    return [];
  }
}

/** Oldest first. A table that is registered again has a new id, and the same UUID and folder. */
function fold(files: readonly JournalFile[]): NameRecord[] {
  const byId = new Map<string, NameRecord>();
  const idByPlace = new Map<string, string>();
  for (const { records, goneIds } of files) {
    for (const id of goneIds) {
      const known = byId.get(id);
      if (known) byId.set(id, { ...known, isDropped: true });
    }
    for (const record of records) {
      const place = `${record.uuid ?? record.id} ${folderOf(record.metadataLocation)}`;
      byId.delete(idByPlace.get(place) ?? record.id);
      byId.delete(record.id);
      byId.set(record.id, record);
      idByPlace.set(place, record.id);
    }
  }
  return [...byId.values()];
}

const readAll = async (storage: Storage, files: readonly string[]) =>
  (await mapParallel(files, PARALLEL_READS, (file) => readJournalFile(storage, file))).flat();

export async function readNameJournal(service: CatalogService): Promise<NameRecord[]> {
  return fold(await readAll(service.storage, await journalFiles(service)));
}

/** Where the last state was that wrote to the journal. */
export async function journalPlace(service: CatalogService): Promise<unknown> {
  const files = await readAll(service.storage, await journalFiles(service));
  return files.findLast(({ place }) => place !== undefined)?.place;
}

async function recordOf(
  { db, storage }: CatalogService,
  entry: Omit<EntryRow, 'kind'> & Partial<Pick<EntryRow, 'kind'>>,
): Promise<NameRecord> {
  const { id, kind, metadata_location: metadataLocation } = entry;
  // A table that cannot be read just now still has its name recorded.
  const uuid = await storage
    .stat(metadataLocation)
    .then((file) => file && tableUuidIn(storage, file))
    .catch(() => undefined);
  return {
    id,
    kind: kind === 'view' ? kind : 'table',
    ...nameOf(entry),
    namespace: [...nameOf(entry).namespace],
    metadataLocation,
    ...(uuid && { uuid }),
    discarded: uuid
      ? await unlandedCommits(db, { tableUuid: uuid, location: '' }, { settled: true })
      : [],
    isDropped: kind === undefined,
  };
}

/** The dropped come first, since one of them may have been registered again. */
async function newsOf(service: CatalogService, entryIds: readonly string[]): Promise<JournalFile> {
  const noted = service.db.selectFrom('unrecorded_names').select('entry_id');
  const entries = await service.db
    .transaction()
    .execute(async (trx) => [
      ...(await trx.selectFrom('dropped_tables').selectAll().where('id', 'in', noted).execute()),
      ...(await trx
        .selectFrom('entries')
        .selectAll()
        .where('id', 'in', noted)
        .where('kind', '!=', 'external')
        .execute()),
    ]);
  const found = new Set(entries.map(({ id }) => id));
  return {
    records: await mapParallel(entries, PARALLEL_READS, (entry) => recordOf(service, entry)),
    goneIds: [...new Set(entryIds)].filter((id) => !found.has(id)),
  };
}

/** A dropped table is remembered while its files last, so that a rebuild does not bring it back. */
async function compacted(storage: Storage, files: readonly string[], news: JournalFile) {
  const all = fold([...(await readAll(storage, files)), news]);
  const kept = await mapParallel(all, PARALLEL_READS, async (record) =>
    !record.isDropped || (await storage.stat(record.metadataLocation).catch(() => true))
      ? record
      : [],
  );
  return { records: kept.flat(), goneIds: [] };
}

/** Writes the names that have changed. The number is chosen before they are read, so a stale writer loses. */
export async function recordNames(service: CatalogService): Promise<void> {
  const { db, storage, warehouse } = service;
  const notes = await db.selectFrom('unrecorded_names').selectAll().execute();
  if (notes.length === 0) return;
  const files = await journalFiles(service);
  const news = await newsOf(
    service,
    notes.map(({ entry_id: id }) => id),
  );
  const isFull = files.length >= MAX_FILES;
  const name = `${String(numberOf(files.at(-1) ?? '0.json') + 1).padStart(8, '0')}.json`;
  try {
    const place = await findAnnotation(db, THE_STATE, 'place');
    const names = isFull ? await compacted(storage, files, news) : news;
    const content = JSON.stringify({ ...names, place });
    await storage.create(joinLocation(warehouse, JOURNAL_FOLDER, name), Buffer.from(content));
  } catch (error) {
    // Another daemon was faster. What it left out is written at the next call.
    if (hasCode(error, 'FILE_EXISTS', 'FILE_NOT_FOUND')) return;
    throw error;
  }
  for (const some of packBy(notes, NOTES_PER_STATEMENT, () => 1))
    await db
      .deleteFrom('unrecorded_names')
      .where(
        'id',
        'in',
        some.map(({ id }) => id),
      )
      .execute();
  if (isFull) await storage.delete(files);
}
