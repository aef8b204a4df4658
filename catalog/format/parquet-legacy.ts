import { required } from '../../config/errors.js';
import { ELEMENT, PHYSICAL } from './parquet-edit.js';
import {
  CONVERTED,
  hasOnlyKeys,
  isList,
  isMap,
  isRepeated,
  REPETITION,
  type SchemaNode,
  wrappedElement,
} from './parquet-tree.js';
import { ThriftStruct } from './thrift.js';

/** The older forms of a schema that DuckDB misreads, and today's forms for the same pages. */

/** LogicalType { TIMESTAMP { isAdjustedToUTC: false, unit: NANOS } }, encoded. */
const TIMESTAMP_NANOS = Buffer.from('8c121c3c00000000', 'hex');

/** DuckDB takes any repeated group of one member for a wrapper around that member. */
function isBareElement(node: SchemaNode, parent: SchemaNode): boolean {
  const wraps = isList(parent) && wrappedElement(parent) !== undefined;
  return isRepeated(node) && node.children.length === 1 && !wraps;
}

const isMislabelledMap = (node: SchemaNode) =>
  isMap(node) && node.element.field_6 === CONVERTED.mapKeyValue;

export function hasLegacyGroups(parent: SchemaNode): boolean {
  return parent.children.some(
    (node) =>
      isBareElement(node, parent) ||
      isMislabelledMap(node) ||
      hasOnlyKeys(node) ||
      hasLegacyGroups(node),
  );
}

const groupOfOne = (name: string, repetition: number) =>
  ThriftStruct.empty()
    .setInteger(ELEMENT.repetition, 'i32', repetition)
    .setText(ELEMENT.name, name)
    .setInteger(ELEMENT.children, 'i32', 1);

/**
 * A footer's schema `elements` with standard lists and maps. The groups that this adds are
 * required, so no level in a page changes. The leaves in `nanos` go from INT96 to nanoseconds.
 */
export function restateSchema(
  root: SchemaNode,
  elements: readonly ThriftStruct[],
  nanos: ReadonlySet<number>,
): ThriftStruct[] {
  const restate = (node: SchemaNode, parent?: SchemaNode): ThriftStruct[] => {
    const element = required(elements[node.index], 'schema element');
    if (isMislabelledMap(node)) element.setInteger(ELEMENT.converted, 'i32', CONVERTED.map);
    if (hasOnlyKeys(node))
      element.remove(ELEMENT.logical).setInteger(ELEMENT.converted, 'i32', CONVERTED.list);
    if (parent && hasOnlyKeys(parent))
      element.remove(ELEMENT.converted).setText(ELEMENT.name, 'list');
    if (node.children.length === 0 && nanos.has(node.column)) {
      element.setInteger(ELEMENT.type, 'i32', PHYSICAL.int64);
      element.setStruct(ELEMENT.logical, ThriftStruct.read(TIMESTAMP_NANOS).struct);
    }
    const own = [element, ...node.children.flatMap((child) => restate(child, node))];
    if (!parent || !isBareElement(node, parent)) return own;

    element.setInteger(ELEMENT.repetition, 'i32', REPETITION.required);
    const wrapped = [groupOfOne('list', REPETITION.repeated), ...own];
    if (isList(parent)) return wrapped;
    const list = groupOfOne(node.name, REPETITION.required);
    return [list.setInteger(ELEMENT.converted, 'i32', CONVERTED.list), ...wrapped];
  };
  return restate(root);
}
