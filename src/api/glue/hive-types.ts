import type { Column } from '@aws-sdk/client-glue';
import { parseType } from '../../../catalog/format/column-syntax.js';
import { renumberFields } from '../../../catalog/format/schema.js';
import { type Field, type Type, typeText } from '../../../catalog/format/types.js';
import { invalid, type Wire } from './operation.js';

const AS_HIVE: Partial<Record<Type['kind'], string>> = {
  long: 'bigint',
  time: 'string',
  uuid: 'string',
  unknown: 'string',
  fixed: 'binary',
  timestamptz: 'timestamp',
  timestamp_ns: 'timestamp',
  timestamptz_ns: 'timestamp',
};

export function hiveType(type: Type): string {
  if (type.kind === 'list') return `array<${hiveType(type.element.type)}>`;
  if (type.kind === 'map') return `map<${hiveType(type.key.type)},${hiveType(type.value.type)}>`;
  if (type.kind !== 'struct') return AS_HIVE[type.kind] ?? typeText(type).replace(' ', '');
  const nameOf = (name: string) => (/^\w+$/.test(name) ? name : `\`${name}\``);
  return `struct<${type.fields.map((field) => `${nameOf(field.name)}:${hiveType(field.type)}`).join()}>`;
}

/** A word before a colon is a member's name, and stays. */
const parseHiveType = (text: string) =>
  parseType(text.replace(/\bdecimal\b(?!`?\s*[:(])/gi, 'decimal(10)'));

/** `known` fields keep their own types where Hive's spelling of them is unchanged, since it says less. */
export function fieldsOf(columns: readonly Wire<Column>[], known: readonly Field[] = []): Field[] {
  const fields = columns.map(({ Name: name, Type: text, Comment: doc }, index): Field => {
    if (!text) throw invalid(`The column ${name} has no Type`);
    if (columns.findIndex(({ Name }) => Name.toLowerCase() === name.toLowerCase()) < index)
      throw invalid(`There are two columns ${name}`);
    const same = known.find((field) => field.name === name && hiveType(field.type) === text);
    return { id: 0, name, required: false, type: same?.type ?? parseHiveType(text), doc };
  });
  return renumberFields(fields).fields;
}

/** A column that was given as `varchar(10)` is handed back so. */
export function columnsOf(
  fields: readonly Field[],
  given: readonly Wire<Column>[] = [],
): Wire<Column>[] {
  return fields.map(({ name: Name, type, doc: Comment }) => {
    const own = given.find((column) => column.Name === Name);
    const Type = hiveType(type);
    return own?.Type && hiveType(parseHiveType(own.Type)) === Type ? own : { Name, Type, Comment };
  });
}
