import { deserializeTCompactProtocol, readVarInt } from 'hyparquet/src/thrift.js';
import { asBuffer } from './values.js';

/** A Parquet file's schema as it is stored, and the format's rules for its lists and maps. */

type TimeType = { field_1?: boolean; field_2?: { field_1?: object; field_3?: object } };

/** Parquet's SchemaElement by Thrift field number. The library's own view loses precision. */
export interface SchemaElement {
  field_1?: number; // physical type
  field_2?: number; // length
  field_3?: number; // repetition
  field_4: Uint8Array; // name
  field_5?: number; // children
  field_6?: number; // converted type
  field_7?: number; // scale
  field_8?: number; // precision
  field_9?: number; // id
  field_10?: {
    field_1?: object; // string
    field_2?: object; // map
    field_3?: object; // list
    field_5?: { field_1: number; field_2: number }; // decimal
    field_6?: object; // date
    field_7?: TimeType;
    field_8?: TimeType;
    field_10?: { field_2?: boolean }; // integer, and whether it is signed
    field_11?: object; // always null
    field_14?: object; // uuid
    field_15?: object; // half float
    field_16?: object; // variant
  };
}

export interface SchemaNode {
  readonly element: SchemaElement;
  readonly name: string;
  readonly children: readonly SchemaNode[];
  /** Its place among the schema's elements. */
  readonly index: number;
  /** Its place among the leaves; for a group, that of its first leaf. */
  readonly column: number;
}

/** A node that has a chunk in each row group. */
export interface LeafColumn extends SchemaNode {
  /** The place of the top-level field that it belongs to. */
  readonly top: number;
  readonly nested: boolean;
  readonly maxDefinition: number;
  readonly maxRepetition: number;
}

export const REPETITION = { required: 0, optional: 1, repeated: 2 } as const;
export const CONVERTED = {
  text: 0,
  map: 1,
  mapKeyValue: 2,
  list: 3,
  decimal: 5,
  interval: 21,
} as const;
const UNSIGNED_TYPES = [11, 12, 13, 14];

export function thriftReader(bytes: Uint8Array) {
  return { view: new DataView(bytes.buffer, bytes.byteOffset, bytes.byteLength), offset: 0 };
}

/** Reads only the schema, which starts the footer. `length` is the bytes that took. */
export function parseSchemaTree(footer: Uint8Array): { root: SchemaNode; length: number } {
  const reader = thriftReader(footer);
  const next = () => reader.view.getUint8(reader.offset++);
  const versionHeader = next();
  readVarInt(reader);
  if (versionHeader !== 0x15 || next() !== 0x19) throw new Error('its footer has no schema');
  if (next() >> 4 === 15) readVarInt(reader);

  let elements = 0;
  let columns = 0;
  const readNode = (): SchemaNode => {
    const element = deserializeTCompactProtocol(reader) as unknown as SchemaElement;
    const index = elements++;
    const column = element.field_5 ? columns : columns++;
    const children: SchemaNode[] = [];
    while (children.length < (element.field_5 ?? 0)) children.push(readNode());
    return { element, name: asBuffer(element.field_4).toString(), children, index, column };
  };
  return { root: readNode(), length: reader.offset };
}

export const isRepeated = ({ element }: SchemaNode) => element.field_3 === REPETITION.repeated;

const isMarkedMap = ({ element }: SchemaNode) =>
  element.field_6 === CONVERTED.map ||
  element.field_6 === CONVERTED.mapKeyValue ||
  element.field_10?.field_2 !== undefined;

/** A map may leave out its values (LogicalTypes.md, "Maps"). It is then read as the list of its keys. */
export const hasOnlyKeys = (node: SchemaNode) =>
  isMarkedMap(node) && !isRepeated(node) && node.children[0]?.children.length === 1;

export const isList = (node: SchemaNode) =>
  node.element.field_10?.field_3 !== undefined ||
  node.element.field_6 === CONVERTED.list ||
  hasOnlyKeys(node);

export const isMap = (node: SchemaNode) =>
  isMarkedMap(node) && (node.children[0]?.children.length ?? 0) > 1;

/**
 * The element inside a list's repeated group. Undefined where that group is itself the element, as
 * older writers have it (LogicalTypes.md, "Backward-compatibility rules").
 */
export function wrappedElement({ name, children: [repeated] }: SchemaNode): SchemaNode | undefined {
  const [only, another] = repeated?.children ?? [];
  if (!repeated || !only || another || isRepeated(only)) return undefined;
  return ['array', `${name}_tuple`].includes(repeated.name) ? undefined : only;
}

export const isUnsigned = ({ element }: SchemaNode) =>
  element.field_10?.field_10?.field_2 === false || UNSIGNED_TYPES.includes(element.field_6 ?? -1);

export function leafColumnsOf(root: SchemaNode): LeafColumn[] {
  const below = (node: SchemaNode, top: number, parents: readonly SchemaNode[]): LeafColumn[] => {
    const path = [...parents, node];
    if (node.children.length > 0) return node.children.flatMap((child) => below(child, top, path));
    const maxDefinition = path.filter(({ element }) => element.field_3).length;
    const maxRepetition = path.filter(isRepeated).length;
    return [{ ...node, top, nested: parents.length > 0, maxDefinition, maxRepetition }];
  };
  return root.children.flatMap((node, top) => below(node, top, []));
}
