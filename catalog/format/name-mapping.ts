import { z } from 'zod';
import { firstRepeat } from '../../config/collections.js';
import { FirnError, problemOf } from '../../config/errors.js';
import { NO_ID } from './parquet-schema.js';
import type { TableMetadata } from './table-metadata.js';
import { childrenOf, type Field, mapChildren } from './types.js';
import { fromWire, int, wireObject } from './wire.js';

/** Gives ids, by name, to the columns of files that were written without any. */
export type NameMapping = readonly MappedField[];

interface MappedField {
  readonly fieldId?: number;
  readonly names: readonly string[];
  readonly fields?: NameMapping;
}

export const NAME_MAPPING_PROPERTY = 'schema.name-mapping.default';

/** The id of a column that the mapping leaves out. No table field has it. */
const UNMAPPED = -2;

const mappingShape: z.ZodType<NameMapping> = z.array(
  wireObject({
    fieldId: int.optional(),
    names: z.array(z.string()).default([]),
    fields: z.lazy(() => mappingShape).optional(),
  }),
);

export function nameMappingOf(table: TableMetadata): NameMapping | undefined {
  const text = table.properties[NAME_MAPPING_PROPERTY];
  if (text === undefined) return undefined;
  const what = `Table property ${NAME_MAPPING_PROPERTY}`;
  let json: unknown;
  try {
    json = JSON.parse(text);
  } catch (cause) {
    throw new FirnError('INVALID_METADATA', `${what} is not JSON: ${problemOf(cause)}`);
  }
  return fromWire(mappingShape, json, 'INVALID_METADATA', what);
}

const levelsOf = (mapping: NameMapping): NameMapping[] => [
  mapping,
  ...mapping.flatMap(({ fields }) => (fields ? levelsOf(fields) : [])),
];

/** Iceberg Java parses the mapping for every read, whether or not a file lacks ids. */
export function nameMappingFaults(table: TableMetadata): string[] {
  let levels: NameMapping[];
  try {
    levels = levelsOf(nameMappingOf(table) ?? []);
  } catch (error) {
    return [problemOf(error)];
  }
  const repeats = [
    firstRepeat(levels.flat().flatMap(({ fieldId }) => fieldId ?? [])),
    ...levels.map((level) => firstRepeat(level.flatMap(({ names }) => [...new Set(names)]))),
  ];
  return repeats.flatMap((field) =>
    field === undefined ? [] : `Table property ${NAME_MAPPING_PROPERTY} maps field ${field} twice`,
  );
}

/**
 * Maps each of `fields` by its name, and keeps all that `earlier` knew. A name stays with its first
 * field: given to another, it would move the values of the files that have it.
 */
export function mappingFor(fields: readonly Field[], earlier: NameMapping = []): NameMapping {
  const known = earlier.filter(({ fieldId }) => fieldId !== undefined);
  const taken = new Set(known.flatMap(({ names }) => names));
  const current = fields.map(({ id, name, type }) => {
    const before = known.find(({ fieldId }) => fieldId === id);
    const children = mappingFor(childrenOf(type), before?.fields);
    const nested = children.length > 0 ? { fields: children } : {};
    const names = [...(before?.names ?? []), ...(taken.has(name) ? [] : [name])];
    return { fieldId: id, names, ...nested };
  });
  return [...current, ...known.filter(({ fieldId }) => !fields.some(({ id }) => id === fieldId))];
}

export function printNameMapping(mapping: NameMapping): string {
  const toJson = ({ fieldId, names, fields }: MappedField): unknown => ({
    'field-id': fieldId,
    names,
    fields: fields?.map(toJson),
  });
  return JSON.stringify(mapping.map(toJson));
}

/** Fills in the ids that a file's fields lack. */
export function applyNameMapping(fields: readonly Field[], mapping: NameMapping): Field[] {
  const apply = (field: Field, level: NameMapping): Field => {
    const mapped = level.find(({ fieldId, names }) =>
      field.id === NO_ID ? names.includes(field.name) : fieldId === field.id,
    );
    const id = field.id === NO_ID ? (mapped?.fieldId ?? UNMAPPED) : field.id;
    const type = mapChildren(field.type, (child) => apply(child, mapped?.fields ?? []));
    return { ...field, id, type };
  };
  return fields.map((field) => apply(field, mapping));
}
