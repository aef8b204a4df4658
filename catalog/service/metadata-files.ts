import { existsSync } from 'node:fs';
import { gzipSync } from 'node:zlib';
import { LRUCache } from 'lru-cache';
import { FirnError, hasCode } from '../../config/errors.js';
import { parseTableMetadata, printTableMetadata } from '../format/table-metadata-json.js';
import type { TableMetadata } from '../format/table-metadata.js';
import { localPathOf } from '../storage/location.js';
import type { Storage } from '../storage/storage.js';
import { newMetadataLocation } from '../table/write/file-names.js';

/** A table's metadata with its JSON, which is most of every reply to a client. */
export interface MetadataFile {
  readonly metadataLocation: string;
  readonly metadata: TableMetadata;
  readonly json: Buffer;
}

const CACHED_JSON_BYTES = 64 * 1024 * 1024;

/** Metadata files never change, so one that was read or written is served from memory. */
export class MetadataFiles {
  private readonly cache = new LRUCache<string, MetadataFile>({
    maxSize: CACHED_JSON_BYTES,
    sizeCalculation: ({ json }) => json.length,
    ignoreFetchAbort: true,
    fetchMethod: async (metadataLocation) => {
      const bytes = await this.storage.read(metadataLocation);
      const metadata = parseTableMetadata(bytes, metadataLocation);
      return { metadataLocation, metadata, json: Buffer.from(printTableMetadata(metadata)) };
    },
  });

  constructor(private readonly storage: Storage) {}

  /** A table whose local file has gone is reported so at once, not only after a restart. */
  async read(location: string): Promise<MetadataFile> {
    const path = localPathOf(location);
    if (path !== undefined && !existsSync(path)) this.forget(location);
    try {
      return await this.cache.forceFetch(location);
    } catch (cause) {
      if (!hasCode(cause, 'FILE_NOT_FOUND')) throw cause;
      throw new FirnError(
        'FILE_NOT_FOUND',
        `Failed to open input stream for file: ${location}: it does not exist`,
      );
    }
  }

  /** Writes the file that follows `previous`, once `announce` knows its location. It is durable on return. */
  async write(
    metadata: TableMetadata,
    previous?: string,
    announce?: (location: string) => Promise<void>,
  ): Promise<MetadataFile> {
    const json = Buffer.from(printTableMetadata(metadata));
    const gzip = metadata.properties['write.metadata.compression-codec']?.toLowerCase() === 'gzip';
    const metadataLocation = newMetadataLocation(metadata, previous, gzip);
    await announce?.(metadataLocation);
    await this.storage.create(metadataLocation, gzip ? gzipSync(json) : json);
    const file = { metadataLocation, metadata, json };
    this.cache.set(metadataLocation, file);
    return file;
  }

  forget(location: string): void {
    this.cache.delete(location);
  }
}
