import {
  type ExternalVersion,
  versionKey,
  VERSIONS,
} from '../../../catalog/service/external-tables.js';
import { annotate, listAnnotations, onEntry } from '../../../catalog/store/annotations.js';
import { mapParallel } from '../../../config/collections.js';
import { hasCode } from '../../../config/errors.js';
import { inBatch, notFound } from './errors.js';
import { externalToGlue } from './external-tables.js';
import { icebergToGlue } from './iceberg-tables.js';
import { type FoundTable, type OnTable, requireTable } from './names.js';
import { type Call, invalid, type Operations, unsupported } from './operation.js';
import { pageOf } from './paging.js';
import { parseVersion, tableToGlue } from './tables.js';

/** An Iceberg table's versions are its commits, for as long as its log lists their metadata files. */
async function versionsOf(call: Call, found: FoundTable) {
  const { db, catalog } = call;
  const { name, entry } = found;
  const current = { version: entry.commits, load: () => tableToGlue(call, found) };
  if (entry.kind !== 'table') {
    const earlier = await listAnnotations<ExternalVersion>(db, onEntry(entry.id), VERSIONS);
    return [
      current,
      ...earlier.map(({ version, definition }) => ({
        version,
        load: () => Promise.resolve(externalToGlue(name, definition, version)),
      })),
    ];
  }
  const log = (await catalog.files.read(entry.metadata_location)).metadata.metadataLog
    .toReversed()
    .slice(0, entry.commits);
  const earlier = log.map(({ metadataFile }, index) => {
    const version = entry.commits - index - 1;
    return {
      version,
      load: async () => icebergToGlue(call, found, await catalog.files.read(metadataFile), version),
    };
  });
  return [current, ...earlier];
}

type Version = Awaited<ReturnType<typeof versionsOf>>[number];

const shown = ({ version, load }: Version) =>
  load().then(
    (Table) => [{ Table, VersionId: String(version) }],
    (error: unknown) => {
      if (hasCode(error, 'FILE_NOT_FOUND')) return [];
      throw error;
    },
  );

async function deleteVersion(call: Call, table: OnTable, VersionId: string): Promise<void> {
  const found = await requireTable(call, table, 'write');
  const wanted = parseVersion(VersionId);
  if (found.entry.kind === 'table')
    throw unsupported("the deletion of an Iceberg table's versions; its retention removes them");
  if (wanted === found.entry.commits) throw invalid('The current version cannot be deleted');
  if (!(await versionsOf(call, found)).some(({ version }) => version === wanted))
    throw notFound(`version ${VersionId} of ${table.TableName}`);
  await annotate(call.db, onEntry(found.entry.id), versionKey(wanted), undefined);
}

export const TABLE_VERSION_OPERATIONS: Operations = {
  async GetTableVersion(input, call) {
    const found = await requireTable(call, input, 'read');
    const wanted =
      input.VersionId === undefined ? found.entry.commits : parseVersion(input.VersionId);
    const version = (await versionsOf(call, found)).find((each) => each.version === wanted);
    const [TableVersion] = version ? await shown(version) : [];
    if (TableVersion) return { TableVersion };
    throw notFound(`version ${wanted} of ${input.TableName}`);
  },

  async GetTableVersions(input, call) {
    const all = await versionsOf(call, await requireTable(call, input, 'read'));
    const { items, NextToken } = pageOf(all, input, ({ version }) =>
      String(Number.MAX_SAFE_INTEGER - version),
    );
    return { NextToken, TableVersions: (await mapParallel(items, 8, shown)).flat() };
  },

  DeleteTableVersion: (input, call) => deleteVersion(call, input, input.VersionId),

  async BatchDeleteTableVersion(input, call) {
    await requireTable(call, input, 'write');
    const { failures } = await inBatch(input.VersionIds, (id) => deleteVersion(call, input, id));
    return {
      Errors: failures.map(({ item: VersionId, ErrorDetail }) => ({
        TableName: input.TableName,
        VersionId,
        ErrorDetail,
      })),
    };
  },
};
