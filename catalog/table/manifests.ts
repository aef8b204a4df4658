import { LRUCache } from 'lru-cache';
import pLimit from 'p-limit';
import { mapParallel, sumOf } from '../../config/collections.js';
import { FirnError, problemOf } from '../../config/errors.js';
import { readAvro } from '../format/avro-container.js';
import type { FileOutline } from '../format/content-file.js';
import { decodeManifestList, type ManifestFile } from '../format/manifest-list.js';
import { decodeManifest, type ManifestEntry, manifestSpecId } from '../format/manifest.js';
import type { Snapshot } from '../format/snapshot.js';
import { partitionTypes, specById, type TableMetadata } from '../format/table-metadata.js';
import { typeText } from '../format/types.js';
import type { Storage } from '../storage/storage.js';

export const PARALLEL_READS = 16;

/** Runs a format decoder, and reports its failure as damage to the named file. */
export function decoding<T>(what: string, location: string, decode: () => T): T {
  try {
    return decode();
  } catch (cause) {
    const code = cause instanceof FirnError ? cause.code : 'CORRUPT_FILE';
    throw new FirnError(code, `Cannot read ${what} ${location}: ${problemOf(cause)}`, { cause });
  }
}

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

type Keeps = (file: FileOutline) => boolean;

/** The live entries that a test keeps, and how many it does not. */
interface Sifted {
  readonly kept: ManifestEntry[];
  readonly skipped: number;
}

/** An inflated manifest is large, and one that waits long for its turn is costly to collect. */
const inTurn = pLimit(3);

const decodeLive: typeof decodeNow = (...args) => inTurn(decodeNow, ...args);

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

/** A manifest's bytes, or its live entries. */
type Cached = Buffer | readonly ManifestEntry[];

const CACHE_BYTES = 256 * 1024 * 1024;
const caches = new WeakMap<Storage, LRUCache<string, Cached>>();

function estimateBytes(cached: Cached): number {
  if (Buffer.isBuffer(cached)) return 1 + cached.length;
  return 1 + cached.length * (1000 + 50 * [...(cached[0]?.file.valueCounts ?? [])].length);
}

function placeInCache(storage: Storage, table: TableMetadata, manifest: ManifestFile) {
  const cache =
    caches.get(storage) ?? new LRUCache({ maxSize: CACHE_BYTES, sizeCalculation: estimateBytes });
  caches.set(storage, cache);
  const { path, specId, sequenceNumber, addedSnapshotId, firstRowId } = manifest;
  const types = partitionTypes(table, specById(table, specId)).map(typeText);
  const key = [path, specId, sequenceNumber, addedSnapshotId, firstRowId, ...types].join('\0');
  return { cache, key };
}

/** As `readManifest`, but remembered: a manifest never changes. Nothing that deletes uses this. */
export async function cachedManifest(
  storage: Storage,
  table: TableMetadata,
  manifest: ManifestFile,
): Promise<readonly ManifestEntry[]> {
  const { cache, key } = placeInCache(storage, table, manifest);
  const cached = cache.get(key) ?? (await storage.read(manifest.path));
  if (!Buffer.isBuffer(cached)) return cached;
  const { kept } = await decodeLive(cached, table, manifest);
  cache.set(key, kept);
  return kept;
}

/** Those of `cachedManifest` that `keeps` picks. */
export async function wholeEntries(
  storage: Storage,
  table: TableMetadata,
  manifest: ManifestFile,
  keeps: Keeps,
): Promise<Sifted> {
  const entries = await cachedManifest(storage, table, manifest);
  const kept = entries.filter(({ file }) => keeps(file));
  return { kept, skipped: entries.length - kept.length };
}

/**
 * The entries that `keeps` picks, for reading their rows: a data file may lack its statistics.
 * Holding whole entries costs as much as decoding them, and a run's process may plan only once, so
 * a first reading remembers just the bytes.
 */
export async function entriesToRead(
  storage: Storage,
  table: TableMetadata,
  manifest: ManifestFile,
  keeps: Keeps,
): Promise<Sifted> {
  const { cache, key } = placeInCache(storage, table, manifest);
  if (cache.has(key)) return wholeEntries(storage, table, manifest, keeps);
  const bytes = await storage.read(manifest.path);
  const sifted = await decodeLive(bytes, table, manifest, keeps);
  cache.set(key, bytes);
  return sifted;
}
