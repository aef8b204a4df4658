import { groupBy } from '../../../config/collections.js';
import { required } from '../../../config/errors.js';
import { whyUnsupported } from '../../engine/engine-types.js';
import { valueSql } from '../../engine/engine-values.js';
import type { ManifestEntry } from '../../format/manifest.js';
import { applyNameMapping, type NameMapping } from '../../format/name-mapping.js';
import { NO_ID } from '../../format/parquet-schema.js';
import { FILE_PATH, LAST_UPDATED, ROW_ID, ROW_POSITION } from '../../format/reserved-fields.js';
import { specById, type TableMetadata } from '../../format/table-metadata.js';
import { type Field, isPrimitive, type PrimitiveType } from '../../format/types.js';
import type { Value } from '../../format/values.js';
import { type ParquetSource, sourcesSql } from './parquet-sources.js';
import { failingColumn, projectField, type ProjectedFiles } from './projection.js';

export interface ScanFiles {
  readonly table: TableMetadata;
  /** By the location in the manifest. */
  readonly sources: ReadonlyMap<string, ParquetSource>;
}

/** An output column: a field read from the files, or a number that the caller gives each file. */
export type OutputColumn<Entry> = Readonly<
  { as: string; field: Field } | { as: string; perFile: (entry: Entry) => bigint | number }
>;

const LONG: PrimitiveType = { kind: 'long' };

/** The value for the file that a row comes from. */
function perFileSql(type: PrimitiveType, values: readonly (Value | null)[]): string {
  const texts = values.map((value) => valueSql(type, value));
  if (texts.every((text) => text === texts[0])) return texts[0] ?? 'NULL';
  return `[${texts.join(', ')}][file_index::BIGINT + 1]`;
}

function groupSql<Entry extends ManifestEntry>(
  { table, sources }: ScanFiles,
  entries: readonly [Entry, ...Entry[]],
  columns: readonly OutputColumn<Entry>[],
  mapping: NameMapping | undefined,
): string {
  const sourceOf = ({ file }: Entry) => required(sources.get(file.path), 'file source');
  const each = (type: PrimitiveType, of: (entry: Entry) => Value | null | undefined) =>
    perFileSql(
      type,
      entries.map((entry) => of(entry) ?? null),
    );
  const [first] = entries;
  const { layout } = sourceOf(first);
  const { from, columnSql } = sourcesSql(entries.map(sourceOf));
  const files: ProjectedFiles = {
    columnSql,
    location: first.file.path,
    fields: mapping ? applyNameMapping(layout, mapping) : layout,
    constantSql({ id, type }) {
      const index = specById(table, first.file.specId).fields.findIndex(
        ({ sourceId, transform }) => sourceId === id && transform.kind === 'identity',
      );
      if (index < 0 || !isPrimitive(type)) return undefined;
      return each(type, ({ file }) => file.partition[index]);
    },
  };

  const fieldSql = (field: Field): string => {
    if (field === FILE_PATH) return each({ kind: 'string' }, ({ file }) => file.path);
    if (field === ROW_POSITION) return 'file_row_number';
    const unsupported = whyUnsupported([field]);
    if (unsupported) return failingColumn('UNSUPPORTED', `${unsupported}, which Firn cannot read`);
    // In a file without ids, the partition's value comes before a column of the same name.
    const anonymous = layout.every(({ id }) => id === NO_ID);
    const stored = (anonymous && files.constantSql(field)) || projectField(files, field);
    if (field === ROW_ID) {
      return `coalesce(${stored}, ${each(LONG, ({ file }) => file.firstRowId)} + file_row_number)`;
    }
    if (field !== LAST_UPDATED) return stored;
    const inherited = ({ file, sequenceNumber }: Entry) =>
      file.firstRowId === undefined ? null : sequenceNumber;
    return `coalesce(${stored}, ${each(LONG, inherited)})`;
  };

  const selected = columns.map((column) => {
    if ('field' in column) return `${fieldSql(column.field)} AS ${column.as}`;
    return `${each(LONG, (entry) => BigInt(column.perFile(entry)))} AS ${column.as}`;
  });
  return `SELECT ${selected.join(', ')} FROM ${from}`;
}

/** All rows of some files, before deletes. Files of one layout and spec are read together. */
export function filesSql<Entry extends ManifestEntry>(
  files: ScanFiles,
  entries: readonly Entry[],
  columns: readonly OutputColumn<Entry>[],
  mapping: NameMapping | undefined,
): string {
  const byLayout = groupBy(entries, ({ file }) => files.sources.get(file.path)?.layout);
  return [...byLayout.values()]
    .flatMap((group) => [...groupBy(group, ({ file }) => file.specId).values()])
    .map((group) => groupSql(files, group, columns, mapping))
    .join('\nUNION ALL ');
}
