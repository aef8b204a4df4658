import { FirnError, hasCode, problemOf } from '../../config/errors.js';
import type { TableMetadata } from '../format/table-metadata.js';
import { flagProperty } from '../format/table-properties.js';
import { isInside } from '../storage/location.js';
import type { DeleteFailure, Storage } from '../storage/storage.js';
import { ownFolders } from './write/file-names.js';

interface Located {
  readonly location: string;
}

function requireGcEnabled(table: TableMetadata, tableName: string): void {
  if (flagProperty(table, 'gc.enabled', true)) return;
  const problem = `Table ${tableName} has gc.enabled=${table.properties['gc.enabled']}`;
  throw new FirnError('DELETE_REFUSED', `${problem}, so its files may be another table's too`);
}

/** Some object stores list the key `a//b` as `a/b`, so either spelling protects both. */
function loosely(identity: string): string {
  const start = identity.indexOf('://') + '://'.length;
  if (!identity.includes('//', start)) return identity;
  return identity.slice(0, start) + identity.slice(start).replace(/\/{2,}/g, '/');
}

/** Undefined for a file outside the allowed locations, which is no file that Firn could delete. */
async function identityOf(storage: Storage, location: string): Promise<string | undefined> {
  try {
    return await storage.identify(location);
  } catch (cause) {
    if (hasCode(cause, 'LOCATION_NOT_ALLOWED')) return undefined;
    const problem = `Cannot tell which file the table means by ${location}: ${problemOf(cause)}`;
    throw new FirnError('DELETE_REFUSED', problem, { cause });
  }
}

async function identitiesOf(storage: Storage, files: readonly Located[]) {
  const known = await storage.identifyMany?.(files.map(({ location }) => location));
  const identities: (string | undefined)[] = [];
  for (const { location } of files)
    identities.push(known?.get(location) ?? (await identityOf(storage, location)));
  return identities;
}

/**
 * The one way in which a table's files are deleted. It compares files by identity, not spelling,
 * and never deletes one that is needed or that lies outside the table's own folders.
 */
export class Deleter {
  private readonly needed = new Set<string>();

  private constructor(
    private readonly storage: Storage,
    /** The table's own folders, none inside another. The catalog lets no other table overlap them. */
    readonly folders: readonly string[],
    private readonly tableUuid: string,
    private readonly tableName: string,
  ) {}

  /** Throws DELETE_REFUSED on any doubt. */
  static async for(storage: Storage, table: TableMetadata, tableName: string): Promise<Deleter> {
    requireGcEnabled(table, tableName);
    return new Deleter(storage, await ownFolders(storage, table), table.tableUuid, tableName);
  }

  /** For the table as loaded again just before deleting. */
  requireSameTable(now: TableMetadata): void {
    requireGcEnabled(now, this.tableName);
    if (!this.tableUuid || now.tableUuid === this.tableUuid) return;
    throw new FirnError('DELETE_REFUSED', `${this.tableName} has become another table meanwhile`);
  }

  async protect(files: readonly Located[]): Promise<void> {
    for (const identity of await identitiesOf(this.storage, files)) {
      if (identity !== undefined) this.needed.add(loosely(identity));
    }
  }

  /** Whether a file from a listing, whose location is its identity, is protected. */
  needs({ location }: Located): boolean {
    return this.needed.has(loosely(location));
  }

  /** Splits files that are not protected into those it would delete and those that are not its own. */
  async select<File extends Located>(files: readonly File[]) {
    const own = new Map<string, File>();
    const foreign: File[] = [];
    const identities = await identitiesOf(this.storage, files);
    for (const [index, file] of files.entries()) {
      const identity = identities[index];
      if (identity !== undefined && this.needs({ location: identity })) continue;
      if (identity !== undefined && this.folders.some((folder) => isInside(identity, folder))) {
        own.set(identity, file);
      } else {
        foreign.push(file);
      }
    }
    return { own: [...own.values()], foreign };
  }

  /** `remove` is for a caller that sets the chosen files aside instead. */
  async delete<File extends Located>(
    files: readonly File[],
    remove = (chosen: readonly File[]) => this.storage.delete(chosen.map((file) => file.location)),
  ) {
    const { own, foreign } = await this.select(files);
    const failures: DeleteFailure[] = await remove(own);
    const failed = new Set(failures.map(({ location }) => location));
    return { deleted: own.filter(({ location }) => !failed.has(location)), foreign, failures };
  }
}
