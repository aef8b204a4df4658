import { FirnError, problemOf } from '../../config/errors.js';
import { KeyedLock } from '../../config/keyed-lock.js';
import type { TableName } from '../format/table-name.js';
import type { Storage } from '../storage/storage.js';
import type { Db } from '../store/store.js';
import { MetadataFiles } from './metadata-files.js';

/** Runs inside the transaction of a change, and can veto it by throwing a FirnError. */
export type Rider = (trx: Db) => Promise<void>;

export interface ServiceOptions {
  readonly db: Db;
  readonly storage: Storage;
  readonly warehouse: string;
  /** How long a dropped table can be restored. */
  readonly keepDroppedMs: number;
}

/** What the catalog's operations work on. */
export interface CatalogService extends ServiceOptions {
  readonly files: MetadataFiles;
  /** By name. It spares writers wasted work; the swap of the pointer is what keeps them correct. */
  readonly locks: KeyedLock;
  /** The names whose locks this caller already holds. */
  readonly held?: readonly string[];
  readonly riders: readonly Rider[];
  /** Whether a run of another process keeps writers of these names waiting. */
  readonly isHeldElsewhere?: (db: Db, keys: readonly string[]) => Promise<boolean>;
  /** Throws if the caller may not put a table in these folders, given by their identities. */
  readonly requireMayClaim?: (name: TableName, folders: readonly string[]) => Promise<void>;
  /** Throws if the caller may not read what lies in these folders. */
  readonly requireMayBorrow?: (folders: readonly string[]) => Promise<void>;
}

export function catalogService(options: ServiceOptions): CatalogService {
  const files = new MetadataFiles(options.storage);
  return { ...options, files, locks: new KeyedLock(), riders: [] };
}

/** The same catalog, with one more record that commits together with its changes. */
export function withRider(service: CatalogService, rider: Rider): CatalogService {
  return { ...service, riders: [...service.riders, rider] };
}

/** One durable transaction. Any FirnError but COMMIT_STATE_UNKNOWN means that nothing changed. */
export async function transact<T>(service: CatalogService, work: (trx: Db) => Promise<T>) {
  try {
    return await service.db.transaction().execute(async (trx) => {
      for (const rider of service.riders) await rider(trx);
      return work(trx);
    });
  } catch (cause) {
    if (cause instanceof FirnError) throw cause;
    const problem = `The state database failed during a commit: ${problemOf(cause)}`;
    throw new FirnError('COMMIT_STATE_UNKNOWN', problem, { cause });
  }
}

export interface Page {
  /** The last name of the page before. */
  readonly after?: string;
  readonly limit?: number;
}
