import { PHYSICAL } from '../../format/parquet-edit.js';
import { isUnsigned, type SchemaNode } from '../../format/parquet-tree.js';
import type { FormatVersion } from '../../format/table-metadata.js';
import { canReadAs, type PrimitiveType, typeText } from '../../format/types.js';

/** What a Parquet column stores, in the words of an error. */
export function storedTypeText(node: SchemaNode, type: PrimitiveType): string {
  if (isUnsigned(node)) return 'an unsigned integer';
  return node.element.field_10?.field_15 ? 'a half float' : typeText(type);
}

/**
 * Whether other engines too read this Parquet column as `wanted`: it is that type's form in the
 * spec's appendix A, or a promotion that the format version allows. Firn alone reads more.
 */
export function isPortable(
  node: SchemaNode,
  stored: PrimitiveType,
  wanted: PrimitiveType,
  formatVersion: FormatVersion,
): boolean {
  if (!canReadAs(stored, wanted) || isUnsigned(node) || node.element.field_10?.field_15) {
    return false;
  }
  if (stored.kind === 'date' && wanted.kind !== 'date') return formatVersion >= 3;
  if (stored.kind === 'unknown') return true;
  const fixedLength = node.element.field_1 === PHYSICAL.fixed ? node.element.field_2 : undefined;
  switch (wanted.kind) {
    case 'string':
    case 'binary':
      return fixedLength === undefined;
    case 'uuid':
      return fixedLength === 16;
    case 'fixed':
      return fixedLength === wanted.length && stored.kind === 'fixed';
    default:
      return true;
  }
}
