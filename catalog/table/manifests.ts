import pLimit from 'p-limit';
import { mapParallel, sumOf } from '../../config/collections.js';
import { FirnError } from '../../config/errors.js';
import { readAvro } from '../format/avro-container.js';
import type { FileOutline } from '../format/content-file.js';
import { decoding } from '../format/decoding.js';
import { decodeManifestList, type ManifestFile } from '../format/manifest-list.js';
import { decodeManifest, type ManifestEntry, manifestSpecId } from '../format/manifest.js';
import type { Snapshot } from '../format/snapshot.js';
import type { TableMetadata } from '../format/table-metadata.js';
import type { Storage } from '../storage/storage.js';

export const PARALLEL_READS = 16;

export async function readManifestList(storage: Storage, snapshot: Snapshot) {
  const { manifestList, manifests = [] } = snapshot;
  if (snapshot.keyId !== undefined) {
    throw new FirnError('UNSUPPORTED', `Snapshot ${snapshot.snapshotId} is encrypted`);
  }
  if (manifestList !== undefined) {
    const bytes = await storage.read(manifestList);
    return decoding('manifest list', manifestList, () => decodeManifestList(bytes, snapshot));
  }
  return mapParallel(manifests, PARALLEL_READS, async (path): Promise<ManifestFile> => {
    const bytes = await storage.read(path);
    return {
      path,
      sizeBytes: bytes.length,
      specId: decoding('manifest', path, () => manifestSpecId(bytes)),
      content: 'data',
      sequenceNumber: 0n,
      minSequenceNumber: 0n,
      addedSnapshotId: snapshot.snapshotId,
    };
  });
}

/** An Avro file cut between two blocks still parses; only its list can tell. */
export function requireComplete({ counts }: ManifestFile, entries: ManifestEntry[], skipped = 0) {
  const live = skipped + sumOf(entries, ({ status }) => Number(status !== 'deleted'));
  const listed = counts ? counts.addedFiles + counts.existingFiles : 0;
  if (live >= listed) return entries;
  throw new Error(`it has ${live} of the ${listed} files that its list counts`);
}

export type Keeps = (file: FileOutline) => boolean;

/** The live entries that a test keeps, and how many it does not. */
export interface Sifted {
  readonly kept: ManifestEntry[];
  readonly skipped: number;
}

/** An inflated manifest is large, and one that waits long for its turn is costly to collect. */
const inTurn = pLimit(3);

export const decodeLive: typeof decodeNow = (...args) => inTurn(decodeNow, ...args);

async function decodeNow(
  bytes: Buffer,
  table: TableMetadata,
  manifest: ManifestFile,
  keeps?: Keeps,
): Promise<Sifted> {
  const avro = decoding('manifest', manifest.path, () => readAvro(bytes));
  // Damage is met again, and reported, in the decoding below.
  await avro.inflateAhead().catch(() => undefined);
  let skipped = 0;
  const counting: Keeps | undefined =
    keeps &&
    ((file) => {
      const kept = keeps(file);
      if (!kept) skipped++;
      return kept;
    });
  const entries = decoding('manifest', manifest.path, () =>
    requireComplete(manifest, decodeManifest(avro, manifest, table, counting), skipped),
  );
  return { kept: entries.filter(({ status }) => status !== 'deleted'), skipped };
}

/** The live entries of a manifest, read from storage now. */
export async function readManifest(storage: Storage, table: TableMetadata, manifest: ManifestFile) {
  return (await decodeLive(await storage.read(manifest.path), table, manifest)).kept;
}
