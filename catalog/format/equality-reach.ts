import type { ContentFile } from './content-file.js';
import { columnInAnySchema, type TableMetadata } from './table-metadata.js';
import { isPrimitive } from './types.js';
import { columnRange, hadOtherType, rangesMayMeet, type ValueRange } from './value-ranges.js';

/**
 * Returns a test that is false only where the metrics of an equality delete file and of a data
 * file show that they share no key (spec, "Scan Planning").
 */
export function keysMayMeet(table: TableMetadata) {
  const rangeOf = (file: ContentFile, fieldId: number): ValueRange | undefined => {
    const column = columnInAnySchema(table, fieldId);
    if (!column || column.repeated || !isPrimitive(column.field.type)) return undefined;
    // A rollback brings back files from before a replacement.
    if (hadOtherType(table.schemas, fieldId, column.field.type)) return undefined;
    const range = columnRange(file, fieldId, column.field.type);
    // Writers differ on whether a null parent counts among a nested column's nulls.
    return column.path.length > 1 ? { ...range, mayHaveNull: true } : range;
  };
  // Each file is compared with many others, so its bounds are decoded once.
  const decoded = new WeakMap<ContentFile, Map<number, ValueRange | undefined>>();
  const remembered = (file: ContentFile, fieldId: number) => {
    const ranges = decoded.get(file) ?? new Map<number, ValueRange | undefined>();
    if (!ranges.has(fieldId)) decoded.set(file, ranges.set(fieldId, rangeOf(file, fieldId)));
    return ranges.get(fieldId);
  };
  return (deletes: ContentFile, data: ContentFile): boolean =>
    (deletes.equalityIds ?? []).every((fieldId) => {
      const deleted = remembered(deletes, fieldId);
      const stored = remembered(data, fieldId);
      return !deleted || !stored || rangesMayMeet(deleted, stored);
    });
}
