import { engineType } from '../../catalog/engine/engine-types.js';
import type { Field } from '../../catalog/format/types.js';
import { FirnError } from '../../config/errors.js';
import { fieldOf } from '../frame/types.js';
import { named } from '../frame/values.js';
import { type FileRows, matchName, type ReadRequest } from './reader.js';
import type { Assumption } from './typing/readings.js';
import { changedAt, mergeSeen, type Path, type Places, seeColumns } from './typing/seen-columns.js';

/** For files that are read apart and make one table. They get the types that they would have together. */

/** It is stored as JSON. */
export interface FilesShape extends Places, Pick<FileRows, 'conventions' | 'firstLine'> {
  readonly fields: readonly Field[];
  /** Fields that are text for now, with the type that each convention would give them. */
  readonly undecided?: readonly Undecided[];
  readonly dialect?: string;
}

interface Undecided {
  readonly path: Path;
  readonly types: Partial<Record<Assumption, Field['type']>>;
}

const ORIGINS: Record<string, 'typed' | 'json' | undefined> = {
  parquet: 'typed',
  avro: 'typed',
  json: 'json',
};

/** All rows decide the types. A field of several types is text. */
export async function describeFiles(
  format: string,
  request: Omit<ReadRequest, 'options'>,
  read: (request: Omit<ReadRequest, 'options'>) => Promise<FileRows>,
  { mayBeUndecided = false } = {},
): Promise<FilesShape> {
  const { engine, files, declared = [] } = request;
  const undecided: Undecided[] = [];
  const keep: ReadRequest['undecided'] = (path, options) => {
    const types = options.map(({ assumes, type }) => [
      assumes,
      fieldOf({ name: '', type })[0]?.type,
    ]);
    undecided.push({ path, types: Object.fromEntries(types) as Undecided['types'] });
  };
  const rows = await read({ ...request, undecided: mayBeUndecided ? keep : undefined });
  const { columns, ...places } = await seeColumns(engine, rows.sql, ORIGINS[format] ?? 'cells');
  const fields = columns.map((column) => {
    const [field] = fieldOf(column);
    if (field) return named(declared, column.name) ?? field;
    const problem = `${files[0]?.name} has a column ${column.name} of the type ${column.type.toString()}`;
    throw new FirnError('UNSUPPORTED', problem);
  });
  const isOpen = ([top = '']: Path) => !named(declared, top);
  const open = Object.entries(places).map(([kind, paths]) => [kind, paths.filter(isOpen)]);
  const { conventions, firstLine, dialect } = rows;
  return {
    fields,
    ...(Object.fromEntries(open) as Places),
    undecided,
    conventions,
    firstLine,
    dialect,
  };
}

/** The type that a field in doubt has by what the files of its dialect show. */
export function decidedType({ types }: Undecided, shown: readonly Assumption[] = []) {
  const [only, ...others] = shown.flatMap((each) => types[each] ?? []);
  return others.length === 0 ? only : undefined;
}

/** For the flat columns of CSV or a sheet. */
export function renamed<Shape extends FilesShape>(shape: Shape, names: readonly string[]): Shape {
  const nameOf = (own = '') => names[shape.fields.findIndex(({ name }) => name === own)] ?? own;
  const moved = (path: readonly string[]) => [nameOf(path[0])];
  return {
    ...shape,
    fields: shape.fields.map((field) => ({ ...field, name: nameOf(field.name) })),
    blank: shape.blank?.map(moved),
    exact: shape.exact?.map(moved),
    undecided: shape.undecided?.map((each) => ({ ...each, path: moved(each.path) })),
  };
}

/** A header's name stands for an earlier file's column as it would in one read. */
export function withKnownNames<Shape extends FilesShape>(shapes: readonly Shape[]): Shape[] {
  const known: { name: string }[] = [];
  return shapes.map((shape) => {
    const { fields, firstLine } = shape;
    const free = known.filter(({ name }) => !named(fields, name));
    const names = fields.map(({ name }) => {
      const near = firstLine && !named(known, name) && matchName(free, name);
      return near ? (free.splice(free.indexOf(near), 1)[0]?.name ?? name) : name;
    });
    known.push(...names.filter((name) => !named(known, name)).map((name) => ({ name })));
    return firstLine ? renamed(shape, names) : shape;
  });
}

function seenOf(shape: FilesShape, conventions: FileRows['conventions']) {
  let columns: Parameters<typeof changedAt>[0] = shape.fields.map(({ name, type }) => ({
    name,
    type: engineType(type),
  }));
  for (const each of shape.undecided ?? []) {
    const type = decidedType(each, conventions?.[shape.dialect ?? '']);
    if (type) columns = changedAt(columns, [each.path], () => engineType(type));
  }
  return { ...shape, columns };
}

export function mergeShapes(
  shapes: readonly FilesShape[],
  conventions?: FileRows['conventions'],
): Field[] {
  const merged = mergeSeen(shapes.map((shape) => seenOf(shape, conventions))).flatMap(fieldOf);
  // The engine has one type for `binary` and `fixed`.
  const own = shapes.flatMap(({ fields }) => fields).filter(({ type }) => type.kind === 'fixed');
  return merged.map((field) => (field.type.kind === 'binary' && named(own, field.name)) || field);
}

/** Whether some field has values that only text can hold together. */
export function haveClash(shapes: readonly FilesShape[]): boolean {
  const merged = mergeSeen(
    shapes.map((shape) => seenOf(shape, undefined)),
    { choices: true },
  );
  return merged.some((column) => fieldOf(column).length === 0);
}
