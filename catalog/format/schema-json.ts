import { z } from 'zod';
import { RawJson, stringifyJson } from './json.js';
import type { Schema } from './schema.js';
import {
  type Field,
  isFloating,
  isPrimitive,
  parsePrimitiveType,
  type PrimitiveType,
  type Type,
  typeText,
} from './types.js';
import { parseValueText, valueText, valueToJson } from './value-text.js';
import type { Value } from './values.js';
import { int, isJsonObject, oneOf, wireObject } from './wire.js';

const typeShape: z.ZodType<Type> = oneOf<Type>((json) => {
  if (typeof json === 'string') {
    const type = parsePrimitiveType(json);
    return type ? z.unknown().transform(() => type) : `unknown type "${json}"`;
  }
  const kind = isJsonObject(json) ? json.type : undefined;
  if (kind === 'struct') return structShape;
  if (kind === 'list') return listShape;
  return kind === 'map' ? mapShape : 'expected a type name, or a struct, list or map';
});

const fieldShape = wireObject({
  id: int,
  name: z.string(),
  required: z.boolean(),
  type: typeShape,
  doc: z.string().optional(),
  initialDefault: z.unknown().optional(),
  writeDefault: z.unknown().optional(),
});

const structShape = wireObject({ fields: z.array(fieldShape) }).transform(({ fields }): Type => ({
  kind: 'struct',
  fields,
}));

const listShape = wireObject({
  elementId: int,
  element: typeShape,
  elementRequired: z.boolean(),
}).transform(({ elementId, element, elementRequired }): Type => ({
  kind: 'list',
  element: { id: elementId, name: 'element', required: elementRequired, type: element },
}));

const mapShape = wireObject({
  keyId: int,
  key: typeShape,
  valueId: int,
  value: typeShape,
  valueRequired: z.boolean(),
}).transform((map): Type => ({
  kind: 'map',
  key: { id: map.keyId, name: 'key', required: true, type: map.key },
  value: { id: map.valueId, name: 'value', required: map.valueRequired, type: map.value },
}));

export const schemaShape: z.ZodType<Schema> = wireObject({
  schemaId: int.default(0),
  fields: z.array(fieldShape),
  identifierFieldIds: z.array(int).default([]),
});

export function schemaToJson({ schemaId, fields, identifierFieldIds }: Schema) {
  return {
    type: 'struct',
    'schema-id': schemaId,
    'identifier-field-ids': identifierFieldIds.length > 0 ? identifierFieldIds : undefined,
    fields: fields.map(fieldToJson),
  };
}

function fieldToJson({ id, name, required, type, doc, initialDefault, writeDefault }: Field) {
  return {
    id,
    name,
    required,
    type: typeToJson(type),
    doc,
    'initial-default': defaultToJson(type, initialDefault),
    'write-default': defaultToJson(type, writeDefault),
  };
}

function typeToJson(type: Type): unknown {
  switch (type.kind) {
    case 'struct':
      return { type: 'struct', fields: type.fields.map(fieldToJson) };
    case 'list':
      return {
        type: 'list',
        'element-id': type.element.id,
        element: typeToJson(type.element.type),
        'element-required': type.element.required,
      };
    case 'map':
      return {
        type: 'map',
        'key-id': type.key.id,
        key: typeToJson(type.key.type),
        'value-id': type.value.id,
        value: typeToJson(type.value.type),
        'value-required': type.value.required,
      };
    default:
      return typeText(type);
  }
}

/** The same but for letter case and for zeros that end a time's fraction. */
function spelling(type: PrimitiveType, json: unknown): string {
  const text = stringifyJson(json).toUpperCase();
  return type.kind.startsWith('time') ? text.replace(/\.0+(?!\d)|(\.\d*[1-9])0+/, '$1') : text;
}

/** Firn reads a value in more forms than Iceberg Java, which loads no table that has another. */
function inSpecForm(type: PrimitiveType, json: unknown): unknown {
  if (typeof json === 'object' || (isFloating(type) && typeof json === 'number')) return json;
  const value = parseValueText(type, valueText({ kind: 'string' }, json as Value));
  if (value === undefined) return json;
  const exact = valueToJson(type, value);
  return spelling(type, exact) === spelling(type, json) ? json : exact;
}

/** Iceberg Java refuses `1` as the default of a float: it has to stay `1.0`. */
function defaultToJson(type: Type, given: unknown): unknown {
  const value = given !== undefined && isPrimitive(type) ? inSpecForm(type, given) : given;
  const each = (field: Field, items: unknown) =>
    Array.isArray(items) ? items.map((item) => defaultToJson(field.type, item)) : items;
  if (isFloating(type) && typeof value === 'number') {
    const text = Object.is(value, -0) ? '-0' : String(value);
    return new RawJson(/[.e]/.test(text) ? text : `${text}.0`);
  }
  if (type.kind === 'list') return each(type.element, value);
  if (!isJsonObject(value)) return value;
  if (type.kind === 'map') {
    return { keys: each(type.key, value.keys), values: each(type.value, value.values) };
  }
  if (type.kind !== 'struct') return value;
  return Object.fromEntries(type.fields.map((f) => [f.id, defaultToJson(f.type, value[f.id])]));
}
