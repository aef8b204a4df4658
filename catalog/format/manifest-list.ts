import { avroCodec, type Decoded } from './avro-codec.js';
import { readAvro, writeAvro } from './avro-container.js';
import { manifestListSchema } from './manifest-schema.js';
import type { Snapshot } from './snapshot.js';
import type { FormatVersion } from './table-metadata.js';

export interface PartitionSummary {
  readonly containsNull: boolean;
  readonly containsNan?: boolean;
  readonly lowerBound?: Uint8Array;
  readonly upperBound?: Uint8Array;
}

/** Format v1 may leave these out; a manifest without them may hold anything. */
export interface ManifestCounts {
  readonly addedFiles: number;
  readonly existingFiles: number;
  readonly deletedFiles: number;
  readonly addedRows: number;
  readonly existingRows: number;
  readonly deletedRows: number;
}

export interface ManifestFile {
  readonly path: string;
  readonly sizeBytes: number;
  readonly specId: number;
  readonly content: 'data' | 'deletes';
  readonly sequenceNumber: bigint;
  readonly minSequenceNumber: bigint;
  readonly addedSnapshotId: bigint;
  readonly counts?: ManifestCounts;
  readonly partitions?: readonly PartitionSummary[];
  readonly keyMetadata?: Uint8Array;
  readonly firstRowId?: bigint;
}

type Row = Decoded<
  Omit<ManifestFile, 'content' | 'partitions'> &
    ManifestCounts & { content: number; partitions: Decoded<PartitionSummary>[] }
>;

const NAMES: Record<number, string> = {
  500: 'path',
  501: 'sizeBytes',
  502: 'specId',
  503: 'addedSnapshotId',
  504: 'addedFiles',
  505: 'existingFiles',
  506: 'deletedFiles',
  507: 'partitions',
  509: 'containsNull',
  510: 'lowerBound',
  511: 'upperBound',
  512: 'addedRows',
  513: 'existingRows',
  514: 'deletedRows',
  515: 'sequenceNumber',
  516: 'minSequenceNumber',
  517: 'content',
  518: 'containsNan',
  519: 'keyMetadata',
  520: 'firstRowId',
};

const codecFor = avroCodec({
  nameOf: ({ id, index }) => NAMES[id ?? -1] ?? `other${index}`,
  isSmall: (name) => /Bytes$|Files$|Rows$/.test(name),
});

const isCount = (count: unknown): count is number => typeof count === 'number' && count >= 0;

function countsOf(row: Row): ManifestCounts | undefined {
  const { addedFiles, existingFiles, deletedFiles, addedRows, existingRows, deletedRows } = row;
  const hasFiles = isCount(addedFiles) && isCount(existingFiles) && isCount(deletedFiles);
  const hasRows = isCount(addedRows) && isCount(existingRows) && isCount(deletedRows);
  if (!hasFiles || !hasRows) return undefined;
  return { addedFiles, existingFiles, deletedFiles, addedRows, existingRows, deletedRows };
}

export function decodeManifestList(bytes: Buffer, snapshot: Snapshot): ManifestFile[] {
  const file = readAvro(bytes);
  return Array.from(file.records<Row>(codecFor(file.schema)), (row) => {
    if (typeof row.path !== 'string' || typeof row.specId !== 'number') {
      throw new Error('an entry has no manifest path or spec id');
    }
    return {
      path: row.path,
      sizeBytes: row.sizeBytes ?? 0,
      specId: row.specId,
      content: row.content ? 'deletes' : 'data',
      sequenceNumber: row.sequenceNumber ?? 0n,
      minSequenceNumber: row.minSequenceNumber ?? 0n,
      addedSnapshotId: row.addedSnapshotId ?? snapshot.snapshotId,
      counts: countsOf(row),
      partitions: row.partitions?.map((summary) => ({
        containsNull: summary.containsNull ?? true,
        containsNan: summary.containsNan ?? undefined,
        lowerBound: summary.lowerBound ?? undefined,
        upperBound: summary.upperBound ?? undefined,
      })),
      keyMetadata: row.keyMetadata ?? undefined,
      firstRowId: row.firstRowId ?? undefined,
    };
  });
}

const NO_COUNTS = {
  addedFiles: null,
  existingFiles: null,
  deletedFiles: null,
  addedRows: null,
  existingRows: null,
  deletedRows: null,
};

/** From format v2 on, every manifest must come with its counts. */
export function encodeManifestList(
  version: FormatVersion,
  snapshot: Pick<Snapshot, 'snapshotId' | 'parentSnapshotId' | 'sequenceNumber' | 'firstRowId'>,
  manifests: readonly ManifestFile[],
): Buffer {
  const schema = manifestListSchema(version);
  const codec = codecFor(schema);
  const rows = manifests.map((manifest) =>
    codec.toBuffer({
      ...manifest,
      ...(manifest.counts ?? NO_COUNTS),
      content: manifest.content === 'data' ? 0 : 1,
      partitions:
        manifest.partitions?.map((summary) => ({
          containsNull: summary.containsNull,
          containsNan: summary.containsNan ?? null,
          lowerBound: summary.lowerBound ?? null,
          upperBound: summary.upperBound ?? null,
        })) ?? null,
      keyMetadata: manifest.keyMetadata ?? null,
      firstRowId: manifest.firstRowId ?? null,
    }),
  );
  const properties = {
    'snapshot-id': String(snapshot.snapshotId),
    'parent-snapshot-id': String(snapshot.parentSnapshotId ?? null),
    'format-version': String(version),
    ...(version > 1 && { 'sequence-number': String(snapshot.sequenceNumber) }),
    ...(version > 2 && { 'first-row-id': String(snapshot.firstRowId) }),
  };
  return writeAvro(schema, properties, rows);
}

export function mayHaveLiveFiles({ counts }: ManifestFile): boolean {
  return counts === undefined || counts.addedFiles + counts.existingFiles > 0;
}
