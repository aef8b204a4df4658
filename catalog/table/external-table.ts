import type { Predicate } from '../format/predicate.js';
import type { TableName } from '../format/table-name.js';
import type { Field } from '../format/types.js';
import { joinLocation } from '../storage/location.js';
import type { DataContext, OpenScan } from './scan/open-scan.js';

/** Data that Firn describes and does not own. It has no snapshots, and Iceberg clients do not see it. */

export interface ExternalPartition {
  /** Its folder below the table's; '' is the table's own. */
  readonly path: string;
  /** Set, in place of that, for one that is somewhere else. */
  readonly location?: string;
  /** One for each partition key, as its folder spells it. */
  readonly values: readonly (string | null)[];
  readonly files: number;
  readonly bytes: number;
}

/** A partition's files are listed when it is read. A new partition shows only after a crawl. */
export interface ExternalFiles {
  readonly kind: 'files';
  /** The identity of a folder, or of a single file. */
  readonly location: string;
  readonly format: string;
  readonly options: object;
  readonly pattern?: string;
  /** For CSV files that do not name their columns. */
  readonly names?: readonly string[];
  /** The formats of files that are not in the table's own, by their endings. */
  readonly formats?: Readonly<Record<string, string | undefined>>;
  /** How its files spell numbers and dates, as far as the crawl has seen. */
  readonly conventions?: object;
  /** Other files are not the table's. Without them, every file at any depth of a partition is. */
  readonly endings?: readonly string[];
  /** Patterns of files to pass over, which count from `root`. */
  readonly exclude: readonly string[];
  readonly root: string;
  /** The identity of the folder that an administrator has let partition projection read. */
  readonly projectionRoot?: string;
  readonly partitionKeys: readonly string[];
  /** The keys that the files do not hold themselves. Only these say which partitions a query skips. */
  readonly folderColumns: readonly string[];
  readonly partitions: readonly ExternalPartition[];
}

export interface ExternalDefinition {
  readonly source:
    | ExternalFiles
    | { readonly kind: 'connection'; readonly connection: string; readonly table: string };
  readonly classification: string;
  /** Partition keys included. */
  readonly fields: readonly Field[];
  /** '' for one that was described by hand. */
  readonly crawler: string;
  /** What else a client has said of it. Firn hands it back, and reads Hive's parameters in it. */
  readonly remarks?: object;
  /** Set while the crawler no longer finds its data. */
  readonly deprecated?: boolean;
}

export interface ExternalTable extends ExternalDefinition {
  readonly name: TableName;
}

export interface ExternalScan extends OpenScan {
  readonly filesScanned: number;
  readonly filesSkipped: number;
  readonly bytesScanned: number;
}

/** An external table as a query sees it. The readers of its formats lie above this layer. */
export interface ExternalSource {
  readonly table: ExternalTable;
  /** Columns that are not `used` may come as nulls. */
  open(context: DataContext, filter: Predicate, used?: readonly Field[]): Promise<ExternalScan>;
}

export const partitionLocation = (source: ExternalFiles, { path, location }: ExternalPartition) =>
  location ?? (path ? joinLocation(source.location, path) : source.location);

export const locationOf = ({ source }: Pick<ExternalDefinition, 'source'>) =>
  source.kind === 'files' ? source.location : `${source.connection}:${source.table}`;
