import { randomUUID } from 'node:crypto';
import { groupBy, mapParallel, packBy, sumOf } from '../../../config/collections.js';
import { required } from '../../../config/errors.js';
import type { ContentFile } from '../../format/content-file.js';
import {
  type ManifestCounts,
  type ManifestFile,
  mayHaveLiveFiles,
} from '../../format/manifest-list.js';
import { encodeManifest, type ManifestEntry } from '../../format/manifest.js';
import { summarizePartitions } from '../../format/partition-values.js';
import type { Snapshot } from '../../format/snapshot.js';
import { partitionTypes, specById, type TableMetadata } from '../../format/table-metadata.js';
import { countProperty, flagProperty } from '../../format/table-properties.js';
import { cachedManifest } from '../manifest-cache.js';
import { PARALLEL_READS } from '../manifests.js';
import type { Attempt } from './step.js';

/** Roughly what an entry weighs once deflated, for cutting manifests near their target size. */
const entryBytes = ({ file }: ManifestEntry) => 40 + 8 * [...(file.valueCounts ?? [])].length;

const kindOf = (specId: number, isData: boolean) => `${specId} ${isData}`;

export const manifestTargetBytes = (table: TableMetadata) =>
  countProperty(table, 'commit.manifest.target-size-bytes', 8 * 1024 * 1024);

export function countEntries(entries: readonly ManifestEntry[]): ManifestCounts {
  const byStatus = groupBy(entries, ({ status }) => status);
  const files = (status: ManifestEntry['status']) => byStatus.get(status)?.length ?? 0;
  // Spark gives imported Avro files a count of -1, which must not shrink the range of row ids.
  const rows = (status: ManifestEntry['status']) =>
    sumOf(byStatus.get(status) ?? [], ({ file }) => Math.max(0, file.recordCount));
  return {
    addedFiles: files('added'),
    existingFiles: files('existing'),
    deletedFiles: files('deleted'),
    addedRows: rows('added'),
    existingRows: rows('existing'),
    deletedRows: rows('deleted'),
  };
}

/** Builds the manifests of one new snapshot. */
export class SnapshotManifests {
  private readonly targetBytes: number;

  constructor(
    private readonly attempt: Attempt,
    private readonly snapshot: Pick<Snapshot, 'snapshotId' | 'sequenceNumber'>,
  ) {
    this.targetBytes = manifestTargetBytes(attempt.table);
  }

  /** A manifest's live entries as a later one lists them, with their own ids and numbers. */
  async existingEntries(manifest: ManifestFile): Promise<ManifestEntry[]> {
    const entries = await cachedManifest(this.attempt.storage, this.attempt.table, manifest);
    return entries.map((entry) => ({ ...entry, status: 'existing' }));
  }

  /** Keeps the order of `entries` within each spec and kind of file. */
  async write(entries: readonly ManifestEntry[]): Promise<ManifestFile[]> {
    const kinds = groupBy(entries, ({ file }) => kindOf(file.specId, file.content === 'data'));
    const packs = [...kinds.values()].flatMap((kind) => packBy(kind, this.targetBytes, entryBytes));
    return mapParallel(packs, PARALLEL_READS, (pack) => this.writeOne(pack));
  }

  /** The parent's manifests without the files that `removes` picks, and those files. */
  async carry(manifests: readonly ManifestFile[], removes?: (file: ContentFile) => boolean) {
    const kept: ManifestFile[] = [];
    const changed: ManifestEntry[] = [];
    const live = manifests.filter(mayHaveLiveFiles);
    // A list must count each manifest's files, so one from format v1 that does not is rewritten.
    const contents = await mapParallel(live, PARALLEL_READS, async (manifest) =>
      removes || !manifest.counts ? this.existingEntries(manifest) : [],
    );
    for (const [index, manifest] of live.entries()) {
      const entries = contents[index] ?? [];
      if (manifest.counts && !entries.some(({ file }) => removes?.(file))) {
        kept.push(manifest);
        continue;
      }
      const { snapshotId } = this.snapshot;
      for (const entry of entries) {
        changed.push(removes?.(entry.file) ? { ...entry, status: 'deleted', snapshotId } : entry);
      }
    }
    const removed = changed.filter(({ status }) => status === 'deleted').map(({ file }) => file);
    return { rewritten: await this.write(changed), kept, removed };
  }

  /** Joins small manifests once there are many, so that planning does not slow with every commit. */
  async merge(manifests: readonly ManifestFile[]): Promise<ManifestFile[]> {
    const { table } = this.attempt;
    if (!flagProperty(table, 'commit.manifest-merge.enabled', true)) return [...manifests];
    const minCount = countProperty(table, 'commit.manifest.min-count-to-merge', 100);
    const small = manifests.filter(({ sizeBytes }) => sizeBytes < this.targetBytes / 2);
    const kinds = groupBy(small, ({ specId, content }) => kindOf(specId, content === 'data'));
    const crowded = [...kinds.values()].filter((kind) => kind.length >= Math.max(2, minCount));
    const merging = new Set(crowded.flat());
    const entries = await mapParallel([...merging], PARALLEL_READS, (m) => this.existingEntries(m));
    return [...(await this.write(entries.flat())), ...manifests.filter((m) => !merging.has(m))];
  }

  private async writeOne(entries: readonly ManifestEntry[]): Promise<ManifestFile> {
    const { table } = this.attempt;
    const { specId, content } = required(entries[0], 'manifest entry').file;
    const bytes = encodeManifest(table, entries);
    const path = await this.attempt.writeMetadataFile(`${randomUUID()}-m0.avro`, bytes);
    const live = entries.filter(({ status }) => status !== 'deleted');
    const { snapshotId, sequenceNumber } = this.snapshot;
    return {
      path,
      sizeBytes: bytes.length,
      specId,
      content: content === 'data' ? 'data' : 'deletes',
      sequenceNumber,
      minSequenceNumber: live.reduce(
        (least, entry) => (entry.sequenceNumber < least ? entry.sequenceNumber : least),
        sequenceNumber,
      ),
      addedSnapshotId: snapshotId,
      counts: countEntries(entries),
      partitions: summarizePartitions(
        partitionTypes(table, specById(table, specId)),
        entries.map(({ file }) => file.partition),
      ),
    };
  }
}
