import { FirnError } from '../../../config/errors.js';
import { highestFieldId, renumberFields } from '../../format/schema.js';
import { currentSchema, type TableMetadata } from '../../format/table-metadata.js';
import { childrenOf, type Field, mapChildren, type Type } from '../../format/types.js';
import { promoted } from './alter-columns.js';
import { schemaUpdates } from './alter-table.js';
import type { Step } from './step.js';

function widest(own: Type, wanted: Type): Type {
  const change = `${own.kind} ${wanted.kind}`;
  if (change === 'int long' || change === 'float double') return wanted;
  if (own.kind !== 'decimal' || wanted.kind !== 'decimal' || wanted.scale > own.scale) return own;
  const precision = Math.min(38, wanted.precision - wanted.scale + own.scale);
  return precision > own.precision ? { ...own, precision } : own;
}

/** The table's fields, with those of `incoming` that it lacks and with its types widened to theirs. */
function evolvedFields(table: TableMetadata, incoming: readonly Field[]): readonly Field[] {
  let lastId = table.lastColumnId;
  const isNamed = (name: string) => (field: Field) =>
    field.name.toLowerCase() === name.toLowerCase();
  const mergeType = (own: Type, wanted: Type): Type => {
    if (own.kind === 'struct' && wanted.kind === 'struct')
      return { ...own, fields: merge(own.fields, wanted.fields) };
    if (own.kind !== wanted.kind || childrenOf(own).length === 0) return widest(own, wanted);
    // A map's keys must stay as they are.
    return mapChildren(own, (child) => {
      const other = childrenOf(wanted).find(isNamed(child.name));
      return other && child.name !== 'key'
        ? { ...child, type: mergeType(child.type, other.type) }
        : child;
    });
  };
  const merge = (own: readonly Field[], wanted: readonly Field[]): Field[] => {
    const kept = own.map((field) => {
      const type = mergeType(field.type, wanted.find(isNamed(field.name))?.type ?? field.type);
      return type.kind === field.type.kind ? { ...field, type } : promoted(field, type);
    });
    const added = renumberFields(
      wanted.filter(({ name }) => !own.some(isNamed(name))),
      lastId,
    );
    lastId = Math.max(lastId, highestFieldId(added));
    return [...kept, ...added.fields];
  };
  return merge(currentSchema(table).fields, incoming);
}

const textOf = (fields: readonly Field[]) =>
  JSON.stringify(fields, (_, value: unknown) =>
    typeof value === 'bigint' ? String(value) : value,
  );

/**
 * Makes room for rows with the fields `incoming`; undefined if there is room. Files are written
 * with the new ids before the commit, so it fails if another writer has used those ids otherwise.
 */
export function evolveSchema(seen: TableMetadata, incoming: readonly Field[]): Step | undefined {
  const [before, fields] = [currentSchema(seen), evolvedFields(seen, incoming)];
  if (textOf(fields) === textOf(before.fields)) return undefined;
  return ({ table, tableName }) => {
    const now = textOf(currentSchema(table).fields);
    if (now === textOf(fields)) return [];
    if (now === textOf(before.fields) && table.lastColumnId === seen.lastColumnId)
      return schemaUpdates(table, { ...before, fields });
    throw new FirnError(
      'CONCURRENT_CHANGE',
      `Another writer changed the schema of ${tableName} while this one was extending it`,
    );
  };
}
