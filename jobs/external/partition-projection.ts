import { statSync } from 'node:fs';
import type { Predicate } from '../../catalog/format/predicate.js';
import { valuesMayMatch } from '../../catalog/format/pruning.js';
import { tableNameText } from '../../catalog/format/table-name.js';
import { type Field, isPrimitive } from '../../catalog/format/types.js';
import { parseValueText } from '../../catalog/format/value-text.js';
import { isMissing } from '../../catalog/storage/local-disk.js';
import { folderOf, isInside, isS3, localPathOf } from '../../catalog/storage/location.js';
import type { Storage } from '../../catalog/storage/storage.js';
import type {
  ExternalFiles,
  ExternalPartition,
  ExternalTable,
} from '../../catalog/table/external-table.js';
import { FirnError, problemOf, required } from '../../config/errors.js';
import { type HiveParameters, projectionTemplate, templateRoot } from './hive-parameters.js';
import { type ProjectedValue, projectedValues } from './projected-values.js';

/** Athena's partition projection: a table's parameters, not the catalog, say what partitions it has. */

const MAX_VALUES = 1_000_000;
/** Past this many folders on S3, one listing finds those that exist. */
const WORTH_A_LISTING = 100;

interface Request {
  readonly table: ExternalTable;
  readonly source: ExternalFiles;
  readonly parameters: HiveParameters;
  readonly filter: Predicate;
  readonly nowMs: number;
}

const tooMany = (what: string) =>
  new FirnError(
    'LIMIT_EXCEEDED',
    `it gives over ${MAX_VALUES} ${what}; narrow the range or the filter`,
  );

function mayMatch(filter: Predicate, fields: readonly Field[], values: readonly ProjectedValue[]) {
  return valuesMayMatch(filter, (id) => {
    const place = fields.findIndex((field) => field.id === id);
    const [type, text] = [fields[place]?.type, values[place]?.text];
    return type && text && isPrimitive(type) ? parseValueText(type, text) : undefined;
  });
}

/** The combinations of values that the filter may match, with one value for each of `fields`. */
function combinations(fields: readonly Field[], { parameters, filter, nowMs }: Request) {
  let rows: ProjectedValue[][] = [[]];
  for (const field of fields) {
    const setting = (name: string) =>
      parameters.get(`projection.${field.name}.${name}`.toLowerCase());
    const values = new Map<string, ProjectedValue>();
    let count = 0;
    for (const value of projectedValues({ field, setting, filter, nowMs })) {
      if (++count > MAX_VALUES) throw tooMany(`values of ${field.name}`);
      if (!values.has(value.inPath) && mayMatch(filter, [field], [value]))
        values.set(value.inPath, value);
    }
    if (rows.length * values.size > MAX_VALUES) throw tooMany('partitions');
    rows = rows
      .flatMap((row) => [...values.values()].map((value) => [...row, value]))
      .filter((row) => mayMatch(filter, fields, row));
  }
  return rows;
}

/** As Hive spells a value in a folder's name. */
const hiveEscaped = (text: string) =>
  text.replace(
    /["#%'*/:=?\\[\]^{]/g,
    (mark) => `%${mark.charCodeAt(0).toString(16).toUpperCase()}`,
  );

/** The folders of a partition, below the root. */
type Layout = (values: readonly string[]) => string[];

const hiveLayout =
  (keys: readonly string[]): Layout =>
  (values) => {
    const pathOf = (texts: readonly string[]) =>
      keys.map((key, i) => `${key}=${texts[i]}`).join('/');
    return [...new Set([pathOf(values), pathOf(values.map(hiveEscaped))])];
  };

function templateLayout(keys: readonly string[], template: string): Layout {
  const parts = template.replace(/\/+$/, '').split(/\$\{([^}]*)\}/);
  const names = parts.filter((_, index) => index % 2 === 1).map((name) => name.toLowerCase());
  const lowerKeys = keys.map((key) => key.toLowerCase());
  const missing = lowerKeys.find((key) => !names.includes(key));
  if (missing) throw new Error(`storage.location.template lacks \${${missing}}`);
  const stranger = names.find((name) => !lowerKeys.includes(name));
  if (stranger !== undefined)
    throw new Error(`storage.location.template has \${${stranger}}, which is no partition key`);
  return (values) => [
    parts
      .map((part, index) =>
        index % 2 === 1 ? values[lowerKeys.indexOf(part.toLowerCase())] : part,
      )
      .join(''),
  ];
}

async function rootAndLayout(storage: Storage, { source, parameters }: Request) {
  const template = projectionTemplate(parameters);
  if (template === undefined)
    return { root: source.location, layout: hiveLayout(source.partitionKeys) };
  const start = templateRoot(template);
  const layout = templateLayout(source.partitionKeys, template.slice(start.length + 1));
  const root = await storage.identify(start);
  if (isInside(root, source.location) || root === source.projectionRoot) return { root, layout };
  throw new FirnError(
    'LOCATION_NOT_ALLOWED',
    `storage.location.template leads outside the table's folder; an administrator allows that by updating the table`,
  );
}

/** Tells the folders that may hold files from those that do not. */
async function existenceTest(storage: Storage, root: string, paths: readonly string[]) {
  if (!isS3(root)) {
    const base = localPathOf(root) ?? root;
    return (path: string) => mayExist(`${base}/${path}`);
  }
  if (paths.length <= WORTH_A_LISTING) return () => true;
  let common = `${root}/${paths[0]}`;
  for (const path of paths) while (!isInside(`${root}/${path}`, common)) common = folderOf(common);
  const folders = new Set<string>();
  for await (const { location } of storage.list(common))
    for (let folder = folderOf(location); isInside(folder, common); folder = folderOf(folder))
      folders.add(folder);
  return (path: string) => folders.has(`${root}/${path}`);
}

/** A folder behind one that cannot be read may exist, and its listing then names the cause. */
function mayExist(path: string): boolean {
  try {
    return statSync(path, { throwIfNoEntry: false })?.isDirectory() === true;
  } catch (error) {
    return !isMissing(error);
  }
}

async function project(storage: Storage, request: Request): Promise<ExternalPartition[]> {
  const fields = request.source.partitionKeys.map((key) =>
    required(
      request.table.fields.find(({ name }) => name === key),
      'partition key',
    ),
  );
  const { root, layout } = await rootAndLayout(storage, request);
  const candidates = combinations(fields, request).flatMap((row) =>
    layout(row.map(({ inPath }) => inPath)).map((path) => ({ path, row })),
  );
  // Values come from whoever queries or describes the table, so none may lead to another folder.
  const astray = candidates.find(({ path }) => /(^|\/)\.{0,2}(\/|$)|\0/.test(path));
  if (astray) throw new Error(`"${astray.path}" is no folder of a partition`);
  const exists = await existenceTest(
    storage,
    root,
    candidates.map(({ path }) => path),
  );
  const partitions: ExternalPartition[] = [];
  for (const { path, row } of candidates.filter((each) => exists(each.path))) {
    const location = await storage.identify(`${root}/${path}`);
    if (!isInside(location, root))
      throw new FirnError('LOCATION_NOT_ALLOWED', `${root}/${path} is a link out of ${root}`);
    partitions.push({ path, location, values: row.map(({ text }) => text), files: 0, bytes: 0 });
  }
  return partitions;
}

/** The partitions that may hold rows which match the filter. */
export function projectPartitions(storage: Storage, request: Request) {
  return project(storage, request).catch((cause: unknown) => {
    throw new FirnError(
      cause instanceof FirnError ? cause.code : 'INVALID_ARGUMENT',
      `Cannot project the partitions of ${tableNameText(request.table.name)}: ${problemOf(cause)}`,
      { cause },
    );
  });
}
