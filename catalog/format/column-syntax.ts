import { FirnError } from '../../config/errors.js';
import { renumberFields } from './schema.js';
import { splitTerms } from './terms.js';
import {
  type Field,
  isPrimitive,
  parsePrimitiveType,
  type Type,
  typeText as plainTypeText,
} from './types.js';
import { valueFromJson, valueToJson } from './value-text.js';

/** Columns as people write them: `id long not null, tags list<string>, n int default 0`. */

const SYNONYMS: Record<string, string | undefined> = {
  bigint: 'long',
  integer: 'int',
  smallint: 'int',
  short: 'int',
  tinyint: 'int',
  byte: 'int',
  char: 'string',
  varchar: 'string',
  text: 'string',
  bool: 'boolean',
};

const COLUMN =
  /^("(?:[^"]|"")+"|`[^`]+`|[^\s:]+)[\s:]+(.+?)(\s+not\s+null)?(?:\s+default\s+('(?:[^']|'')*'|\S+))?(\s+not\s+null)?$/is;

/** Nested fields all get the id 0. */
export function parseType(text: string): Type {
  const [, kind = '', inner = ''] = /^(\w+)\s*<(.+)>$/s.exec(text.trim()) ?? [];
  const parts = splitTerms(inner);
  const member = (name: string, part = '') => ({
    id: 0,
    name,
    required: name === 'key',
    type: parseType(part),
  });
  if (/^struct$/i.test(kind)) return { kind: 'struct', fields: parts.map(parseColumn) };
  if (/^(list|array)$/i.test(kind) && parts.length === 1)
    return { kind: 'list', element: member('element', parts[0]) };
  if (/^map$/i.test(kind) && parts.length === 2) {
    return { kind: 'map', key: member('key', parts[0]), value: member('value', parts[1]) };
  }
  const plain = text
    .trim()
    .replace(/^fixed\((\d+)\)$/i, 'fixed[$1]')
    .replace(/^((?:var)?char)\s*\(\s*\d+\s*\)$/i, '$1')
    .replace(/^decimal\s*\(\s*(\d+)\s*\)$/i, 'decimal($1, 0)');
  const type = parsePrimitiveType(SYNONYMS[plain.toLowerCase()] ?? plain);
  if (type) return type;
  throw new FirnError('INVALID_SCHEMA', `"${text}" is not an Iceberg type`);
}

/** A type as `parseType` reads it, whatever its members are called. */
export function parsableTypeText(type: Type): string {
  if (type.kind === 'list') return `list<${parsableTypeText(type.element.type)}>`;
  if (type.kind === 'map')
    return `map<${parsableTypeText(type.key.type)}, ${parsableTypeText(type.value.type)}>`;
  if (type.kind !== 'struct') return plainTypeText(type);
  const nameOf = (name: string) => (/^\w+$/.test(name) ? name : `"${name.replaceAll('"', '""')}"`);
  return `struct<${type.fields.map((field) => `${nameOf(field.name)}: ${parsableTypeText(field.type)}`).join(', ')}>`;
}

/** A default as the metadata holds it, from its text with or without quotes. */
export function parseDefault(type: Type, text: string): unknown {
  if (!isPrimitive(type))
    throw new FirnError('UNSUPPORTED', 'Only a primitive column can be given a default');
  const value = /^'(.*)'$/s.exec(text)?.[1]?.replaceAll("''", "'") ?? text;
  return valueToJson(type, valueFromJson(type, value));
}

export function parseColumn(text: string): Field {
  const [, written, typeText = '', before, fallback, after] = COLUMN.exec(text.trim()) ?? [];
  if (written === undefined)
    throw new FirnError('INVALID_SCHEMA', `"${text}" is not a column: write NAME TYPE`);
  const name = /^["`]/.test(written) ? written.slice(1, -1).replaceAll('""', '"') : written;
  const type = parseType(typeText);
  const field = { id: 0, name, required: Boolean(before ?? after), type };
  return fallback === undefined ? field : { ...field, writeDefault: parseDefault(type, fallback) };
}

export function parseColumns(text: string): Field[] {
  return renumberFields(splitTerms(text).map(parseColumn)).fields;
}
