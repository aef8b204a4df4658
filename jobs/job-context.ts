import type { TableName } from '../catalog/format/table-name.js';
import type { TableReader } from '../catalog/table/catalog.js';
import type { ExternalTable } from '../catalog/table/external-table.js';
import type { BookmarkChange, BookmarkState } from './bookmarks/store.js';
import type { Bookmarks } from './bookmarks/bookmarks.js';
import type { Counter } from './bookmarks/counter-store.js';
import type { Export, RecordedExport } from './bookmarks/export-store.js';
import type { ConnectionTargets } from './connectors/connection-target.js';
import type { FindConnection } from './connectors/connections/connection.js';
import type { HeldReads } from './connectors/connections/held-reads.js';
import type { FileTargets } from './connectors/file-target.js';
import type { RunLog } from './frame/run-log.js';
import type { VerifiedReads } from './frame/verified-reads.js';
import type { TableWrites, WriteContext } from './table-writes.js';

/** What a job needs of the daemon besides its catalog. */
export interface JobHost {
  loadBookmarks(): Promise<BookmarkState>;
  loadCounters(): Promise<Counter[]>;
  /** Durable on return. */
  recordExport(files: Export): Promise<void>;
  forgetExport(id: string): Promise<void>;
  /** What runs of the job that can no longer commit have recorded and not forgotten. */
  abandonedExports(): Promise<RecordedExport[]>;
  /** Has the run's next commit make this change in the same transaction. */
  stageBookmarks(change: BookmarkChange): Promise<void>;
  /** A commit that changes no table. It has the three outcomes of any other. */
  commitAlone(): Promise<void>;
  /** Throws LOCATION_IN_USE if a folder, given by its identity, overlaps a table's. */
  requireNoTable(folder: string): Promise<void>;
  readonly findConnection: FindConnection;
  readonly findExternal: (name: TableName) => Promise<ExternalTable | undefined>;
}

/** What all the steps of one run share. */
export interface JobContext extends WriteContext {
  readonly writes: TableWrites;
  readonly files: FileTargets;
  readonly bookmarks: Bookmarks;
  readonly log: RunLog;
  readonly reads: VerifiedReads;
  readonly connections: ConnectionTargets;
  readonly heldReads: HeldReads;
  readonly findConnection: FindConnection;
  /** The run's tables with its writes so far, and the catalog's external ones. */
  readonly tables: Required<TableReader>;
  /** Of the run or, in a stream, of the batch. */
  startedAtMs: number;
  /** Whether every step is run and timed by itself. */
  readonly profile: boolean;
}
