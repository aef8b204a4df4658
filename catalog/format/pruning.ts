import type { FileOutline } from './content-file.js';
import type { ManifestFile } from './manifest-list.js';
import { projectPredicate } from './partition-predicate.js';
import { ALWAYS, mapLeaves, type Predicate } from './predicate.js';
import type { Snapshot } from './snapshot.js';
import {
  columnInAnySchema,
  partitionTypes,
  specById,
  type TableMetadata,
} from './table-metadata.js';
import { isPrimitive, type PrimitiveType } from './types.js';
import {
  columnRange,
  hadOtherType,
  leafMayMatch,
  pointRange,
  summaryRange,
  type ValueRange,
} from './value-ranges.js';
import type { Value } from './values.js';

function mayMatch(predicate: Predicate, rangeOf: (id: number) => ValueRange | undefined): boolean {
  if ('children' in predicate) {
    const test = (child: Predicate) => mayMatch(child, rangeOf);
    return predicate.op === 'and' ? predicate.children.every(test) : predicate.children.some(test);
  }
  const range = rangeOf(predicate.fieldId);
  return range === undefined || leafMayMatch(predicate, range);
}

/** For rows that have one value in each of some columns. Undefined stands for any other column. */
export function valuesMayMatch(
  filter: Predicate,
  valueOf: (id: number) => Value | null | undefined,
) {
  return mayMatch(filter, (fieldId) => {
    const value = valueOf(fieldId);
    return value === undefined ? undefined : pointRange(value);
  });
}

/** Each test is false only when no row in the thing tested can match. */
export interface Pruner {
  keepsManifest(manifest: ManifestFile): boolean;
  readonly keepsFile: (file: FileOutline) => boolean;
}

/** A filter as a condition on the fields of one partition spec. */
interface Projection {
  readonly predicate: Predicate;
  readonly indexes: ReadonlyMap<number, number>;
  readonly types: readonly PrimitiveType[];
}

/**
 * `filter` has the types of `table`'s current schema; see `withSchema`. Files' metrics have those
 * of `snapshot`'s schema or narrower ones, and say nothing of a column that has been replaced since.
 */
export function prunerFor(table: TableMetadata, filter: Predicate, snapshot?: Snapshot): Pruner {
  const written = table.schemas.filter(
    ({ schemaId }) => snapshot && schemaId === (snapshot.schemaId ?? schemaId),
  );
  const columnTypes = new Map<number, PrimitiveType>();
  const predicate = mapLeaves(filter, (leaf) => {
    const column = columnInAnySchema(table, leaf.fieldId);
    if (!column || column.repeated || !isPrimitive(column.field.type)) return ALWAYS;
    if (hadOtherType(written, leaf.fieldId, column.field.type)) return ALWAYS;
    // Writers differ on whether a null parent counts among a nested column's nulls.
    if (leaf.op === 'is-null' && column.path.length > 1) return ALWAYS;
    columnTypes.set(leaf.fieldId, column.field.type);
    return leaf;
  });

  const projections = new Map<number, Projection>();
  const project = (specId: number): Projection => {
    const spec = specById(table, specId);
    const indexes = new Map(spec.fields.map(({ fieldId }, index) => [fieldId, index]));
    const types = partitionTypes(table, spec);
    const projection = { indexes, types, predicate: projectPredicate(predicate, table, spec) };
    projections.set(specId, projection);
    return projection;
  };
  const keeps = (
    specId: number,
    rangeAt: (index: number, type: PrimitiveType) => ValueRange | undefined,
  ) => {
    const projection = projections.get(specId) ?? project(specId);
    return mayMatch(projection.predicate, (fieldId) => {
      const index = projection.indexes.get(fieldId) ?? -1;
      const type = projection.types[index];
      return type && rangeAt(index, type);
    });
  };

  const keepsValues = (file: FileOutline) =>
    mayMatch(predicate, (fieldId) => {
      const type = columnTypes.get(fieldId);
      return type && columnRange(file, fieldId, type);
    });
  return {
    keepsManifest: ({ specId, partitions }) =>
      keeps(specId, (index, type) => partitions?.[index] && summaryRange(partitions[index], type)),
    keepsFile:
      predicate === ALWAYS
        ? () => true
        : (file) =>
            keeps(file.specId, (index) => pointRange(file.partition[index] ?? null)) &&
            // A delete file's column bounds are of the rows it removes, so only its partition counts.
            (file.content !== 'data' || keepsValues(file)),
  };
}
