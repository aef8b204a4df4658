import type { Engine } from '../../engine/engine.js';
import { readParquetSql } from '../../engine/sql-text.js';
import { PHYSICAL } from '../../format/parquet-edit.js';
import { hasLegacyGroups } from '../../format/parquet-legacy.js';
import { layoutOf, type ParquetLayout } from '../../format/parquet-schema.js';
import { surveyFooter } from '../../format/parquet-survey.js';
import { type LeafColumn, leafColumnsOf, parseSchemaTree } from '../../format/parquet-tree.js';
import type { Field } from '../../format/types.js';
import { readFooterBytes } from '../parquet-files.js';
import { convertParquet } from './convert-parquet.js';

/** Anyone's Parquet file, as a local one that DuckDB reads rightly through `sourcesSql`. */
export interface ParquetSource {
  readonly path: string;
  /** Sources with the same physical schema share this array. */
  readonly layout: readonly Field[];
  readonly leaves: readonly LeafColumn[];
  /** The rows that the file really holds, and its real size. A manifest may say otherwise. */
  readonly rowCount: number;
  readonly sizeBytes: number;
  /** The top-level columns, by position, on which DuckDB must not skip row groups. */
  readonly unprunable: readonly number[];
}

interface KnownSchema {
  /** Another footer that starts with these bytes has the same schema. */
  readonly prefix: Buffer;
  readonly fields: readonly Field[];
  readonly leaves: readonly LeafColumn[];
  readonly legacy: boolean;
  readonly nanos: ReadonlySet<number>;
}

/** Picks the leaves of a layout that are to be read with nanoseconds. */
export type NanosecondLeaves = (layout: ParquetLayout) => readonly number[];

/** Opens the files of one scan. Those that DuckDB cannot read are converted into scratch files. */
export class ParquetSources {
  private readonly schemas: KnownSchema[] = [];

  constructor(
    private readonly engine: Engine,
    private readonly nanosecondLeaves: NanosecondLeaves = () => [],
  ) {}

  /** Its errors do not name the file: the caller knows what the user calls it. */
  async open(path: string): Promise<ParquetSource> {
    const { footer, sizeBytes } = readFooterBytes(path);
    const schema = this.schemaOf(footer);
    const { rowCount, misleading, undecodable } = surveyFooter(footer, schema.leaves);
    const { fields: layout, leaves, legacy, nanos } = schema;
    const unprunable = [...misleading].flatMap((column) => leaves[column]?.top ?? []);
    const source = { path, layout, leaves, rowCount, sizeBytes, unprunable };
    if (!legacy && undecodable.size + nanos.size === 0) return source;

    const converted = `${this.engine.scratchPath('converted')}.parquet`;
    const conversion = { path, footer, undecodable, nanos };
    await convertParquet(conversion, converted, this.engine.signal);
    return { ...source, path: converted };
  }

  private schemaOf(footer: Buffer): KnownSchema {
    const known = this.schemas.findLast(({ prefix }) =>
      prefix.equals(footer.subarray(0, prefix.length)),
    );
    if (known) return known;
    const { root, length } = parseSchemaTree(footer);
    const layout = layoutOf(root);
    const leaves = leafColumnsOf(root);
    // DuckDB reads an INT96 in microseconds.
    const isInt96 = ({ element }: LeafColumn) => element.field_1 === PHYSICAL.int96;
    const wanted = leaves.some(isInt96) ? this.nanosecondLeaves(layout) : [];
    const nanos = leaves.filter((leaf) => isInt96(leaf) && wanted.includes(leaf.column));
    const schema = {
      prefix: footer.subarray(0, length),
      fields: layout.fields,
      leaves,
      legacy: hasLegacyGroups(root),
      nanos: new Set(nanos.map(({ column }) => column)),
    };
    this.schemas.push(schema);
    return schema;
  }
}

/**
 * A FROM clause for sources of one layout, and the SQL for each of their top-level columns.
 * Columns are renamed by position, so that no name in a file can clash with another or ours.
 */
export function sourcesSql(sources: readonly ParquetSource[]) {
  const aliases = (sources[0]?.layout ?? []).map((_, index) => `stored${index}`);
  const unprunable = new Set(sources.flatMap((source) => source.unprunable));
  return {
    from: `${readParquetSql(sources.map(({ path }) => path))} AS files(${aliases.join(', ')})`,
    // TRY changes no value, and DuckDB applies neither bounds nor bloom filters through it.
    columnSql: (index: number) =>
      unprunable.has(index) ? `TRY(stored${index})` : `stored${index}`,
  };
}
