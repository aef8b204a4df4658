import { LRUCache } from 'lru-cache';
import type { TableMetadata } from '../format/table-metadata.js';
import { flagProperty } from '../format/table-properties.js';
import type { EntryRow } from '../store/schema.js';
import { Deleter } from '../table/deleter.js';
import { fileNameOf } from '../table/ownership/metadata-lines.js';
import type { MetadataFile } from './metadata-files.js';
import { ownerOfEntry } from './ownership.js';
import type { CatalogService } from './service.js';

/** A proof lists the metadata folder. A slow one serves this many times as long as it took. */
const REUSE_FACTOR = 20;
const SLOW_MS = 50;

const recent = new LRUCache<string, Deleter>({ max: 100 });

async function deleterFor(service: CatalogService, entry: EntryRow): Promise<Deleter> {
  const known = recent.get(entry.id);
  if (known) return known;
  const startMs = performance.now();
  const deleter = await Deleter.for(ownerOfEntry(service, entry));
  const tookMs = performance.now() - startMs;
  if (tookMs >= SLOW_MS) recent.set(entry.id, deleter, { ttl: Math.ceil(tookMs * REUSE_FACTOR) });
  return deleter;
}

/** Deletes the metadata files that a commit has pushed out of the log, if the table asks for that. */
export async function trimMetadataFiles(
  service: CatalogService,
  entry: EntryRow,
  before: TableMetadata,
  { metadata, metadataLocation }: MetadataFile,
): Promise<void> {
  if (!flagProperty(metadata, 'write.metadata.delete-after-commit.enabled', false)) return;
  if (!flagProperty(metadata, 'gc.enabled', true)) return;
  const kept = new Set(
    [metadataLocation, ...metadata.metadataLog.map((old) => old.metadataFile)].map(fileNameOf),
  );
  // A Glue client rolls back by naming a file of the old log, in any spelling.
  const left = before.metadataLog.filter(({ metadataFile }) => !kept.has(fileNameOf(metadataFile)));
  if (left.length === 0) return;
  const deleter = await deleterFor(service, entry);
  await deleter.delete(left.map(({ metadataFile }) => ({ location: metadataFile })));
}
