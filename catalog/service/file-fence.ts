import { LRUCache } from 'lru-cache';
import { groupBy } from '../../config/collections.js';
import { FirnError, hasCode } from '../../config/errors.js';
import type { TableName } from '../format/table-name.js';
import { folderOf, joinLocation } from '../storage/location.js';
import type { Storage } from '../storage/storage.js';
import type { EntryRow } from '../store/schema.js';
import type { Db } from '../store/store.js';
import { fileNameOf } from '../table/ownership/metadata-lines.js';
import { Reachability } from '../table/reachability.js';
import { nameOf } from './entries.js';
import { holdersOf, purgedId } from './folders.js';
import type { CatalogService } from './service.js';

/** A manifest can name any file, so a file goes by the rights on the table whose folder holds it. */

export type MayRead = (table: { id: string; kind: EntryRow['kind']; name: TableName }) => boolean;

interface Claim {
  readonly folder: string;
  readonly isShared: boolean;
  readonly isLive: boolean;
  /** Unset for a table that is being purged. */
  readonly entry?: EntryRow;
}

async function claimsOn(db: Db, identity: string, kind: 'folders' | 'borrowed_folders') {
  const holders = db.selectFrom(kind).where('folder', 'in', holdersOf(joinLocation(identity, '')));
  const claims: Claim[] = [];
  for (const row of await holders.selectAll().execute()) {
    if (row.granted === 0) continue;
    const among = (table: 'entries' | 'dropped_tables') =>
      db.selectFrom(table).selectAll().where('id', '=', purgedId(row.entry_id)).executeTakeFirst();
    const live = await among('entries');
    const known = live ?? (await among('dropped_tables'));
    const entry = known && { ...known, kind: live?.kind ?? 'table' };
    claims.push({ folder: row.folder, isShared: row.shared === 1, isLive: !!live, entry });
  }
  // A table that was registered in a dropped one's place has taken its files over.
  const isTakenOver = kind === 'folders' && claims.some((each) => each.isLive && !each.isShared);
  return claims.filter(({ isLive }) => isLive || !isTakenOver);
}

const allows = (mayRead: MayRead, { entry }: Claim) =>
  entry !== undefined && mayRead({ ...entry, name: nameOf(entry) });

/** The claims on a folder that bar a reader, and whether it is a data path that the reader shares. */
export async function barsOn(db: Db, identity: string, mayRead: MayRead) {
  const claims = await claimsOn(db, identity, 'folders');
  const barring = claims.filter((claim) => !allows(mayRead, claim));
  const borrowed = barring.length > 0 ? await claimsOn(db, identity, 'borrowed_folders') : [];
  // Files were adopted there by someone who could read them. A wider folder says nothing of that.
  const isAdopted = ({ folder }: Claim) =>
    borrowed.some((claim) => allows(mayRead, claim) && claim.folder.startsWith(folder));
  return {
    bars: barring.filter((claim) => !isAdopted(claim)),
    isShared: barring.length < claims.length && barring.every(({ isShared }) => isShared),
  };
}

export const foreignFile = (location: string) =>
  new FirnError('FORBIDDEN', `Cannot read ${location}: it belongs to another table`);

/** The files that a table has named, by their own names. It grows with the table. */
class NamedFiles {
  private readonly byName = new Map<string, string[]>();
  private readonly walk: Reachability;
  private last = { location: '', done: Promise.resolve() };

  constructor(private readonly service: CatalogService) {
    this.walk = new Reachability(service.storage, undefined, (error) =>
      hasCode(error, 'FILE_NOT_FOUND', 'CORRUPT_FILE', 'LOCATION_NOT_ALLOWED'),
    );
  }

  async has({ metadata_location: location }: EntryRow, file: string): Promise<boolean> {
    if (location !== this.last.location)
      this.last = { location, done: this.last.done.then(() => this.catchUp(location)) };
    await this.last.done;
    const { storage } = this.service;
    for (const named of this.byName.get(fileNameOf(file)) ?? [])
      if ((await storage.identify(named)) === (await storage.identify(file))) return true;
    return false;
  }

  private async catchUp(metadataLocation: string): Promise<void> {
    const table = await this.service.files.read(metadataLocation);
    for (const { location } of await this.walk.ofTable(table)) {
      const name = fileNameOf(location);
      this.byName.set(name, [...(this.byName.get(name) ?? []), location]);
    }
  }
}

const namedFiles = new WeakMap<Storage, LRUCache<string, NamedFiles>>();

async function isNamedBy(service: CatalogService, entry: EntryRow, file: string) {
  const known = namedFiles.get(service.storage) ?? new LRUCache({ max: 20, ttl: 3_600_000 });
  namedFiles.set(service.storage, known);
  const named = known.get(entry.id) ?? new NamedFiles(service);
  if (!known.has(entry.id)) known.set(entry.id, named);
  return named.has(entry, file).catch((error: unknown) => {
    // A walk that has failed would skip what it had begun to read.
    known.delete(entry.id);
    throw error;
  });
}

/** The `Clearance` of a reader. In a shared data path, a file belongs to the table that names it. */
export async function clearFiles(
  service: CatalogService,
  mayRead: MayRead,
  locations: readonly string[],
): Promise<string[]> {
  const cleared: string[] = [];
  for (const [folder, files] of groupBy(locations, folderOf)) {
    const identity = await service.storage.identify(folder);
    const { bars, isShared } = await barsOn(service.db, identity, mayRead);
    if (bars.length === 0) cleared.push(folder);
    for (const { entry } of bars)
      for (const file of files)
        if (!isShared || (entry && (await isNamedBy(service, entry, file))))
          throw foreignFile(file);
  }
  return cleared;
}
