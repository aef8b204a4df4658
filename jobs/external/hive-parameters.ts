import { folderOf } from '../../catalog/storage/location.js';

/** What a table that was described through the Glue API says about how it is read. */

type Texts = Readonly<Record<string, string | undefined>>;

/** The fields of Glue's TableInput that matter here. */
export interface HiveTable {
  readonly Parameters?: Texts;
  readonly StorageDescriptor?: {
    readonly InputFormat?: string;
    readonly Parameters?: Texts;
    readonly SerdeInfo?: { readonly SerializationLibrary?: string; readonly Parameters?: Texts };
  };
}

/** By their keys in lower case. */
export type HiveParameters = ReadonlyMap<string, string | undefined>;

export function parametersOf({ Parameters, StorageDescriptor }: HiveTable): HiveParameters {
  const all = {
    ...Parameters,
    ...StorageDescriptor?.Parameters,
    ...StorageDescriptor?.SerdeInfo?.Parameters,
  };
  return new Map(Object.entries(all).map(([key, value]) => [key.toLowerCase(), value]));
}

/** To Hive, a number that fits a byte is the code of a character. */
export function characterOf(text: string): string {
  const isCode = /^\d{1,3}$/.test(text) && Number(text) < 128;
  return isCode ? String.fromCharCode(Number(text)) : text;
}

export const isHiveText = ({ StorageDescriptor }: HiveTable) =>
  /lazysimple/i.test(StorageDescriptor?.SerdeInfo?.SerializationLibrary ?? '');

/** Only Hive's own text has one. If it is set and empty, it is a backslash. */
export function escapeOf(table: HiveTable): string | undefined {
  const text = parametersOf(table).get('escape.delim');
  if (text === undefined || !isHiveText(table)) return undefined;
  return characterOf(text).charAt(0) || '\\';
}

/** Set for a table whose rows are not simply those of the files in its folder. */
export function tableFormatOf(table: HiveTable): string | undefined {
  const parameters = parametersOf(table);
  const names = ['table_type', 'classification', 'spark.sql.sources.provider', 'storage_handler'];
  const said = [...names.map((name) => parameters.get(name)), table.StorageDescriptor?.InputFormat];
  if (said.some((text) => /\bdelta\b/i.test(text ?? ''))) return 'Delta Lake';
  return said.some((text) => /\b(hudi|hoodie)/i.test(text ?? '')) ? 'Hudi' : undefined;
}

export const isProjected = (parameters: HiveParameters) =>
  parameters.get('projection.enabled')?.trim().toLowerCase() === 'true';

export const projectionTemplate = (parameters: HiveParameters) =>
  isProjected(parameters) ? parameters.get('storage.location.template') : undefined;

/** The folder that a template names before its first placeholder. */
export const templateRoot = (template: string) => folderOf(template.split('${', 1)[0] ?? '');
