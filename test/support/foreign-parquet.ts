import { readFileSync, writeFileSync } from 'node:fs';
import * as arrow from 'apache-arrow';
import * as wasm from 'parquet-wasm/node';
import * as parquet from '../../catalog/format/parquet-edit.js';
import { ThriftStruct } from '../../catalog/format/thrift.js';
import { readFooterBytes } from '../../catalog/table/parquet-files.js';
import { required } from '../../config/errors.js';

/** Turns Parquet files into those of other writers: by Arrow's writer, or by editing footers. */

const { CHUNK, COLUMN, ELEMENT, FILE, GROUP } = parquet;

export const CODECS = [
  'UNCOMPRESSED',
  'SNAPPY',
  'GZIP',
  'BROTLI',
  'LZ4',
  'ZSTD',
  'LZ4_RAW',
] as const;

export type Encoding = keyof typeof wasm.Encoding;

export interface Encodings {
  /** `LZ4` has Hadoop's frames. */
  readonly codec?: (typeof CODECS)[number];
  readonly pageVersion?: 'V1' | 'V2';
  /** By column. The others get dictionaries. */
  readonly encodings?: Readonly<Record<string, Encoding>>;
  readonly groupRows?: number;
}

/** Has Arrow write a file again, with the same field ids and small pages. */
export function reencode(path: string, options: Encodings): void {
  const { codec = 'UNCOMPRESSED', pageVersion = 'V1', encodings = {}, groupRows = 4096 } = options;
  let builder = new wasm.WriterPropertiesBuilder()
    .setCompression(wasm.Compression[codec])
    .setWriterVersion(wasm.WriterVersion[pageVersion])
    .setMaxRowGroupSize(groupRows)
    .setWriteBatchSize(8)
    .setDataPageSizeLimit(64);
  for (const [column, encoding] of Object.entries(encodings)) {
    builder = builder
      .setColumnDictionaryEnabled(column, false)
      .setColumnEncoding(column, wasm.Encoding[encoding]);
  }
  writeFileSync(path, wasm.writeParquet(wasm.readParquet(readFileSync(path)), builder.build()));
}

export function editFooter(path: string, edit: (footer: ThriftStruct) => void): void {
  const { footer: bytes, sizeBytes } = readFooterBytes(path);
  const footer = ThriftStruct.read(bytes).struct;
  edit(footer);
  const pages = readFileSync(path).subarray(0, sizeBytes - bytes.length - 8);
  writeFileSync(path, Buffer.concat([pages, parquet.encodeFooter(footer)]));
}

/** `rows` are the first row of the chunk's group and the first after it. */
export function editColumn(
  path: string,
  leaf: number,
  edit: (column: ThriftStruct, rows: [number, number]) => void,
): void {
  editFooter(path, (footer) => {
    const groups = footer.structs(FILE.groups);
    let row = 0;
    for (const group of groups) {
      const chunks = group.structs(GROUP.columns);
      const chunk = required(chunks[leaf], 'chunk');
      const column = parquet.columnOf(chunk);
      edit(column, [row, (row += group.integer(GROUP.rows) ?? 0)]);
      chunk.setStruct(CHUNK.meta, column);
      group.setStructs(GROUP.columns, chunks);
    }
    footer.setStructs(FILE.groups, groups);
  });
}

/** `edit` gets the schema from the first element of this name on, and returns what replaces that. */
export function editSchema(
  path: string,
  name: string,
  edit: (
    ...elements: [ThriftStruct, ThriftStruct, ThriftStruct, ...ThriftStruct[]]
  ) => ThriftStruct[],
): void {
  editFooter(path, (footer) => {
    const elements = footer.structs(FILE.schema);
    const at = elements.findIndex((each) => each.raw(ELEMENT.name)?.toString('utf8', 1) === name);
    const edited = edit(...(elements.splice(at) as Parameters<typeof edit>));
    footer.setStructs(FILE.schema, [...elements, ...edited]);
  });
}

/** Gives a column only the deprecated bounds, in signed byte order, as parquet-mr 1.8 did. */
export function useSignedBounds(path: string, leaf: number, values: readonly (Buffer | null)[]) {
  const flipped = (bytes: Buffer) => bytes.map((byte) => byte ^ 0x80);
  editColumn(path, leaf, (column, rows) => {
    const sorted = values
      .slice(...rows)
      .filter((value) => value !== null)
      .sort((a, b) => Buffer.compare(flipped(a), flipped(b)));
    const [min, max] = [sorted[0], sorted.at(-1)];
    if (!min || !max) return;
    column.setStruct(COLUMN.statistics, ThriftStruct.empty().setBytes(1, max).setBytes(2, min));
  });
}

export const LEGACY_LISTS = ['array', 'tuple', 'bare'] as const;

/**
 * Restates a list of required structs, whose own names are `list` and `element`, in an older form.
 * A bare one must be required itself.
 */
export function useLegacyList(path: string, name: string, form: (typeof LEGACY_LISTS)[number]) {
  editSchema(path, name, (list, _, element, ...rest) => {
    element.setInteger(ELEMENT.repetition, 'i32', 2);
    if (form === 'bare') return [element.setText(ELEMENT.name, name), ...rest];
    return [
      list,
      element.setText(ELEMENT.name, form === 'array' ? form : `${name}_tuple`),
      ...rest,
    ];
  });
}

/** Marks a map's outer group MAP_KEY_VALUE. */
export function useLegacyMap(path: string, name: string): void {
  editSchema(path, name, (map, ...rest) => [
    map.remove(ELEMENT.logical).setInteger(ELEMENT.converted, 'i32', 2),
    ...rest,
  ]);
}

/** Writes a file whose one column, `at`, is of the type INT96. */
export function writeInt96(path: string, values: readonly (Buffer | null)[]): void {
  const table = new arrow.Table({
    at: arrow.vectorFromArray(values, new arrow.FixedSizeBinary(12)),
  });
  writeFileSync(
    path,
    wasm.writeParquet(wasm.Table.fromIPCStream(arrow.tableToIPC(table, 'stream'))),
  );
  const { int96 } = parquet.PHYSICAL;
  editSchema(path, 'at', (leaf) => [
    leaf.setInteger(ELEMENT.type, 'i32', int96).remove(ELEMENT.length),
  ]);
  editColumn(path, 0, (column) => column.setInteger(COLUMN.type, 'i32', int96));
}
