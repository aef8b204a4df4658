import { FirnError } from '../../config/errors.js';
import type { TableMetadata } from './table-metadata.js';

type HasProperties = Pick<TableMetadata, 'properties'>;

function invalid(key: string, text: string, expected: string): FirnError {
  return new FirnError('INVALID_METADATA', `Table property ${key} is "${text}", not ${expected}`);
}

export function countProperty(table: HasProperties, key: string, fallback: number): number {
  const text = table.properties[key];
  if (text === undefined) return fallback;
  if (!/^\d+$/.test(text.trim())) throw invalid(key, text, 'a whole number');
  return Number(text);
}

export function fractionProperty(table: HasProperties, key: string, fallback: number): number {
  const text = table.properties[key];
  if (text === undefined) return fallback;
  if (Number(text) > 0 && Number(text) < 1) return Number(text);
  throw invalid(key, text, 'a number between 0 and 1');
}

/** As in Iceberg Java, anything but "true" is false. */
export function flagProperty(table: HasProperties, key: string, fallback: boolean): boolean {
  const text = table.properties[key];
  return text === undefined ? fallback : text.toLowerCase() === 'true';
}

/** The first choice is the default. */
export function choiceProperty<const Choice extends string>(
  table: HasProperties,
  key: string,
  choices: readonly [Choice, ...Choice[]],
): Choice {
  const text = table.properties[key] ?? choices[0];
  const choice = choices.find((candidate) => candidate === text.toLowerCase());
  if (choice === undefined) throw invalid(key, text, `one of ${choices.join(', ')}`);
  return choice;
}

export function targetFileBytes(table: HasProperties): number {
  return Math.max(1, countProperty(table, 'write.target-file-size-bytes', 512 * 1024 * 1024));
}

const DELETE_OVERRIDE = /^write\.delete\.(parquet\..+|target-file-size-bytes)$/s;

/** The table as a writer of delete files sees it, with `write.delete.X` in the place of `write.X`. */
export function withDeleteProperties<Table extends HasProperties>(table: Table): Table {
  const overrides = Object.entries(table.properties)
    .filter(([key]) => DELETE_OVERRIDE.test(key))
    .map(([key, value]) => [key.replace('.delete.', '.'), value] as const);
  return { ...table, properties: { ...table.properties, ...Object.fromEntries(overrides) } };
}
