import { open } from 'node:fs/promises';
import { mergeMetrics } from '../../catalog/format/column-stats.js';
import type { ContentFile } from '../../catalog/format/content-file.js';
import * as parquet from '../../catalog/format/parquet-edit.js';
import type { TableMetadata } from '../../catalog/format/table-metadata.js';
import { ThriftStruct } from '../../catalog/format/thrift.js';
import type { Storage } from '../../catalog/storage/storage.js';
import { decoding } from '../../catalog/format/decoding.js';
import { readFooterBytes } from '../../catalog/table/parquet-files.js';
import type { ScanTask } from '../../catalog/table/scan/plan-scan.js';
import { newDataLocation } from '../../catalog/table/write/file-names.js';
import { sumOf } from '../../config/collections.js';
import { FirnError } from '../../config/errors.js';
import type { Place } from './output-place.js';

const { CHUNK, COLUMN, FILE, GROUP } = parquet;

/** Smaller row groups slow scans down. docs/benchmarks.md has the measurement. */
export const MIN_GROUP_ROWS = 50_000;

const COPY_BYTES = 4 * 1024 * 1024;

interface Input {
  readonly file: ContentFile;
  readonly path: string;
  readonly footer: ThriftStruct;
  readonly groups: readonly ThriftStruct[];
}

/** What the manifest alone can tell. Format v3 rows need their ids written out. */
export function mayJoin(table: TableMetadata, tasks: readonly ScanTask[], place: Place): boolean {
  const plain = ({ file, deletes }: ScanTask) =>
    file.format === 'PARQUET' && deletes.length === 0 && file.specId === place.specId;
  const rows = sumOf(tasks, ({ file }) => file.recordCount);
  const large = tasks.length > 1 && rows / tasks.length >= MIN_GROUP_ROWS;
  return table.formatVersion < 3 && large && tasks.every(plain);
}

/** Readers work around writers' faults by the writer's name, so that must match too. */
function canJoin(inputs: readonly Input[]): boolean {
  const traits = ({ footer }: Input) =>
    [FILE.schema, FILE.writer, FILE.orders].map((id) => footer.raw(id)?.toString('latin1')).join();
  const groups = inputs.flatMap((input) => input.groups);
  const selfContained = (chunk: ThriftStruct) =>
    !chunk.raw(CHUNK.path) && chunk.struct(CHUNK.meta)?.raw(COLUMN.bloomFilter) === undefined;
  return (
    new Set(inputs.map(traits)).size === 1 &&
    sumOf(inputs, ({ file }) => file.recordCount) / groups.length >= MIN_GROUP_ROWS &&
    inputs.every(({ footer }) => !footer.raw(FILE.encryption)) &&
    groups.every((group) => group.structs(GROUP.columns).every(selfContained))
  );
}

/** Copies each row group's bytes, and returns the groups as the new footer must list them. */
async function copyGroups(inputs: readonly Input[], write: (bytes: Buffer) => Promise<void>) {
  const buffer = Buffer.allocUnsafe(COPY_BYTES);
  const placed: ThriftStruct[] = [];
  let position = parquet.PARQUET_MAGIC.length;
  for (const { file, path, groups } of inputs) {
    const source = await open(path);
    try {
      for (const group of groups) {
        const chunks = group.structs(GROUP.columns).map((chunk) => {
          const column = parquet.columnOf(chunk);
          return { chunk, column, ...parquet.extentOf(column) };
        });
        const from = Math.min(...chunks.map(({ start }) => start));
        const to = Math.max(...chunks.map(({ start, length }) => start + length));
        for (let at = from; at < to;) {
          const { bytesRead } = await source.read(buffer, 0, Math.min(COPY_BYTES, to - at), at);
          if (bytesRead === 0) throw new FirnError('CORRUPT_FILE', `${file.path} was cut short`);
          await write(buffer.subarray(0, bytesRead));
          at += bytesRead;
        }
        const moved = chunks.map(({ chunk, column, start }) =>
          parquet.moveChunk(chunk, column, position + start - from),
        );
        placed.push(parquet.placeGroup(group, moved, position, (position += to - from)));
      }
    } finally {
      await source.close();
    }
  }
  return placed;
}

async function writeJoined(inputs: readonly [Input, ...Input[]], path: string) {
  const output = await open(path, 'wx');
  try {
    await output.writeFile(parquet.PARQUET_MAGIC);
    const groups = await copyGroups(inputs, (bytes) => output.writeFile(bytes));
    const recordCount = sumOf(groups, (group) => group.integer(GROUP.rows) ?? 0);
    const footer = inputs[0].footer
      .setStructs(FILE.groups, groups)
      .setInteger(FILE.rows, 'i64', recordCount);
    await output.writeFile(parquet.encodeFooter(footer));
    const splitOffsets = groups.map((group) => group.integer(GROUP.offset) ?? 0);
    return { recordCount, splitOffsets, sizeBytes: (await output.stat()).size };
  } finally {
    await output.close();
  }
}

/** Puts the files' row groups, undecoded, under one footer. Undefined if the files do not allow it. */
export async function joinRowGroups(
  { storage, scratchPath }: { storage: Storage; scratchPath: string },
  table: TableMetadata,
  files: readonly ContentFile[],
  place: Place,
): Promise<ContentFile | undefined> {
  const local = await storage.localize(files.map(({ path }) => path));
  try {
    const [first, ...others] = files.map((file, index) =>
      decoding('file', file.path, (): Input => {
        const path = local.paths[index] ?? '';
        const footer = ThriftStruct.read(readFooterBytes(path).footer).struct;
        const groups = footer.structs(FILE.groups).filter((group) => group.integer(GROUP.rows));
        return { file, path, footer, groups };
      }),
    );
    if (!first || !canJoin([first, ...others])) return undefined;
    const written = await writeJoined([first, ...others], scratchPath);
    const path = newDataLocation(table, place, '.parquet');
    await storage.moveIn(scratchPath, path);
    return {
      content: 'data',
      path,
      format: 'PARQUET',
      ...place,
      ...written,
      ...mergeMetrics(table, files),
    };
  } finally {
    local.release();
  }
}
