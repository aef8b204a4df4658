import { FirnError, required } from '../../config/errors.js';
import {
  CONVERTED,
  isList,
  isMap,
  isRepeated,
  parseSchemaTree,
  REPETITION,
  type SchemaElement,
  type SchemaNode,
  wrappedElement,
} from './parquet-tree.js';
import { listColumns } from './schema.js';
import {
  type Field,
  isPrimitive,
  parsePrimitiveType,
  type PrimitiveType,
  type Type,
} from './types.js';

/** The id of a field that its file gives none. */
export const NO_ID = -1;

/** A Parquet file's columns as Iceberg would describe them. */
export interface ParquetLayout {
  readonly fields: readonly Field[];
  /** For each primitive field in order, the node that stores it. */
  readonly leafNodes: readonly SchemaNode[];
  /** For each primitive field in order, its column, unless that stores another form of value. */
  readonly leafColumns: readonly (number | undefined)[];
}

const PHYSICAL_TYPES = ['boolean', 'int', 'long', '~timestamptz', 'float', 'double', 'binary'];

/** By converted type. A tilde marks a column whose stored values are not Iceberg's. */
const CONVERTED_TYPES: Record<number, string> = {
  0: 'string',
  4: 'string',
  6: 'date',
  7: '~time',
  8: 'time',
  9: '~timestamptz',
  10: 'timestamptz',
  13: '~long',
  14: '~decimal(20, 0)',
  19: 'string',
};

function leafTypeText(element: SchemaElement): string {
  const logical = element.field_10 ?? {};
  const time = logical.field_7 ?? logical.field_8;
  if (time) {
    const [millis, nanos] = [time.field_2?.field_1, time.field_2?.field_3];
    if (logical.field_7) return nanos ? 'nanosecond time' : millis ? '~time' : 'time';
    return `${millis ? '~' : ''}timestamp${time.field_1 ? 'tz' : ''}${nanos ? '_ns' : ''}`;
  }
  if (logical.field_5) return `decimal(${logical.field_5.field_2}, ${logical.field_5.field_1})`;
  if (element.field_6 === CONVERTED.decimal)
    return `decimal(${element.field_8}, ${element.field_7 ?? 0})`;
  if (element.field_6 === CONVERTED.interval) return 'interval';
  if (logical.field_1) return 'string';
  if (logical.field_6) return 'date';
  if (logical.field_11) return '~unknown';
  if (logical.field_14) return 'uuid';
  if (logical.field_15) return '~float';
  const plain = CONVERTED_TYPES[element.field_6 ?? -1] ?? PHYSICAL_TYPES[element.field_1 ?? -1];
  return plain ?? `fixed[${element.field_2}]`;
}

/**
 * Reads only the schema, which starts the footer. `length` is the bytes that took: another
 * footer that starts with the same ones has the same layout.
 */
export function parseParquetLayout(footer: Uint8Array): { layout: ParquetLayout; length: number } {
  const { root, length } = parseSchemaTree(footer);
  return { layout: layoutOf(root), length };
}

export function layoutOf(root: SchemaNode): ParquetLayout {
  const leafNodes: SchemaNode[] = [];
  const fields = root.children.map((node) => fieldOf(node, leafNodes));
  const leafColumns = leafNodes.map(({ element, children, column }) =>
    children.length > 0 || leafTypeText(element).startsWith('~') ? undefined : column,
  );
  return { fields, leafNodes, leafColumns };
}

/** Each of `fields` that is primitive, with the node that stores it. They may have gained ids. */
export function storedLeaves({ fields, leafNodes }: ParquetLayout) {
  return listColumns(fields)
    .filter(({ field }) => isPrimitive(field.type))
    .map((column, index) => ({ column, node: required(leafNodes[index], 'schema node') }));
}

function fieldOf(node: SchemaNode, leaves: SchemaNode[], name = node.name): Field {
  const { field_3: repetition, field_9: id = NO_ID } = node.element;
  const type = typeOf(node, leaves);
  if (!isRepeated(node)) return { id, name, required: repetition === REPETITION.required, type };
  const element = { id: NO_ID, name: 'element', required: true, type };
  return { id, name, required: true, type: { kind: 'list', element } };
}

function typeOf(node: SchemaNode, leaves: SchemaNode[]): Type {
  const [inner] = node.children;
  if (!inner || node.element.field_10?.field_16) {
    leaves.push(node);
    return inner ? { kind: 'variant' } : leafType(node);
  }
  if (isList(node)) {
    const wrapped = wrappedElement(node);
    if (wrapped) return { kind: 'list', element: fieldOf(wrapped, leaves, 'element') };
    const id = inner.element.field_9 ?? NO_ID;
    const type = typeOf(inner, leaves);
    return { kind: 'list', element: { id, name: 'element', required: true, type } };
  }
  const [first, second] = inner.children;
  if (isMap(node) && first && second) {
    const key = fieldOf(first, leaves, 'key');
    return { kind: 'map', key, value: fieldOf(second, leaves, 'value') };
  }
  return { kind: 'struct', fields: node.children.map((child) => fieldOf(child, leaves)) };
}

function leafType(node: SchemaNode): PrimitiveType {
  const text = leafTypeText(node.element);
  const type = parsePrimitiveType(text.replace('~', ''));
  if (!type) {
    throw new FirnError('UNSUPPORTED', `The Parquet column ${node.name} has the type ${text}`);
  }
  return type;
}
