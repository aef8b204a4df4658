import { groupBy } from '../../config/collections.js';
import { followColumns } from '../format/column-properties.js';
import { currentSchema, type TableMetadata } from '../format/table-metadata.js';
import { type Field, mapChildren, type Type } from '../format/types.js';

/**
 * Iceberg tells `id` from `ID`, and DuckDB does not. In SQL each such column ends in its field id,
 * as `id_1` and `ID_2`. Neither keeps its bare name, which would silently stand for both.
 */

/** DuckDB ignores the case of ASCII letters only. */
export const foldCase = (name: string) => name.replace(/[A-Z]/g, (letter) => letter.toLowerCase());

/** `fields` itself where no name changes. */
function withDistinctNames(fields: readonly Field[]): readonly Field[] {
  const namesakes = groupBy(fields, ({ name }) => foldCase(name));
  const renamed = fields.map((field) => {
    let { name } = field;
    if (namesakes.get(foldCase(name))?.length !== 1) {
      while (namesakes.has(foldCase(name))) name += `_${field.id}`;
    }
    const type = withDistinctMembers(field.type);
    return name === field.name && type === field.type ? field : { ...field, name, type };
  });
  return renamed.every((field, index) => field === fields[index]) ? fields : renamed;
}

function withDistinctMembers(type: Type): Type {
  if (type.kind === 'struct') {
    const fields = withDistinctNames(type.fields);
    return fields === type.fields ? type : { ...type, fields };
  }
  let changed = false as boolean;
  const mapped = mapChildren(type, (child) => {
    const inner = withDistinctMembers(child.type);
    changed ||= inner !== child.type;
    return { ...child, type: inner };
  });
  return changed ? mapped : type;
}

/**
 * The table as SQL names its columns, to read and write rows with, and never to commit. Files are
 * matched by field id, so other engines read what is written under these names.
 */
export function withSqlNames(table: TableMetadata): TableMetadata {
  const own = currentSchema(table);
  const fields = withDistinctNames(own.fields);
  if (fields === own.fields) return table;
  const renamed = { ...own, fields };
  return {
    ...table,
    schemas: table.schemas.map((schema) => (schema === own ? renamed : schema)),
    properties: followColumns(table.properties, own, renamed),
  };
}

/** The current columns, as SQL names them. */
export const sqlFields = (table: TableMetadata) => withDistinctNames(currentSchema(table).fields);
