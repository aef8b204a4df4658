import { open, rename } from 'node:fs/promises';
import * as parquet from '../../format/parquet-edit.js';
import { FIXED_LEN_BYTE_ARRAY, toFixedLength } from '../../format/parquet-fixed.js';
import { columnsById } from '../../format/schema.js';
import { ThriftStruct } from '../../format/thrift.js';
import type { Field } from '../../format/types.js';
import { readFooterBytes } from '../parquet-files.js';

const { ELEMENT, FILE, GROUP } = parquet;

/** Rewrites a staged file so that its `fixed(n)` columns are that. The others are copied undecoded. */
export async function retypeFixedColumns(path: string, fields: readonly Field[]): Promise<void> {
  const footer = ThriftStruct.read(readFooterBytes(path).footer).struct;
  const elements = footer.structs(FILE.schema);
  const leaves = elements
    .filter((element) => !element.integer(ELEMENT.children))
    .map((element) => {
      const column = columnsById({ fields }).get(element.integer(ELEMENT.id) ?? -1);
      if (column?.field.type.kind !== 'fixed') return undefined;
      const { length } = column.field.type;
      element
        .setInteger(ELEMENT.type, 'i32', FIXED_LEN_BYTE_ARRAY)
        .setInteger(ELEMENT.length, 'i32', length);
      return { length, repeated: column.repeated };
    });

  const [source, output] = [await open(path), await open(`${path}.fixed`, 'wx')];
  try {
    await output.writeFile(parquet.PARQUET_MAGIC);
    let position = parquet.PARQUET_MAGIC.length;
    const groups = footer.structs(FILE.groups);
    for (const group of groups) {
      const [groupStart, chunks] = [position, group.structs(GROUP.columns)];
      for (const [index, chunk] of chunks.entries()) {
        const column = parquet.columnOf(chunk);
        const { start, length } = parquet.extentOf(column);
        const { buffer } = await source.read(Buffer.allocUnsafe(length), 0, length, start);
        const leaf = leaves[index];
        const pages = leaf ? toFixedLength(column, buffer, start, leaf) : buffer;
        await output.writeFile(pages);
        parquet.moveChunk(chunk, column, position);
        position += pages.length;
      }
      parquet.placeGroup(group, chunks, groupStart, position);
    }
    await output.writeFile(
      parquet.encodeFooter(
        footer.setStructs(FILE.schema, elements).setStructs(FILE.groups, groups),
      ),
    );
  } finally {
    await Promise.all([source.close(), output.close()]);
  }
  await rename(`${path}.fixed`, path);
}
