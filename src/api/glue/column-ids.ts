import type { Schema } from '../../../catalog/format/schema.js';
import { currentSchema, type TableMetadata } from '../../../catalog/format/table-metadata.js';
import { type Field, mapChildren } from '../../../catalog/format/types.js';
import type { TableUpdate } from '../../../catalog/format/updates.js';
import { FirnError } from '../../../config/errors.js';

function namesById({ fields }: Schema): Map<number, string> {
  const names = new Map<number, string>();
  const visit = (field: Field): Field => {
    names.set(field.id, field.name);
    mapChildren(field.type, visit);
    return field;
  };
  fields.forEach(visit);
  return names;
}

/**
 * Glue's clients number columns themselves, and data files keep a dropped column's values under its
 * id. So only that column, by its own name, may have the id again.
 */
export function requireUnusedIds(table: TableMetadata, updates: readonly TableUpdate[]): void {
  if (table.snapshots.size === 0) return;
  const earlier = table.schemas.map(namesById);
  const hasForgotten = table.schemas.some(({ schemaId }) => schemaId >= table.schemas.length);
  let current = namesById(currentSchema(table));
  let added = current;
  for (const update of updates) {
    if (update.action === 'set-current-schema') current = added;
    if (update.action !== 'add-schema') continue;
    added = namesById(update.schema);
    for (const [id, name] of added) {
      const former = earlier.flatMap((names) => names.get(id) ?? []);
      if (current.has(id) || id > table.lastColumnId || former.includes(name)) continue;
      if (former.length > 0 || hasForgotten)
        throw new FirnError(
          'INVALID_SCHEMA',
          `The new column ${name} has the Id ${id}, under which files may hold the values of ${former.at(-1) ?? 'a dropped column'}; give it an Id above ${table.lastColumnId}`,
        );
    }
  }
}
