import type { Predicate } from '../../../catalog/format/predicate.js';
import type { Field } from '../../../catalog/format/types.js';
import type { Row } from '../../frame/rows.js';

/** The interface through which Firn reaches a database or a stream. Users can implement it. */

export interface ConnectionSettings {
  /** Without a user, a password or parameters. */
  readonly url: string;
  readonly hosts: readonly { readonly host: string; readonly port?: number }[];
  /** What follows the hosts: most often a database. */
  readonly path: string;
  readonly user?: string;
  readonly password?: string;
  /** The url's parameters, the connection's options and its other secrets. */
  readonly options: Readonly<Record<string, string | undefined>>;
  /** Fires when the run is stopped. */
  readonly signal: AbortSignal;
}

export interface ConnectorColumn {
  readonly name: string;
  /** An Iceberg type. In a read, a bare `decimal` takes its digits from the values. */
  readonly type: string;
}

export interface ReadRequest {
  readonly table?: string;
  /** In the source's own language, as `where` is. */
  readonly query?: string;
  readonly where?: string;
  /** How many parts to read side by side, split by `hashField`. */
  readonly partitions: number;
  readonly hashField?: string;
  /** The most rows that are wanted, when only the columns are of interest. */
  readonly sample?: number;
  /** Set when only new rows are wanted. `after` is the last result's `position`. */
  readonly bookmark?: {
    readonly keys?: readonly string[];
    readonly order: 'asc' | 'desc';
    readonly after?: string;
  };
}

/** What a job will use of a read. The job applies the filter again, so a source may give more. */
export interface Selection {
  /** The columns that are wanted. */
  readonly fields: readonly Field[];
  /** It names columns by the ids of `fields`. */
  readonly filter: Predicate;
}

export interface ReadResult {
  /**
   * With them, a value is text as its type is written in JSON, a number, a `bigint`, a `Date` or
   * bytes. Without them, all the rows decide the columns.
   */
  readonly columns?: readonly ConnectorColumn[];
  /** Each gives its rows in batches. */
  readonly parts: readonly (AsyncIterable<readonly Row[]> | Iterable<readonly Row[]>)[];
  /** Where the next read is to go on. Without it, the bookmark stays where it is. */
  readonly position?: string;
  /**
   * In place of `parts`, for a result with `columns`. It can be called again until the client closes,
   * and always sees the same data. `isWhole` says that no row and no column was left out.
   */
  select?(selection?: Selection): Pick<ReadResult, 'parts'> & { readonly isWhole: boolean };
}

export interface WriteRequest {
  /** A table, a collection, a topic or a stream. */
  readonly table: string;
  readonly columns: readonly ConnectorColumn[];
  readonly mode?: 'append' | 'overwrite' | 'upsert';
  readonly key?: readonly string[];
  /** Whether to create what is missing. */
  readonly create: boolean;
  /** For MongoDB: the paths whose text is an object id. */
  readonly objectIds?: readonly string[];
  /** Whether the write must fail if a rollback would not undo it. */
  readonly exactlyOnce?: boolean;
  /** Rows as `collect` gives them: longs are `bigint`, and decimals, times and bytes are text. */
  readonly batches: AsyncIterable<readonly Row[]>;
}

export interface StreamRequest {
  readonly topics?: readonly string[];
  readonly topicPattern?: RegExp;
  /** For a first read: `earliest`, `latest`, or a time in milliseconds. */
  readonly start: 'earliest' | 'latest' | number;
  /** The last position of each partition. It is empty for a first read. */
  readonly positions: ReadonlyMap<string, string>;
  /** Call it when records have gone before they were read. It throws unless the job allows that. */
  readonly onDataLoss: (problem: string) => void;
}

export interface StreamRecord {
  /** As a position, it means that all up to this record has been read. */
  readonly offset: bigint | string;
  readonly key: Uint8Array | null;
  readonly value: Uint8Array | null;
  readonly timeMs: number;
}

export interface StreamChunk {
  readonly topic: string;
  readonly partition: string;
  readonly records: readonly StreamRecord[];
  /** Where the partition stands after them. `positions` has it under `TOPIC/PARTITION`. */
  readonly position: string;
}

export interface StreamPoll {
  /** A first read begins with a poll that has no records, and gives every partition's position. */
  readonly chunks: readonly StreamChunk[];
  /** Whether all has been read that the source held when the stream began. */
  readonly isCaughtUp: boolean;
}

/** One commit's writes through one connection. */
export interface BatchId {
  readonly id: string;
  /** The same for all batches of one job and connection. */
  readonly writer: string;
  /** It grows with each of the writer's batches that commits. */
  readonly number: number;
}

/** Where a target keeps batches until their rows are in its tables. */
export interface Journal {
  /** Durable and whole when it returns. */
  store(batch: BatchId, parts: AsyncIterable<string>): Promise<void>;
  /**
   * In the transaction of the writes that follow: marks the batch as written. Of all transactions
   * that get `true` for a batch, at most one commits.
   */
  take(batch: BatchId): Promise<boolean>;
  /** Of a batch that this transaction has taken. */
  parts(batch: BatchId): AsyncIterable<string>;
  /** After the writes: fails if their commit would be refused. */
  check(): Promise<void>;
  /** In a transaction of its own: removes the writer's batches up to this one's number. */
  clear(batch: BatchId): Promise<void>;
  /** The same for this batch alone, which will never be written. */
  discard(batch: BatchId): Promise<void>;
}

/** Implement what the source can do. A job that asks for more gets an error that says so. */
export interface ConnectorClient {
  /** The names that `read` takes as its table. Crawlers use it. */
  tables?(): Promise<readonly string[]>;
  read?(request: ReadRequest): Promise<ReadResult> | ReadResult;
  /** Called when the job commits, once for each of its writes. */
  write?(request: WriteRequest): Promise<void>;
  /** Follows the writes. If `close` comes without it, they should be undone. */
  commit?(): Promise<void>;
  /** With it and `commit`, a job can write `exactlyOnce`. */
  readonly journal?: Journal;
  /** It never ends, and a poll waits for a second at most. It is read only as fast as the job works. */
  stream?(request: StreamRequest): AsyncIterable<StreamPoll>;
  close?(): Promise<void> | void;
}

export interface Connector {
  /** Should fail if the source is down or refuses the password: that is a connection's test. */
  open(settings: ConnectionSettings): Promise<ConnectorClient> | ConnectorClient;
}

/** Gives a connector its types. A connector file's default export is what this returns. */
export function defineConnector(connector: Connector): Connector {
  return connector;
}
