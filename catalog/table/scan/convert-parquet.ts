import { open } from 'node:fs/promises';
import { required } from '../../../config/errors.js';
import * as parquet from '../../format/parquet-edit.js';
import { restateSchema } from '../../format/parquet-legacy.js';
import { restatePages } from '../../format/parquet-pages.js';
import { leafColumnsOf, parseSchemaTree } from '../../format/parquet-tree.js';
import { ThriftStruct } from '../../format/thrift.js';

const { FILE, GROUP } = parquet;

export interface Conversion {
  readonly path: string;
  readonly footer: Buffer;
  /** The leaves whose pages DuckDB cannot decode. */
  readonly undecodable: ReadonlySet<number>;
  /** The INT96 leaves that must keep their nanoseconds. */
  readonly nanos: ReadonlySet<number>;
}

/**
 * Copies a Parquet file to `target` in a form that DuckDB reads, with the same rows in the same
 * order. It holds one column chunk at a time, and decodes only those that need it.
 */
export async function convertParquet(conversion: Conversion, target: string, signal: AbortSignal) {
  const { undecodable, nanos } = conversion;
  const footer = ThriftStruct.read(conversion.footer).struct;
  const { root } = parseSchemaTree(conversion.footer);
  const leaves = leafColumnsOf(root);
  const groups = footer.structs(FILE.groups);
  const source = await open(conversion.path);
  const output = await open(target, 'wx').catch(async (error: unknown) => {
    await source.close();
    throw error;
  });
  try {
    const { size } = await source.stat();
    let position = 0;
    const write = async (bytes: Buffer) => {
      signal.throwIfAborted();
      await output.writeFile(bytes);
      position += bytes.length;
    };
    const copyChunk = async (chunk: ThriftStruct, index: number) => {
      const column = parquet.columnOf(chunk);
      const { start, length } = parquet.extentWithin(column, size);
      const { buffer: pages } = await source.read(Buffer.allocUnsafe(length), 0, length, start);
      const chunkStart = position;
      if (undecodable.has(index) || nanos.has(index)) {
        const leaf = required(leaves[index], 'leaf column');
        const restated = restatePages(column, { pages, start }, leaf, nanos.has(index));
        for (const page of restated) await write(page);
      } else {
        await write(pages);
      }
      parquet.moveChunk(chunk, column, chunkStart);
    };

    await write(parquet.PARQUET_MAGIC);
    for (const group of groups) {
      const groupStart = position;
      const chunks = group.structs(GROUP.columns);
      for (const [index, chunk] of chunks.entries()) await copyChunk(chunk, index);
      parquet.placeGroup(group, chunks, groupStart, position);
    }
    const schema = restateSchema(root, footer.structs(FILE.schema), nanos);
    footer.setStructs(FILE.schema, schema).setStructs(FILE.groups, groups);
    await write(parquet.encodeFooter(footer));
  } finally {
    await Promise.all([source.close(), output.close()]);
  }
}
