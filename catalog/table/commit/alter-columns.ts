import { FirnError } from '../../../config/errors.js';
import { parseColumn, parseDefault, parseType } from '../../format/column-syntax.js';
import { requireColumn } from '../../format/partition-syntax.js';
import { type Column, findColumn, highestFieldId, renumberFields } from '../../format/schema.js';
import { currentSchema, type TableMetadata } from '../../format/table-metadata.js';
import { type Field, isPrimitive, mapChildren, type Type, typeText } from '../../format/types.js';

type ByColumn = Readonly<Record<string, string>>;

/** Columns are named by their dotted paths. The changes apply in the order listed here. */
export interface ColumnChanges {
  readonly dropColumns?: readonly string[];
  /** To the new name, without its parents. */
  readonly renameColumns?: ByColumn;
  /** Such as `address.zip string` or `n int not null default 0`. */
  readonly addColumns?: readonly string[];
  readonly promoteColumns?: ByColumn;
  readonly makeOptional?: readonly string[];
  /** What writers fill in from now on. */
  readonly setDefaults?: ByColumn;
  /** To the sibling that it is to follow, or to '' for the first place. */
  readonly moveColumns?: ByColumn;
}

const invalid = (problem: string) => new FirnError('INVALID_SCHEMA', problem);

/** Changes the members of the struct with this id, or without one the table's own columns. */
function editMembers(
  fields: readonly Field[],
  parentId: number | undefined,
  edit: (members: readonly Field[]) => Field[],
): Field[] {
  const visit = (field: Field): Field => {
    if (field.id !== parentId) return { ...field, type: mapChildren(field.type, visit) };
    if (field.type.kind !== 'struct')
      throw invalid(`${field.name} is not a struct, so its fields are fixed`);
    const members = edit(field.type.fields);
    if (members.length === 0) throw invalid(`${field.name} would have no field left`);
    return { ...field, type: { kind: 'struct', fields: members } };
  };
  return parentId === undefined ? edit(fields) : fields.map(visit);
}

/** A default keeps its value, which for a float is not that of its digits. */
export function promoted(field: Field, type: Type): Field {
  if (!isPrimitive(type)) {
    const remedy = 'name the member instead, such as tags.element';
    throw invalid(`Cannot promote ${field.name} to ${typeText(type)}: ${remedy}`);
  }
  const widened = (json: unknown) =>
    field.type.kind === 'float' && typeof json === 'number' ? Math.fround(json) : json;
  const { initialDefault, writeDefault } = field;
  return {
    ...field,
    type,
    initialDefault: widened(initialDefault),
    writeDefault: widened(writeDefault),
  };
}

/** Keys that differed could become equal, or a key's meaning change under its stored values. */
function requireOutsideKeys({ path, name }: Column): void {
  const isKey = (field: Field, index: number) =>
    path[index - 1]?.type.kind === 'map' && field.name === 'key';
  if (path.some(isKey)) throw invalid(`Cannot add or drop fields at ${name}: it is a map's key`);
}

/** The table's own array of fields if nothing changes. */
export function alterFields(table: TableMetadata, change: ColumnChanges): readonly Field[] {
  let { fields } = currentSchema(table);
  let lastId = table.lastColumnId;
  const among = (name: string, edit: (members: readonly Field[], own: Field) => Field[]) => {
    const { field, path } = requireColumn({ fields }, name);
    fields = editMembers(fields, path.at(-2)?.id, (members) => edit(members, field));
  };
  const replace = (name: string, edit: (field: Field) => Partial<Field>) => {
    const { id } = requireColumn({ fields }, name).field;
    const visit = (field: Field): Field =>
      field.id === id
        ? { ...field, ...edit(field) }
        : { ...field, type: mapChildren(field.type, visit) };
    fields = fields.map(visit);
  };

  for (const name of change.dropColumns ?? []) {
    requireOutsideKeys(requireColumn({ fields }, name));
    among(name, (members, own) => members.filter(({ id }) => id !== own.id));
  }
  for (const [name, to] of Object.entries(change.renameColumns ?? {})) {
    among(name, (members, own) =>
      members.map((field) => (field.id === own.id ? { ...field, name: to } : field)),
    );
  }
  for (const text of change.addColumns ?? []) {
    const column = parseColumn(text);
    const dot = column.name.lastIndexOf('.');
    const parent = dot < 0 ? undefined : findColumn({ fields }, column.name.slice(0, dot));
    if (parent) requireOutsideKeys(parent);
    if (column.required && column.writeDefault === undefined) {
      throw invalid(
        `The new column ${column.name} cannot be required without a default for the old rows`,
      );
    }
    const name = parent ? column.name.slice(dot + 1) : column.name;
    const added = renumberFields(
      [{ ...column, name, initialDefault: column.writeDefault }],
      lastId,
    );
    lastId = highestFieldId(added);
    fields = editMembers(fields, parent?.field.id, (members) => [...members, ...added.fields]);
  }
  for (const [name, type] of Object.entries(change.promoteColumns ?? {}))
    replace(name, (field) => promoted(field, parseType(type)));
  for (const name of change.makeOptional ?? []) replace(name, () => ({ required: false }));
  for (const [name, text] of Object.entries(change.setDefaults ?? {})) {
    replace(name, ({ type }) => ({ writeDefault: parseDefault(type, text) }));
  }
  for (const [name, after] of Object.entries(change.moveColumns ?? {})) {
    among(name, (members, own) => {
      const others = members.filter(({ id }) => id !== own.id);
      const index = others.findIndex((field) => field.name === after);
      if (after !== '' && index < 0) throw invalid(`${name} has no sibling ${after}`);
      return others.toSpliced(index + 1, 0, own);
    });
  }
  if (fields.length === 0) throw invalid('The table would have no column left');
  return fields;
}
