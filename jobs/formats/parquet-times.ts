import { open } from 'node:fs/promises';
import * as parquet from '../../catalog/format/parquet-edit.js';
import {
  INT96_BYTES,
  JULIAN_DAY_OF_1970,
  plainValuesOf,
} from '../../catalog/format/parquet-pages.js';
import { type LeafColumn, parseSchemaTree } from '../../catalog/format/parquet-tree.js';
import { ThriftStruct } from '../../catalog/format/thrift.js';
import { readFooterBytes } from '../../catalog/table/parquet-files.js';

/** The engine reads INT96 and instants in nanoseconds as microseconds. Only their pages show what that loses. */

export interface FineTimes {
  /** The INT96 leaves to read as nanoseconds. */
  readonly nanos: readonly number[];
  /** The names of the columns whose nanoseconds no type can keep. */
  readonly cut: readonly string[];
}

/** The days from 1970 that nanoseconds reach in 64 bits, and that microseconds do. */
const [NANOSECOND_DAYS, MICROSECOND_DAYS] = [106_750, 106_751_990];

const isInt96 = ({ element }: LeafColumn) => element.field_1 === parquet.PHYSICAL.int96;

const isInstantInNanos = ({ element }: LeafColumn) => {
  const timestamp = element.field_10?.field_8;
  return timestamp?.field_1 === true && timestamp.field_2?.field_3 !== undefined;
};

/** 2^32 leaves 296 when it is divided by 1,000. */
const hasNanos = (values: Buffer, at: number) =>
  (values.readInt32LE(at + 4) * 296 + values.readUInt32LE(at)) % 1000 !== 0;

function inspect(values: Buffer, leaf: LeafColumn) {
  const found = { hasNanos: false, isFar: false };
  const width = isInt96(leaf) ? INT96_BYTES : 8;
  for (let at = 0; at + width <= values.length; at += width) {
    found.hasNanos ||= hasNanos(values, at);
    if (width !== INT96_BYTES) continue;
    const julianDay = values.readInt32LE(at + 8);
    const days = Math.abs(julianDay - Number(JULIAN_DAY_OF_1970));
    // Spark lets the day of a very late time overflow.
    if (julianDay < 0 || days > MICROSECOND_DAYS)
      throw new Error(`its column ${leaf.name} has a time that no timestamp holds`);
    found.isFar ||= days > NANOSECOND_DAYS;
  }
  return found;
}

export async function findFineTimes(path: string, all: readonly LeafColumn[]): Promise<FineTimes> {
  const leaves = all.filter((leaf) => isInt96(leaf) || isInstantInNanos(leaf));
  const times = { nanos: [] as number[], cut: [] as string[] };
  if (leaves.length === 0) return times;
  const { footer, sizeBytes } = readFooterBytes(path);
  const { root } = parseSchemaTree(footer);
  const groups = ThriftStruct.read(footer).struct.structs(parquet.FILE.groups);
  const file = await open(path);
  try {
    for (const leaf of leaves) {
      const found: ReturnType<typeof inspect>[] = [];
      for (const chunk of groups.flatMap(
        (group) => group.structs(parquet.GROUP.columns)[leaf.column] ?? [],
      )) {
        const column = parquet.columnOf(chunk);
        const { start, length } = parquet.extentWithin(column, sizeBytes);
        const { buffer: pages } = await file.read(Buffer.allocUnsafe(length), 0, length, start);
        for (const values of plainValuesOf(column, pages, leaf))
          found.push(values ? inspect(values, leaf) : { hasNanos: true, isFar: false });
      }
      if (!found.some((each) => each.hasNanos)) continue;
      if (isInt96(leaf) && !found.some(({ isFar }) => isFar)) times.nanos.push(leaf.column);
      else times.cut.push(root.children[leaf.top]?.name ?? leaf.name);
    }
  } finally {
    await file.close();
  }
  return times;
}
