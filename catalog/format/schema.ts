import { childrenOf, type Field, mapChildren, type Type } from './types.js';

export interface Schema {
  readonly schemaId: number;
  readonly fields: readonly Field[];
  readonly identifierFieldIds: readonly number[];
}

/** A field at any depth, with the way down to it. */
export interface Column {
  readonly field: Field;
  /** From the top-level field to `field` itself. */
  readonly path: readonly Field[];
  /** The names on `path`, joined by dots. */
  readonly name: string;
  /** Inside a list or a map, so a row may hold any number of values. */
  readonly repeated: boolean;
}

const indexes = new WeakMap<readonly Field[], ReadonlyMap<number, Column>>();

/** Every field at every depth, parents first. */
export function listColumns(fields: readonly Field[], parent?: Column): Column[] {
  return fields.flatMap((field) => {
    const column: Column = {
      field,
      path: [...(parent?.path ?? []), field],
      name: parent ? `${parent.name}.${field.name}` : field.name,
      repeated: parent !== undefined && (parent.repeated || parent.field.type.kind !== 'struct'),
    };
    return [column, ...listColumns(childrenOf(field.type), column)];
  });
}

export function columnsById({ fields }: Pick<Schema, 'fields'>): ReadonlyMap<number, Column> {
  let index = indexes.get(fields);
  if (!index) {
    index = new Map(listColumns(fields).map((column) => [column.field.id, column]));
    indexes.set(fields, index);
  }
  return index;
}

const nameIndexes = new WeakMap<readonly Field[], ReadonlyMap<string, Column>>();

/** A name without the `element` or `value` that stands before a struct's member. */
function shortName({ path }: Column): string {
  const isImplied = (field: Field, index: number) => {
    const parent = path[index - 1]?.type.kind;
    const isItem = parent === 'list' || (parent === 'map' && field.name === 'value');
    return isItem && field.type.kind === 'struct' && index < path.length - 1;
  };
  return path.flatMap((field, index) => (isImplied(field, index) ? [] : field.name)).join('.');
}

/** By the exact names that Iceberg Java knows: `items.element.price`, and also `items.price`. */
export function columnsByName({ fields }: Pick<Schema, 'fields'>): ReadonlyMap<string, Column> {
  let index = nameIndexes.get(fields);
  if (!index) {
    const columns = listColumns(fields);
    index = new Map([
      ...columns.map((column) => [shortName(column), column] as const),
      ...columns.map((column) => [column.name, column] as const),
    ]);
    nameIndexes.set(fields, index);
  }
  return index;
}

/** Finds a column by its dotted name; failing that, by its only match in another letter case. */
export function findColumn(schema: Pick<Schema, 'fields'>, name: string): Column | undefined {
  const columns = [...columnsById(schema).values()];
  const loose = columns.filter((column) => column.name.toLowerCase() === name.toLowerCase());
  return loose.length === 1 ? loose[0] : loose.find((column) => column.name === name);
}

/** One of some siblings by its name; failing that, by the same in another letter case. */
export function findField(fields: readonly Field[], name: string): Field | undefined {
  return (
    fields.find((field) => field.name === name) ??
    fields.find((field) => field.name.toLowerCase() === name.toLowerCase())
  );
}

export function highestFieldId(schema: Pick<Schema, 'fields'>): number {
  return [...columnsById(schema).keys()].reduce((a, b) => Math.max(a, b), 0);
}

/**
 * Numbers fields in the order Iceberg Java does: siblings first, then their children. Clients
 * rely on that order when they create a table. `idOf` maps old ids to new ones.
 */
export function renumberFields(fields: readonly Field[], lastId = 0) {
  const idOf = new Map<number, number>();
  const renumber = (field: Field): Field => {
    idOf.set(field.id, ++lastId);
    return { ...field, id: lastId };
  };
  const descend = (field: Field): Field => ({ ...field, type: renumberType(field.type) });
  const renumberType = (type: Type) => mapChildren(mapChildren(type, renumber), descend);
  return { fields: fields.map(renumber).map(descend), idOf };
}
