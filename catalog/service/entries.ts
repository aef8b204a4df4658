import { randomUUID } from 'node:crypto';
import { dirname } from 'node:path/posix';
import { FirnError } from '../../config/errors.js';
import {
  type Namespace,
  requireValidName,
  type TableName,
  tableNameText,
} from '../format/table-name.js';
import { joinLocation, pathSegment } from '../storage/location.js';
import { Remembered } from '../store/remembered.js';
import type { EntryRow } from '../store/schema.js';
import type { Db } from '../store/store.js';
import { loadNamespace, namespaceKey, namespaceOfKey } from './namespaces.js';
import { type CatalogService, type Page, transact } from './service.js';

/** What tables and views have in common: a name that points at a metadata file. */

export type EntryKind = EntryRow['kind'];

const NOUNS = { table: 'Table', view: 'View', external: 'External table' } as const;

export function nameOf({ namespace, name }: Pick<EntryRow, 'namespace' | 'name'>): TableName {
  return { namespace: namespaceOfKey(namespace), name };
}

export function findEntry(db: Db, { namespace, name }: TableName): Promise<EntryRow | undefined> {
  const key = namespaceKey(namespace);
  const read = () =>
    db
      .selectFrom('entries')
      .selectAll()
      .where('namespace', '=', key)
      .where('name', '=', name)
      .executeTakeFirst();
  return Remembered.for(db)?.get(`${key.length} ${key}${name}`, read) ?? read();
}

export async function requireEntry(db: Db, kind: EntryKind, name: TableName): Promise<EntryRow> {
  const entry = await findEntry(db, name);
  if (entry?.kind === kind) return entry;
  const code = kind === 'table' ? 'TABLE_NOT_FOUND' : 'VIEW_NOT_FOUND';
  throw new FirnError(code, `${NOUNS[kind]} does not exist: ${tableNameText(name)}`);
}

/** Throws unless a new entry can take this name. */
export async function requireFreeName(db: Db, kind: EntryKind, name: TableName): Promise<void> {
  requireValidName(name.name);
  await loadNamespace(db, name.namespace);
  const other = await findEntry(db, name);
  if (!other) return;
  const what = other.kind === kind ? NOUNS[kind] : `${NOUNS[other.kind]} with same name`;
  throw new FirnError('TABLE_EXISTS', `${what} already exists: ${tableNameText(name)}`);
}

/** The warehouse keeps entries' names, from which a lost state is rebuilt. It is told a moment later. */
export async function noteNewName(trx: Db, entryId: string): Promise<void> {
  await trx
    .insertInto('unrecorded_names')
    .values({ id: randomUUID(), entry_id: entryId })
    .execute();
}

export async function insertEntry(
  trx: Db,
  kind: EntryKind,
  name: TableName,
  metadataLocation: string,
  { id, commits }: Pick<EntryRow, 'id' | 'commits'> = { id: randomUUID(), commits: 0 },
): Promise<string> {
  await requireFreeName(trx, kind, name);
  const namespace = namespaceKey(name.namespace);
  await trx
    .insertInto('entries')
    .values({
      id,
      kind,
      namespace,
      name: name.name,
      metadata_location: metadataLocation,
      commits,
    })
    .execute();
  if (kind !== 'external') await noteNewName(trx, id);
  return id;
}

/** A conflict that says nothing about the change itself, which was valid when it was checked. */
export class LostRace extends FirnError {
  constructor(reason: string) {
    super('COMMIT_CONFLICT', `Cannot commit: ${reason}`);
  }
}

/** The compare-and-swap that every commit comes down to. */
export async function swapPointer(trx: Db, entry: EntryRow, metadataLocation: string) {
  const { numUpdatedRows } = await trx
    .updateTable('entries')
    .set({ metadata_location: metadataLocation, commits: entry.commits + 1 })
    .where('id', '=', entry.id)
    .where('metadata_location', '=', entry.metadata_location)
    .executeTakeFirst();
  if (numUpdatedRows !== 1n)
    throw new LostRace(`${tableNameText(nameOf(entry))} changed meanwhile`);
  const hasMoved = dirname(metadataLocation) !== dirname(entry.metadata_location);
  if (hasMoved && entry.kind !== 'external') await noteNewName(trx, entry.id);
}

/** Without a namespace, those of the whole catalog. */
export async function listEntries(
  db: Db,
  kind: EntryKind,
  namespace?: Namespace,
  { after = '', limit }: Page = {},
): Promise<EntryRow[]> {
  let query = db.selectFrom('entries').selectAll().where('kind', '=', kind);
  if (namespace) {
    await loadNamespace(db, namespace);
    query = query.where('namespace', '=', namespaceKey(namespace)).where('name', '>', after);
  }
  if (limit !== undefined) query = query.limit(limit);
  return query.orderBy('namespace').orderBy('name').execute();
}

/** Runs `work` while no other change to these names is under way in this daemon. */
export function inTurn<T>(service: CatalogService, names: TableName[], work: () => Promise<T>) {
  const keys = names.map(tableNameText).filter((key) => !service.held?.includes(key));
  return service.locks.with(keys, work);
}

export function renameEntry(
  service: CatalogService,
  kind: EntryKind,
  from: TableName,
  to: TableName,
): Promise<void> {
  requireValidName(to.name);
  const rename = async (trx: Db) => {
    const { id } = await requireEntry(trx, kind, from);
    await loadNamespace(trx, to.namespace);
    const other = await findEntry(trx, to);
    if (other) {
      const move = `Cannot rename ${tableNameText(from)} to ${tableNameText(to)}`;
      throw new FirnError('TABLE_EXISTS', `${move}. ${NOUNS[other.kind]} already exists`);
    }
    const renamed = { namespace: namespaceKey(to.namespace), name: to.name };
    await trx.updateTable('entries').set(renamed).where('id', '=', id).execute();
    await noteNewName(trx, id);
  };
  return inTurn(service, [from, to], () => transact(service, rename));
}

/** The suffix keeps it apart from an earlier table of this name, renamed or dropped. */
export async function defaultLocation(service: CatalogService, name: TableName, uuid: string) {
  const { location } = await loadNamespace(service.db, name.namespace);
  const levels = name.namespace.map((level) => pathSegment(level));
  const folder = location ?? joinLocation(service.warehouse, ...levels);
  return joinLocation(folder, `${pathSegment(name.name)}-${uuid.slice(0, 8)}`);
}

/**
 * Whether an identity lies in a folder that the catalog could have chosen for this name, or in the one
 * that a Glue client would: the table's name below the location that its namespace was given.
 */
export async function isInDefaultLocation(
  service: CatalogService,
  name: TableName,
  identity: string,
) {
  const start = await service.storage.identify(await defaultLocation(service, name, ''));
  const { location } = await loadNamespace(service.db, name.namespace);
  if (
    location &&
    pathSegment(name.name) === name.name &&
    `${identity}/`.startsWith(`${start.slice(0, -1)}/`)
  )
    return true;
  return identity.startsWith(start) && /^[\da-f]{8}(\/|$)/.test(identity.slice(start.length));
}
