import type { Engine } from '../../catalog/engine/engine.js';
import { renumberFields } from '../../catalog/format/schema.js';
import { isInside, joinLocation } from '../../catalog/storage/location.js';
import type { ExternalDefinition } from '../../catalog/table/external-table.js';
import { groupBy, sumOf } from '../../config/collections.js';
import { declaredFields } from '../connectors/declared-types.js';
import { decidedType, mergeShapes } from '../formats/describe-files.js';
import { partitionsSql } from '../formats/folder-columns.js';
import { COMPRESSED } from '../formats/source-file.js';
import { mergeConventions } from '../formats/typing/settle.js';
import { fieldOf } from '../frame/types.js';
import { named } from '../frame/values.js';
import { isClassified } from './classify.js';
import { endingOf } from './file-kinds.js';
import {
  type FileGroup,
  groupFiles,
  type GroupRules,
  partitionBelow,
  type ShapedFile,
} from './group-files.js';
import { withSharedNames } from './headers.js';
import type { Ledger } from './ledger.js';
import { type Folder, tableMarkedBy } from './survey-files.js';

/** A table that a crawl has found, before it has a name in the catalog. */
export interface FoundTable extends Omit<ExternalDefinition, 'crawler'> {
  readonly ownName: string;
}

export const lastSegment = (location: string) => location.slice(location.lastIndexOf('/') + 1);

/** A file that says nothing about its table. One that cannot be read then fails the table's queries. */
interface SilentFile extends Pick<ShapedFile, 'path' | 'bytes'> {
  readonly format: string;
}

/** The files of one dialect settle each other's doubts, as in a load. */
function describeColumns({ files }: FileGroup, location: string, note: (text: string) => void) {
  const { shapes, hasHeaders } = withSharedNames([...new Set(files.map(({ shape }) => shape))]);
  const conventions = mergeConventions(shapes.map((shape) => shape.conventions));
  const doubtful = shapes.flatMap(({ undecided = [], dialect = '' }) =>
    undecided.filter((each) => !decidedType(each, conventions[dialect])),
  );
  for (const [name, [{ types }]] of groupBy(doubtful, ({ path }) => path.join('.'))) {
    const option = (types[','] ?? types['.']) ? 'decimalMark' : 'dateFormat';
    const remedy = `A classifier with the option ${option} settles that`;
    note(
      `The column ${name} of ${location} is text, since it could be read in two ways. ${remedy}`,
    );
  }
  if (!hasHeaders)
    note(
      `The files of ${location} begin with data. A classifier with names, or the option header, names their columns`,
    );
  return { own: mergeShapes(shapes, conventions), conventions, hasHeaders };
}

async function describeGroup(
  engine: Engine,
  folder: Folder,
  group: FileGroup,
  { silent, note }: { silent: readonly SilentFile[]; note: (text: string) => void },
): Promise<FoundTable> {
  const { root } = group;
  const [{ path, shape }] = group.files;
  const { classification, format, pattern, names } = shape;
  const location = root ? joinLocation(folder.root, root) : folder.root;
  const { own, conventions, hasHeaders } = describeColumns(group, location, note);
  const options = hasHeaders ? shape.options : { ...shape.options, header: false };
  const { keys } = partitionBelow(root, path);
  const readable = group.files.map((file) => ({ ...file, format: file.shape.format }));
  const ownFormats = new Set(readable.map((file) => file.format));
  const isOwn = (file: SilentFile) =>
    ownFormats.has(file.format) &&
    (root === '' || file.path.startsWith(`${root}/`)) &&
    partitionBelow(root, file.path).keys.join('/') === keys.join('/');
  const files = [...readable, ...silent.filter(isOwn)].sort((a, b) => (a.path < b.path ? -1 : 1));
  const others = files
    .filter((file) => file.format !== format)
    .map((file) => [endingOf(file.path), file.format] as const);
  const partitions = [...groupBy(files, (file) => partitionBelow(root, file.path).path)].map(
    ([place, same]) => ({
      path: place,
      values: partitionBelow(root, same[0].path).values,
      files: same.length,
      bytes: sumOf(same, ({ bytes }) => bytes),
    }),
  );
  // A column that the files hold as well is read from them.
  const added = keys.filter((key) => !named(own, key));
  const sources = partitions.map(({ path: name, values }) => ({
    name,
    path: name,
    partition: Object.fromEntries(keys.map((key, index) => [key, values[index] ?? null])),
  }));
  const declared = declaredFields(options.types);
  const request = { engine, files: sources, options, declared, note: () => undefined };
  const typed =
    added.length > 0
      ? await engine.describe(await partitionsSql(request, added, engine.uniqueName('file')))
      : [];
  const keyFields = typed
    .slice(0, added.length)
    .flatMap((column) => named(declared, column.name) ?? fieldOf(column));
  const endings = [...new Set(files.map((file) => endingOf(file.path)))].sort();
  return {
    ownName:
      root === path
        ? lastSegment(path).replace(new RegExp(String.raw`\.\w+(${COMPRESSED})?$`), '')
        : lastSegment(location),
    classification,
    fields: renumberFields([...own, ...keyFields]).fields,
    source: {
      kind: 'files',
      location,
      format,
      options,
      pattern,
      names,
      ...(others.length > 0 && { formats: Object.fromEntries(others) }),
      conventions,
      endings,
      ...folder,
      partitionKeys: keys,
      folderColumns: added,
      partitions,
    },
  };
}

/** The tables that a folder's files make, and the folders of the Iceberg tables in it. */
export async function describeFolder(
  engine: Engine,
  folder: Folder,
  ledger: Ledger,
  rules: GroupRules,
  note: (text: string) => void,
) {
  const marked = new Map(
    [...ledger.keys()]
      .flatMap((location) => tableMarkedBy(location) ?? [])
      .map((each) => [each.folder, each.format]),
  );
  for (const [location, format] of marked)
    if (format !== 'Iceberg') note(`Passed over ${location}: it is a ${format} table`);
  const files: ShapedFile[] = [];
  const silent: SilentFile[] = [];
  for (const [location, { bytes, shape }] of ledger) {
    if (!shape || [...marked.keys()].some((table) => isInside(location, table))) continue;
    const path = location.slice(folder.root.length + 1);
    if (isClassified(shape)) files.push({ path, bytes, shape });
    else if (shape.format) silent.push({ path, bytes, format: shape.format });
    if (!isClassified(shape) && shape.problem)
      note(
        shape.format
          ? `Queries that need a file will fail until it is mended or excluded: ${shape.problem}`
          : `Passed over a file: ${shape.problem}`,
      );
  }
  const apart = [...marked.keys()].map((location) => location.slice(folder.root.length + 1));
  const groups = groupFiles(
    files,
    { ...rules, kept: new Set([...rules.kept, ...apart]) },
    ({ path }) =>
      note(
        `Passed over ${joinLocation(folder.root, path)}: its format or its folders differ from the rest of its table's`,
      ),
  );
  const tables: FoundTable[] = [];
  for (const group of groups)
    tables.push(await describeGroup(engine, folder, group, { silent, note }));
  return {
    tables,
    iceberg: [...marked].filter(([, format]) => format === 'Iceberg').map(([location]) => location),
  };
}
