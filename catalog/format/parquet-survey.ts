import { FirnError } from '../../config/errors.js';
import {
  CHUNK,
  CODEC,
  COLUMN,
  ENCODING,
  FILE,
  GROUP,
  PHYSICAL,
  STATISTICS,
} from './parquet-edit.js';
import { CONVERTED, isUnsigned, type LeafColumn } from './parquet-tree.js';
import { ThriftReader } from './thrift.js';

/** What a footer says of how DuckDB will fare with its file. Columns count by their leaves. */
export interface FooterSurvey {
  readonly rowCount: number;
  /** Columns whose bounds or bloom filters would have DuckDB skip rows that match a filter. */
  readonly misleading: ReadonlySet<number>;
  /** Columns with a codec or an encoding that DuckDB lacks. */
  readonly undecodable: ReadonlySet<number>;
}

const isFloat = ({ element }: LeafColumn) =>
  element.field_1 === PHYSICAL.float || element.field_1 === PHYSICAL.double;

const isBytes = ({ element }: LeafColumn) =>
  element.field_1 === PHYSICAL.bytes || element.field_1 === PHYSICAL.fixed;

/**
 * DuckDB hashes the escaped text of a binary value, and only one spelling of 0 and of NaN. It
 * probes no nested column, decimal or UUID.
 */
function probesWrongly(leaf: LeafColumn): boolean {
  const { field_6: converted, field_10: logical } = leaf.element;
  const text = converted === CONVERTED.text || logical?.field_1 !== undefined;
  const unprobed =
    leaf.nested || converted === CONVERTED.decimal || logical?.field_5 || logical?.field_14;
  return !unprobed && (isFloat(leaf) || (isBytes(leaf) && !text));
}

function isNan(bound: Buffer): boolean {
  if (bound.length === 4) return Number.isNaN(bound.readFloatLE());
  return bound.length === 8 && Number.isNaN(bound.readDoubleLE());
}

/**
 * The deprecated bounds compare bytes and integers as signed, an INT96 has no order, and a NaN
 * among the bounds voids them (parquet.thrift, Statistics and ColumnOrder). DuckDB uses all three.
 */
function boundsMislead(reader: ThriftReader, leaf: LeafColumn): boolean {
  const found = { old: 0, current: 0, nan: false };
  reader.members((id, type) => {
    if (id === STATISTICS.oldMax || id === STATISTICS.oldMin) found.old++;
    else if (id === STATISTICS.max || id === STATISTICS.min) found.current++;
    else return reader.skip(type);
    if (!isFloat(leaf)) reader.skip(type);
    else if (isNan(reader.binary())) found.nan = true;
  });
  if (leaf.element.field_1 === PHYSICAL.int96) return found.old + found.current > 0;
  return found.nan || (found.old > 0 && found.current < 2 && (isBytes(leaf) || isUnsigned(leaf)));
}

/** Every file of a scan passes through here, so it decodes nothing that it does not need. */
export function surveyFooter(footer: Buffer, leaves: readonly LeafColumn[]): FooterSurvey {
  const reader = new ThriftReader(footer);
  const misleading = new Set<number>();
  const undecodable = new Set<number>();
  let rowCount = 0;

  const readColumn = (leaf: LeafColumn) =>
    reader.members((id, type) => {
      if (id === COLUMN.encodings) {
        reader.items(() => {
          const split = reader.integer() === ENCODING.byteStreamSplit;
          if (split && !isFloat(leaf)) undecodable.add(leaf.column);
        });
      } else if (id === COLUMN.codec) {
        if (reader.integer() === CODEC.lz4) undecodable.add(leaf.column);
      } else if (id === COLUMN.statistics) {
        if (boundsMislead(reader, leaf)) misleading.add(leaf.column);
      } else {
        if (id === COLUMN.bloomFilter && probesWrongly(leaf)) misleading.add(leaf.column);
        reader.skip(type);
      }
    });
  const readChunk = (index: number) => {
    const leaf = leaves[index];
    if (!leaf) throw new Error('a row group has more columns than the schema');
    reader.members((id, type) => {
      if (id === CHUNK.encryption)
        throw new FirnError('UNSUPPORTED', `its column ${leaf.name} is encrypted`);
      return id === CHUNK.meta ? readColumn(leaf) : reader.skip(type);
    });
  };
  const readGroup = () =>
    reader.members((id, type) => {
      if (id === GROUP.columns) reader.items(readChunk);
      else if (id === GROUP.rows) rowCount += reader.integer();
      else reader.skip(type);
    });
  reader.members((id, type) => (id === FILE.groups ? reader.items(readGroup) : reader.skip(type)));
  return { rowCount, misleading, undecodable };
}
