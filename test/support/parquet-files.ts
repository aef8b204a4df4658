import { readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { type FileMetaData, parquetMetadata } from 'hyparquet';
import { readBloomFilter, sbbfContains } from 'hyparquet/src/bloom.js';
import { xxhash64 } from 'hyparquet/src/xxhash.js';
import type { ContentFile } from '../../catalog/format/content-file.js';
import { required } from '../../config/errors.js';
import type { TestWarehouse } from './warehouse.js';

export const dataFiles = async (warehouse: TestWarehouse) =>
  (await warehouse.plan()).tasks.map(({ file }) => file);

export async function onlyFile(warehouse: TestWarehouse): Promise<ContentFile> {
  const [file, ...others] = await dataFiles(warehouse);
  if (others.length > 0) throw new Error(`The table has ${others.length + 1} files`);
  return required(file, 'data file');
}

/** A data file as hyparquet reads it, which shares no code with the writer. */
export class StoredParquet {
  private readonly bytes: ArrayBuffer;
  readonly footer: FileMetaData;

  constructor({ path }: ContentFile) {
    this.bytes = Uint8Array.from(readFileSync(fileURLToPath(path))).buffer;
    this.footer = parquetMetadata(this.bytes);
  }

  get chunks() {
    return this.footer.row_groups.flatMap(({ columns }) =>
      columns.map(({ meta_data: chunk }) => {
        const found = required(chunk, 'column chunk');
        return { ...found, name: found.path_in_schema.join('.') };
      }),
    );
  }

  /** For each row group, whether its bloom filter admits a value with these plain bytes. */
  admits(column: string, value: Uint8Array): boolean[] {
    return this.chunks
      .filter(({ name }) => name === column)
      .map(({ bloom_filter_offset: start }) => {
        const offset = Number(required(start, `bloom filter of ${column}`));
        const filter = readBloomFilter({ view: new DataView(this.bytes), offset });
        return sbbfContains(required(filter, 'bloom filter').blocks, xxhash64(value));
      });
  }
}
