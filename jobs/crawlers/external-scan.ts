import type { Engine } from '../../catalog/engine/engine.js';
import type { Predicate } from '../../catalog/format/predicate.js';
import { valuesMayMatch } from '../../catalog/format/pruning.js';
import { tableNameText } from '../../catalog/format/table-name.js';
import { isPrimitive } from '../../catalog/format/types.js';
import { parseValueText } from '../../catalog/format/value-text.js';
import type { Storage } from '../../catalog/storage/storage.js';
import { watchFiles } from '../../catalog/storage/watch-files.js';
import {
  type ExternalFiles,
  type ExternalPartition,
  type ExternalScan,
  type ExternalSource,
  type ExternalTable,
  partitionLocation,
} from '../../catalog/table/external-table.js';
import { type DataContext, noRowsSql } from '../../catalog/table/scan/open-scan.js';
import { groupBy, mapParallel, sumOf } from '../../config/collections.js';
import { FirnError } from '../../config/errors.js';
import { Connection, type FindConnection } from '../connectors/connections/connection.js';
import { readRecords } from '../connectors/connections/read-records.js';
import { describedFiles } from '../external/described-files.js';
import { isData } from '../formats/local-files.js';
import { TableFolders } from '../formats/table-folders.js';
import { convertedSql } from '../formats/read-formats.js';
import { type Conventions, unlessEmpty } from '../formats/reader.js';
import type { SourceFile } from '../formats/source-file.js';
import { endingOf, pathMatcher, readKind } from './file-kinds.js';

function mayMatch(
  { fields }: ExternalTable,
  source: ExternalFiles,
  { values }: ExternalPartition,
  filter: Predicate,
) {
  return valuesMayMatch(filter, (id) => {
    const field = fields.find((each) => each.id === id);
    const text =
      field && source.folderColumns.includes(field.name)
        ? values[source.partitionKeys.indexOf(field.name)]
        : undefined;
    if (typeof text !== 'string' || !field || !isPrimitive(field.type))
      return text === null ? null : undefined;
    // An empty folder name is read as null.
    return text === '' ? undefined : parseValueText(field.type, text);
  });
}

/** The files that some partitions have now. */
export async function filesOf(
  storage: Storage,
  source: ExternalFiles,
  partitions = source.partitions,
) {
  const single = await storage.stat(source.location);
  if (single) return [{ ...single, location: source.location, partition: {} }];
  const tables = new TableFolders(storage);
  const isExcluded = pathMatcher(source.exclude);
  const lists = await mapParallel(partitions, 8, async (own) => {
    const [{ values }, folder] = [own, partitionLocation(source, own)];
    const partition = Object.fromEntries(
      source.partitionKeys.map((key, index) => [key, values[index] ?? null]),
    );
    const isOwn = (location: string) => {
      const name = location.slice(folder.length + 1);
      return (
        isData(name) &&
        (!source.endings || (!name.includes('/') && source.endings.includes(endingOf(name)))) &&
        !isExcluded(location.slice(source.root.length + 1))
      );
    };
    const files = [];
    for await (const file of tables.list(folder, isOwn))
      if (file.sizeBytes > 0) files.push({ ...file, partition });
    return files.sort((a, b) => (a.location < b.location ? -1 : 1));
  });
  await tables.requirePlain(lists.flat().map(({ location }) => location));
  return lists.flat();
}

const asTable = (engine: Engine, { name, fields }: ExternalTable, sql: string) =>
  convertedSql(engine, sql, fields, ` in ${tableNameText(name)}; crawl it again`);

/** A file's values depend on itself and on what the crawl has settled, never on which others are read. */
async function rowsSql(
  engine: Engine,
  table: ExternalTable,
  source: ExternalFiles,
  all: SourceFile[],
) {
  const { fields: declared } = table;
  const request = {
    engine,
    declared,
    conventions: { known: source.conventions as Conventions | undefined, areFinal: true },
    positions: declared
      .map(({ name }) => name)
      .filter((name) => !source.folderColumns.includes(name)),
    mayLackHeader: true,
    note: () => undefined,
  };
  const parts: string[] = [];
  for (const [format, files] of groupBy(all, ({ name }) => source.formats?.[endingOf(name)])) {
    const kind = format ? { format, options: {} } : source;
    const rows = await readKind(kind, { ...request, files }).catch(unlessEmpty);
    if (rows) parts.push(await asTable(engine, table, rows.sql));
  }
  return parts.join('\nUNION ALL ') || noRowsSql(declared);
}

async function scanFiles(
  { storage, engine }: DataContext,
  table: ExternalTable,
  stored: ExternalFiles,
  filter: Predicate,
): Promise<ExternalScan> {
  const source = await describedFiles(storage, table, stored, filter);
  const kept = source.partitions.filter((partition) => mayMatch(table, source, partition, filter));
  const found = await filesOf(storage, source, kept);
  const verify = watchFiles(found.map(({ location }) => location));
  const local = await storage.localize(
    found.map(({ location }) => location),
    { mayChange: true },
  );
  try {
    const files = found.map(({ location, partition }, index) => ({
      name: location,
      path: local.paths[index] ?? '',
      partition,
    }));
    return {
      sql: await rowsSql(engine, table, source, files),
      paths: [...local.paths, ...(await engine.scratchFiles())],
      verify,
      release: () => local.release(),
      filesScanned: files.length,
      filesSkipped:
        sumOf(source.partitions, (each) => each.files) - sumOf(kept, (each) => each.files),
      bytesScanned: sumOf(found, ({ sizeBytes }) => sizeBytes),
    };
  } catch (error) {
    local.release();
    verify();
    throw error;
  }
}

export function externalSource(table: ExternalTable, find: FindConnection): ExternalSource {
  const { source, fields } = table;
  return {
    table,
    async open(context, filter, used = fields) {
      if (table.deprecated)
        throw new FirnError(
          'FILE_NOT_FOUND',
          `${tableNameText(table.name)} is deprecated: its crawler found its data gone`,
        );
      if (source.kind === 'files') return scanFiles(context, table, source, filter);
      const { engine } = context;
      const { sql, bytes } = await Connection.with(
        find,
        source.connection,
        engine.signal,
        (connection) =>
          readRecords(
            engine,
            connection,
            { table: source.table, partitions: 1 },
            { declared: [], hints: fields },
            { filter, fields: used },
          ),
      );
      return {
        sql: sql ? await asTable(engine, table, sql) : noRowsSql(fields),
        paths: await engine.scratchFiles(),
        release: () => undefined,
        filesScanned: 0,
        filesSkipped: 0,
        bytesScanned: bytes,
      };
    },
  };
}
