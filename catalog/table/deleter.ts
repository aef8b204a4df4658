import { FirnError, hasCode, problemOf } from '../../config/errors.js';
import { parseTableMetadata } from '../format/table-metadata-json.js';
import type { TableMetadata } from '../format/table-metadata.js';
import { flagProperty } from '../format/table-properties.js';
import { isInside } from '../storage/location.js';
import type { DeleteFailure, Storage } from '../storage/storage.js';
import { divergenceText, findHistories, type Histories } from './ownership/divergence.js';
import type { Owner, TableFile } from './ownership/ownership.js';
import { Reachability } from './reachability.js';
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

/** Throws unless this catalog owns the warehouse and holds the table's whole history. */
async function prove(owner: Owner): Promise<Histories> {
  const histories = await findHistories(owner);
  const { doubt } = histories.record;
  requireGcEnabled(histories.table.metadata, owner.name);
  const divergence = divergenceText(owner.name, histories);
  if (divergence)
    throw new FirnError('DELETE_REFUSED', `${divergence}; \`firn table reconcile\` shows both`);
  if (doubt) throw new FirnError('DELETE_REFUSED', doubt);
  return histories;
}

/**
 * The one way in which a table's files are deleted, and only on proof that they are its alone. It
 * compares files by identity, not spelling, and never deletes one that is needed, by this table or
 * a neighbour, or that lies outside the folders that the catalog has given to the table.
 */
export class Deleter {
  private readonly needed = new Set<string>();
  private readonly walked = new Set<string>();
  private readonly neighbourWalk: Reachability;

  private constructor(
    private readonly owner: Owner,
    private proof: Histories,
    /** The table's own folders, none inside another. */
    readonly folders: readonly string[],
  ) {
    this.neighbourWalk = new Reachability(owner.storage);
  }

  /** Throws DELETE_REFUSED on any doubt. */
  static async for(owner: Owner): Promise<Deleter> {
    const proof = await prove(owner);
    const given = proof.record.folders;
    const named = await ownFolders(owner.storage, proof.table.metadata);
    const folders = named.filter((folder) => given?.some((own) => isInside(folder, own)) ?? true);
    return new Deleter(owner, proof, folders);
  }

  /** The metadata files of commits that have not landed, as of the last proof. */
  get unlanded(): readonly string[] {
    return this.proof.record.unlanded ?? [];
  }

  /** For just before deleting: planning takes time. Returns the table as it is now. */
  async proveAgain(): Promise<TableFile> {
    const proof = await prove(this.owner);
    const { tableUuid } = this.proof.table.metadata;
    if (tableUuid && proof.table.metadata.tableUuid !== tableUuid)
      throw new FirnError(
        'DELETE_REFUSED',
        `${this.owner.name} has become another table meanwhile`,
      );
    this.proof = proof;
    return proof.table;
  }

  async protect(files: readonly Located[]): Promise<void> {
    for (const identity of await identitiesOf(this.owner.storage, files)) {
      if (identity !== undefined) this.needed.add(loosely(identity));
    }
  }

  /** Protects what other tables need, in the folders of these identities. */
  async protectNeighbours(identities: readonly string[]): Promise<void> {
    const { storage } = this.owner;
    for (const { folder, metadataLocation } of this.proof.record.neighbours ?? []) {
      if (this.walked.has(metadataLocation)) continue;
      if (!identities.some((identity) => isInside(identity, folder))) continue;
      const metadata = parseTableMetadata(await storage.read(metadataLocation), metadataLocation);
      await this.protect(await this.neighbourWalk.ofTable({ metadata, metadataLocation }));
      this.walked.add(metadataLocation);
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
    const identities = await identitiesOf(this.owner.storage, files);
    await this.protectNeighbours(identities.filter((identity) => identity !== undefined));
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
    remove = (chosen: readonly File[]) =>
      this.owner.storage.delete(chosen.map((file) => file.location)),
  ) {
    const { own, foreign } = await this.select(files);
    const failures: DeleteFailure[] = await remove(own);
    const failed = new Set(failures.map(({ location }) => location));
    return { deleted: own.filter(({ location }) => !failed.has(location)), foreign, failures };
  }
}
