import type { Metric } from './metric.js';
import { type Value, valueKey } from './values.js';

export type FileContent = 'data' | 'position-deletes' | 'equality-deletes';

/** In the order of the spec's fields. */
export type Partition = readonly (Value | null)[];

/** A missing metric proves nothing. */
export interface ColumnMetrics {
  readonly columnSizes?: Metric<number>;
  readonly valueCounts?: Metric<number>;
  readonly nullCounts?: Metric<number>;
  readonly nanCounts?: Metric<number>;
  readonly lowerBounds?: Metric<Uint8Array>;
  readonly upperBounds?: Metric<Uint8Array>;
}

/** A data file, a delete file, or one deletion vector inside a Puffin file. */
export interface ContentFile extends ColumnMetrics {
  readonly content: FileContent;
  readonly path: string;
  /** In upper case: PARQUET, AVRO, ORC or PUFFIN. */
  readonly format: string;
  readonly specId: number;
  readonly partition: Partition;
  readonly recordCount: number;
  readonly sizeBytes: number;
  readonly keyMetadata?: Uint8Array;
  readonly splitOffsets?: readonly number[];
  readonly equalityIds?: readonly number[];
  readonly sortOrderId?: number;
  readonly firstRowId?: bigint;
  readonly referencedDataFile?: string;
  readonly contentOffset?: number;
  readonly contentSizeBytes?: number;
}

/** What tells whether a file may hold rows that match a filter. */
export type FileOutline = Pick<ContentFile, 'content' | 'specId' | 'partition' | 'recordCount'> &
  ColumnMetrics;

export const isDeletionVector = (file: ContentFile) => file.format === 'PUFFIN';

/** Identifies a file within a snapshot. Deletion vectors may share one Puffin file. */
export function fileKey(file: ContentFile): string {
  return isDeletionVector(file) ? `${file.path}\0${file.contentOffset}` : file.path;
}

/** Equal partition values mean different things under different specs. */
export function partitionKey({ specId, partition }: Pick<ContentFile, 'specId' | 'partition'>) {
  return `${specId}/${partition.map(valueKey).join('/')}`;
}

/** The bytes that count towards a table's size. */
export const contentBytes = (file: ContentFile) => file.contentSizeBytes ?? file.sizeBytes;
