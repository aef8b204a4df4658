import { LRUCache } from 'lru-cache';
import type { ManifestFile } from '../format/manifest-list.js';
import type { ManifestEntry } from '../format/manifest.js';
import { partitionTypes, specById, type TableMetadata } from '../format/table-metadata.js';
import { typeText } from '../format/types.js';
import type { Storage } from '../storage/storage.js';
import { decodeLive, type Keeps, type Sifted } from './manifests.js';

/** A manifest's bytes, or its live entries. */
type Cached = Buffer | readonly ManifestEntry[];

const CACHE_BYTES = 256 * 1024 * 1024;
const caches = new WeakMap<Storage, LRUCache<string, Cached>>();

function estimateBytes(cached: Cached): number {
  if (Buffer.isBuffer(cached)) return 1 + cached.length;
  return 1 + cached.length * (1000 + 50 * [...(cached[0]?.file.valueCounts ?? [])].length);
}

async function placeInCache(given: Storage, table: TableMetadata, manifest: ManifestFile) {
  await given.guard?.check([manifest.path]);
  const storage = given.guard?.inner ?? given;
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
  const { cache, key } = await placeInCache(storage, table, manifest);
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
  const { cache, key } = await placeInCache(storage, table, manifest);
  if (cache.has(key)) return wholeEntries(storage, table, manifest, keeps);
  const bytes = await storage.read(manifest.path);
  const sifted = await decodeLive(bytes, table, manifest, keeps);
  cache.set(key, bytes);
  return sifted;
}
