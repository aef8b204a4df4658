import { type FileHandle, open } from 'node:fs/promises';
import { sumOf } from '../../../config/collections.js';
import { FirnError, required } from '../../../config/errors.js';
import { decoding } from '../../format/decoding.js';
import * as parquet from '../../format/parquet-edit.js';
import { ThriftStruct } from '../../format/thrift.js';
import { readFooterBytes } from '../parquet-files.js';

const { CHUNK, FILE, GROUP } = parquet;

const COPY_BYTES = 4 * 1024 * 1024;

/** A local Parquet file whose footer can be edited. */
export interface ParquetInput {
  readonly path: string;
  /** What errors call it. */
  readonly location: string;
  readonly footer: ThriftStruct;
  /** Those that hold rows. */
  readonly groups: readonly ThriftStruct[];
}

export function openParquet(path: string, location = path): ParquetInput {
  return decoding('file', location, () => {
    const footer = ThriftStruct.read(readFooterBytes(path).footer).struct;
    const groups = footer.structs(FILE.groups).filter((group) => group.integer(GROUP.rows));
    return { path, location, footer, groups };
  });
}

/** Whether one footer can describe them all. Readers work around writers' faults by their names. */
export function areAlike(inputs: readonly ParquetInput[]): boolean {
  const traits = ({ footer }: ParquetInput) =>
    [FILE.schema, FILE.writer, FILE.orders].map((id) => footer.raw(id)?.toString('latin1')).join();
  return new Set(inputs.map(traits)).size === 1;
}

/** Appends bytes of other files to one. */
class Appender {
  position = parquet.PARQUET_MAGIC.length;
  private readonly buffer = Buffer.allocUnsafe(COPY_BYTES);

  constructor(private readonly output: FileHandle) {}

  async copy(source: FileHandle, location: string, from: number, length: number): Promise<void> {
    for (let done = 0; done < length;) {
      const wanted = Math.min(COPY_BYTES, length - done);
      const { bytesRead } = await source.read(this.buffer, 0, wanted, from + done);
      if (bytesRead === 0) throw new FirnError('CORRUPT_FILE', `${location} was cut short`);
      await this.output.writeFile(this.buffer.subarray(0, bytesRead));
      done += bytesRead;
    }
    this.position += length;
  }
}

/** Copies a row group's pages and then its bloom filters, and has `group` describe the copy. */
async function copyGroup(
  output: Appender,
  source: FileHandle,
  location: string,
  group: ThriftStruct,
  keepsFilter: (leaf: number) => boolean,
): Promise<void> {
  const chunks = group.structs(GROUP.columns).map((chunk) => {
    const column = parquet.columnOf(chunk);
    return { chunk, column, filter: parquet.bloomFilterOf(column), ...parquet.extentOf(column) };
  });
  const from = Math.min(...chunks.map(({ start }) => start));
  const to = Math.max(...chunks.map(({ start, length }) => start + length));
  const groupStart = output.position;
  await output.copy(source, location, from, to - from);
  for (const [leaf, { chunk, column, filter, start }] of chunks.entries()) {
    parquet.moveChunk(chunk, column, groupStart + start - from);
    if (!filter || !keepsFilter(leaf)) continue;
    chunk.setStruct(CHUNK.meta, parquet.placeBloomFilter(column, output.position, filter.length));
    await output.copy(source, location, filter.start, filter.length);
  }
  const moved = chunks.map(({ chunk }) => chunk);
  parquet.placeGroup(group, moved, groupStart, groupStart + to - from);
}

/** Puts the row groups of files that `areAlike`, undecoded, under one footer. It uses `inputs` up. */
export async function concatenate(
  inputs: readonly ParquetInput[],
  path: string,
  keepsFilter: (leaf: number) => boolean = () => true,
): Promise<void> {
  const file = await open(path, 'wx');
  try {
    await file.writeFile(parquet.PARQUET_MAGIC);
    const output = new Appender(file);
    for (const input of inputs) {
      const source = await open(input.path);
      try {
        for (const group of input.groups)
          await copyGroup(output, source, input.location, group, keepsFilter);
      } finally {
        await source.close();
      }
    }
    const groups = inputs.flatMap((input) => input.groups);
    const rowCount = sumOf(groups, (group) => group.integer(GROUP.rows) ?? 0);
    const { footer } = required(inputs[0], 'file to copy');
    footer.setStructs(FILE.groups, groups).setInteger(FILE.rows, 'i64', rowCount);
    await file.writeFile(parquet.encodeFooter(footer));
  } finally {
    await file.close();
  }
}
