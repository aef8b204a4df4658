import picomatch from 'picomatch';
import type { Engine } from '../../catalog/engine/engine.js';
import { isInside, joinLocation } from '../../catalog/storage/location.js';
import type { ExternalDefinition } from '../../catalog/table/external-table.js';
import { groupBy, sumOf } from '../../config/collections.js';
import { hasCode } from '../../config/errors.js';
import type { Connection } from '../connectors/connections/connection.js';
import { readRecords } from '../connectors/connections/read-records.js';
import { declaredFields } from '../connectors/declared-types.js';
import { partitionsSql } from '../formats/folder-columns.js';
import { fieldOf } from '../frame/types.js';
import { named } from '../frame/values.js';
import { endingOf } from './file-kinds.js';
import { type FileGroup, groupFiles, type GroupRules, partitionBelow } from './group-files.js';
import type { Ledger } from './ledger.js';
import { mergeFields, settled } from './merge-fields.js';
import type { CrawlTarget } from './spec.js';
import { type Folder, tableMarkedBy } from './survey-files.js';

/** A table that a crawl has found, before it has a name in the catalog. */
export interface FoundTable extends Omit<ExternalDefinition, 'crawler'> {
  readonly ownName: string;
}

/** Documents have no schema, so this many of them stand for the rest. */
const SAMPLE_DOCUMENTS = 10_000;

export const lastSegment = (location: string) => location.slice(location.lastIndexOf('/') + 1);

async function describeGroup(
  engine: Engine,
  folder: Folder,
  { root, files }: FileGroup,
): Promise<FoundTable> {
  const [{ path, shape }] = files;
  const { classification, format, options, pattern, names } = shape;
  const own = mergeFields(
    [...new Set(files.map((file) => file.shape))].map(({ fields }) => fields),
  );
  const { keys } = partitionBelow(root, path);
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
  const location = root ? joinLocation(folder.root, root) : folder.root;
  const endings = [...new Set(files.map((file) => endingOf(file.path)))].sort();
  return {
    ownName:
      root === path ? lastSegment(path).replace(/\.\w+(\.gz|\.bz2)?$/, '') : lastSegment(location),
    classification,
    fields: settled([...own, ...keyFields]),
    source: {
      kind: 'files',
      location,
      format,
      options,
      pattern,
      names,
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
  const files = [...ledger].flatMap(([location, { bytes, shape }]) => {
    if (!shape || [...marked.keys()].some((table) => isInside(location, table))) return [];
    if ('problem' in shape) note(`Passed over a file: ${shape.problem}`);
    return 'problem' in shape ? [] : { path: location.slice(folder.root.length + 1), bytes, shape };
  });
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
  for (const group of groups) tables.push(await describeGroup(engine, folder, group));
  return {
    tables,
    iceberg: [...marked].filter(([, format]) => format === 'Iceberg').map(([location]) => location),
  };
}

export async function describeConnection(
  engine: Engine,
  connection: Connection,
  { include = ['*'], exclude }: CrawlTarget,
  note: (text: string) => void,
): Promise<FoundTable[]> {
  const matcher = (patterns: readonly string[]) =>
    picomatch([...patterns], { bash: true, dot: true });
  const names = (await connection.thatCan('tables').tables()).filter(
    (name) => matcher(include)(name) && !matcher(exclude)(name),
  );
  const tables: FoundTable[] = [];
  for (const table of names) {
    const request = { table, partitions: 1, sample: SAMPLE_DOCUMENTS };
    const records = await readRecords(engine, connection, request, { declared: [] }).catch(
      (error: unknown) => {
        if (!hasCode(error, 'INVALID_INPUT')) throw error;
        return void note(`Passed over ${table} of ${connection.name}: ${error.problem}`);
      },
    );
    if (records && !records.sql)
      note(`Passed over ${table} of ${connection.name}: it has no documents to tell its columns`);
    if (!records?.sql) continue;
    const columns = await engine.describe(records.sql);
    tables.push({
      ownName: table,
      classification: connection.url.slice(0, connection.url.indexOf(':')),
      fields: settled(
        columns.flatMap((column) => named(records.fields, column.name) ?? fieldOf(column)),
      ),
      source: { kind: 'connection', connection: connection.name, table },
    });
    await engine.clear();
  }
  return tables;
}
