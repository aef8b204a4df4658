import { setImmediate as nextTurn } from 'node:timers/promises';
import { FirnError } from '../../../config/errors.js';
import type { Engine } from '../../engine/engine.js';
import type { ManifestEntry } from '../../format/manifest.js';
import { parseParquetLayout } from '../../format/parquet-schema.js';
import type { Field } from '../../format/types.js';
import { decoding } from '../../format/decoding.js';
import { readFooterBytes } from '../parquet-files.js';
import { avroToParquet } from './avro-to-parquet.js';

/** A data or delete file as local Parquet. */
export interface FileSource {
  readonly path: string;
  /** Sources with the same physical schema share this array. */
  readonly layout: readonly Field[];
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

/** `localPaths` holds the local copy of each entry's file. */
export async function openSources(
  engine: Engine,
  entries: readonly ManifestEntry[],
  localPaths: ReadonlyMap<string, string>,
): Promise<Map<string, FileSource>> {
  const layouts: { prefix: Buffer; fields: readonly Field[] }[] = [];
  const layoutOf = (footer: Buffer) => {
    const known = layouts.findLast(({ prefix }) =>
      prefix.equals(footer.subarray(0, prefix.length)),
    );
    if (known) return known.fields;
    const { layout, length } = parseParquetLayout(footer);
    layouts.push({ prefix: footer.subarray(0, length), fields: layout.fields });
    return layout.fields;
  };

  const sources = new Map<string, FileSource>();
  for (const { file } of entries) {
    if (sources.size % FILES_PER_TURN === FILES_PER_TURN - 1) await nextTurn();
    engine.signal.throwIfAborted();
    const local = localPaths.get(file.path) ?? file.path;
    const path = file.format === 'AVRO' ? await avroToParquet(engine, local, file.path) : local;
    const layout = decoding('file', file.path, () => layoutOf(readFooterBytes(path).footer));
    sources.set(file.path, { path, layout });
  }
  return sources;
}
