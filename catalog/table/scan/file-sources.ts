import { rmSync, statSync } from 'node:fs';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { FirnError } from '../../../config/errors.js';
import type { Engine } from '../../engine/engine.js';
import { unreadable } from '../../format/decoding.js';
import type { ManifestEntry } from '../../format/manifest.js';
import { applyNameMapping, nameMappingOf } from '../../format/name-mapping.js';
import { storedLeaves } from '../../format/parquet-schema.js';
import { columnInAnySchema, type TableMetadata } from '../../format/table-metadata.js';
import type { Storage } from '../../storage/storage.js';
import { avroToParquet } from './avro-to-parquet.js';
import { type NanosecondLeaves, type ParquetSource, ParquetSources } from './parquet-sources.js';

/** Data and delete files as local Parquet, until `release`. */
export interface FileSources {
  /** By the location in the manifest. */
  readonly sources: ReadonlyMap<string, ParquetSource>;
  readonly release: () => void;
}

const FILES_PER_TURN = 200;

/** Throws unless Firn can read every one of these files. */
export function requireReadable(entries: Iterable<ManifestEntry>): void {
  for (const { file } of entries) {
    const vector = file.format === 'PUFFIN' && file.content === 'position-deletes';
    if (!vector && file.format !== 'PARQUET' && file.format !== 'AVRO') {
      throw new FirnError('UNSUPPORTED', `${file.format} files are not supported: ${file.path}`);
    }
    if (file.keyMetadata?.length) {
      throw new FirnError('UNSUPPORTED', `Encrypted files are not supported: ${file.path}`);
    }
  }
}

function nanosecondLeaves(table: TableMetadata): NanosecondLeaves {
  return (layout) => {
    const fields = applyNameMapping(layout.fields, nameMappingOf(table) ?? []);
    const typeOf = (id: number) => columnInAnySchema(table, id)?.field.type;
    return storedLeaves({ ...layout, fields })
      .filter(({ column }) => typeOf(column.field.id)?.kind === 'timestamp_ns')
      .map(({ node }) => node.column);
  };
}

export async function openSources(
  { storage, engine }: { storage: Storage; engine: Engine },
  table: TableMetadata,
  entries: readonly ManifestEntry[],
): Promise<FileSources> {
  const files = [...new Map(entries.map(({ file }) => [file.path, file])).values()];
  const local = await storage.localize(files.map(({ path }) => path));
  const parquet = new ParquetSources(engine, nanosecondLeaves(table));
  const sources = new Map<string, ParquetSource>();
  const converted: string[] = [];
  const release = () => {
    local.release();
    for (const path of converted.splice(0)) rmSync(path, { force: true });
  };
  try {
    for (const [index, { path: location, format }] of files.entries()) {
      if (index % FILES_PER_TURN === FILES_PER_TURN - 1) await nextTurn();
      engine.signal.throwIfAborted();
      const stored = local.paths[index] ?? location;
      const path = format === 'AVRO' ? await avroToParquet(engine, stored, location) : stored;
      const source = await parquet.open(path).catch((cause: unknown) => {
        engine.signal.throwIfAborted();
        throw unreadable('file', location, cause);
      });
      if (source.path !== stored) converted.push(source.path);
      const sizeBytes = path === stored ? source.sizeBytes : statSync(stored).size;
      sources.set(location, { ...source, sizeBytes });
    }
  } catch (error) {
    release();
    throw error;
  }
  return { sources, release };
}
