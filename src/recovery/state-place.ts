import { existsSync } from 'node:fs';
import { realpath, stat } from 'node:fs/promises';
import { hostname } from 'node:os';
import { dirname } from 'node:path';
import { sql } from 'kysely';
import { isInside, toLocation } from '../../catalog/storage/location.js';
import { annotate, findAnnotation, THE_STATE } from '../../catalog/store/annotations.js';
import { type Db, movedMarkPath, sqlitePath } from '../../catalog/store/store.js';
import type { Settings } from '../../config/settings.js';

/** A state notes where it is. A copy or a restored backup then finds itself somewhere else. */

export interface Place {
  /** Empty for PostgreSQL, which many hosts share. */
  readonly host: string;
  /** SQLite's file, or PostgreSQL's server, database and schema. */
  readonly path: string;
  /** What no copy keeps: the file's inode, or the ids of the database and one of its tables. */
  readonly id: string;
  /** Inodes are used again. Unset where the file system does not record when a file was made. */
  readonly bornNs?: string;
}

export async function placeOf(db: Db, { dataDir, stateUrl }: Settings): Promise<Place> {
  if (!stateUrl) {
    const path = await realpath(sqlitePath(dataDir));
    const { ino, birthtimeNs, ctimeNs } = await stat(path, { bigint: true });
    const born = birthtimeNs > 0n && birthtimeNs !== ctimeNs && { bornNs: String(birthtimeNs) };
    return { host: hostname(), path, id: String(ino), ...born };
  }
  const { rows } = await sql<{ path: string; id: string }>`
    select datname || '/' || current_schema() as path, oid || ' ' || 'annotations'::regclass::oid as id
    from pg_database where datname = current_database()`.execute(db);
  const server = /^[^/]*\/\/(?:.*@)?([^/?]*)/s.exec(stateUrl)?.[1];
  return { host: '', path: `${server}/${rows[0]?.path}`, id: rows[0]?.id ?? '' };
}

export const findPlace = (db: Db) => findAnnotation<Place>(db, THE_STATE, 'place');

export const notePlace = (db: Db, place: Place) => annotate(db, THE_STATE, 'place', place);

/** A restored or rebuilt state is at no place yet, even where it takes the original's. */
export const noteRestored = async (trx: Db, original?: Place) =>
  notePlace(trx, { host: '', path: '', ...(original ?? (await findPlace(trx))), id: '' });

const holdsState = (path: string) => existsSync(path) && !existsSync(movedMarkPath(dirname(path)));

/** A container gets another host name at every start, so a host alone makes no other place. */
export function isSameState(former: Place, now: Place): boolean {
  if (former.id !== now.id) return false;
  if (former.bornNs && now.bornNs && former.bornNs !== now.bornNs) return false;
  const isRenamed = former.host === now.host && (now.host === '' || !holdsState(former.path));
  return former.path === now.path || isRenamed;
}

/** Whether no state can be left at the former place that works on this warehouse. */
export function isVacated(former: Place, now: Place, { dataDir, warehouse }: Settings): boolean {
  if (former.path === now.path)
    return former.host === now.host || isInside(toLocation(warehouse), toLocation(dataDir));
  return former.host === hostname() && !holdsState(former.path);
}
