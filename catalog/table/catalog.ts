import type { TableMetadata } from '../format/table-metadata.js';
import type { Namespace, TableName } from '../format/table-name.js';
import type { TableDefinition, TableRequirement, TableUpdate } from '../format/updates.js';
import type { ViewMetadata } from '../format/view-metadata.js';
import type { Storage } from '../storage/storage.js';
import type { ExternalSource } from './external-table.js';
import type { OwnershipRecord } from './ownership/record.js';

export interface Table {
  readonly name: TableName;
  readonly metadata: TableMetadata;
}

export interface LoadedTable extends Table {
  readonly metadataLocation: string;
}

export interface TableChange {
  readonly name: TableName;
  readonly requirements: readonly TableRequirement[];
  readonly updates: readonly TableUpdate[];
}

/** What the table layer needs of a catalog. Its adapters are the daemon's service and REST. */
export interface Catalog {
  /** Sees every commit acknowledged before the call. Throws TABLE_NOT_FOUND. */
  loadTable(name: TableName): Promise<LoadedTable>;

  /** Throws VIEW_NOT_FOUND. */
  loadView(name: TableName): Promise<ViewMetadata>;

  /** Creates the namespace, and its parents, where they are missing. */
  ensureNamespace(namespace: Namespace): Promise<void>;

  /**
   * The metadata a new table would have, with its final field ids and location. The table exists
   * only once a change with `assert-create` commits. Throws TABLE_EXISTS.
   */
  stageTable(name: TableName, definition: TableDefinition): Promise<TableMetadata>;

  /**
   * Applies all of the changes or none, durably. There are three outcomes:
   * - it returns: committed
   * - COMMIT_STATE_UNKNOWN, or anything but a FirnError: it may have committed, or may yet
   * - any other FirnError: rejected for good; after COMMIT_CONFLICT a rebuilt change may succeed
   */
  commit(changes: readonly TableChange[]): Promise<void>;

  /**
   * Has other writers of these tables wait, until the returned function is called or a time limit
   * passes. It only prevents lost races: a commit is checked the same with or without it.
   */
  hold?(names: readonly TableName[]): Promise<() => Promise<void>>;

  /** Without it, only the table's folders say who owns its files. */
  ownership?(name: TableName): Promise<OwnershipRecord>;
}

/** What a query needs of a catalog. */
export interface TableReader extends Pick<Catalog, 'loadView'> {
  loadTable(name: TableName): Promise<Table>;
  findExternal?(name: TableName): Promise<ExternalSource | undefined>;
}

/** A catalog and the storage its tables live in. */
export interface Warehouse {
  readonly catalog: Catalog;
  readonly storage: Storage;
}
