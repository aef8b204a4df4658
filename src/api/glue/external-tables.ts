import { isDeepStrictEqual } from 'node:util';
import type { Table, TableInput } from '@aws-sdk/client-glue';
import {
  namespaceText,
  type TableName,
  tableNameText,
} from '../../../catalog/format/table-name.js';
import { findEntry, requireFreeName } from '../../../catalog/service/entries.js';
import {
  requireExternalTable,
  saveExternalTable,
} from '../../../catalog/service/external-tables.js';
import { transact } from '../../../catalog/service/service.js';
import { isInside } from '../../../catalog/storage/location.js';
import {
  type ExternalDefinition,
  type ExternalFiles,
  locationOf,
} from '../../../catalog/table/external-table.js';
import { defined } from '../../../config/collections.js';
import { FirnError } from '../../../config/errors.js';
import {
  parametersOf,
  projectionTemplate,
  templateRoot,
} from '../../../jobs/external/hive-parameters.js';
import { columnsOf, fieldsOf } from './hive-types.js';
import { CATALOG_ID } from './names.js';
import { type Call, invalid, seconds, type Wire } from './operation.js';
import { descriptorOf, kindOf } from './storage-descriptor.js';

type Given = Wire<TableInput>;

export function externalToGlue(
  name: TableName,
  table: ExternalDefinition,
  version: number,
): Wire<Table> {
  const { source, fields, classification, crawler, deprecated } = table;
  const given: Partial<Wire<Table>> = table.remarks ?? {};
  const files = source.kind === 'files' ? source : undefined;
  const keys = files?.partitionKeys ?? [];
  const columns = columnsOf(fields, [
    ...(given.StorageDescriptor?.Columns ?? []),
    ...(given.PartitionKeys ?? []),
  ]);
  const found = defined({
    classification,
    UPDATED_BY_CRAWLER: crawler,
    DEPRECATED_BY_CRAWLER: deprecated ? '1' : undefined,
    connectionName: source.kind === 'connection' ? source.connection : undefined,
  });
  const isCrawled = crawler !== '';
  return {
    TableType: 'EXTERNAL_TABLE',
    ...given,
    Name: name.name,
    DatabaseName: namespaceText(name.namespace),
    CatalogId: CATALOG_ID,
    VersionId: String(version),
    Parameters: { ...given.Parameters, ...(isCrawled && found) },
    PartitionKeys: keys.flatMap((key) => columns.find(({ Name }) => Name === key) ?? []),
    StorageDescriptor: {
      ...(isCrawled && files && descriptorOf(files)),
      ...given.StorageDescriptor,
      ...(isCrawled && { Location: locationOf(table) }),
      Columns: columns.filter(({ Name }) => !keys.includes(Name)),
    },
  };
}

/** Whoever describes a folder as a table can read all that is in it. */
export async function chosenFolder({ access, catalog }: Call, location: string): Promise<string> {
  access.require('administer');
  return catalog.storage.identify(location);
}

async function sourceOf(call: Call, given: Given, before?: ExternalFiles): Promise<ExternalFiles> {
  const { StorageDescriptor: descriptor, PartitionKeys = [], Parameters } = given;
  if (!descriptor?.Location) throw invalid('An external table needs a StorageDescriptor.Location');
  const isInPlace =
    before && (await call.catalog.storage.identify(descriptor.Location)) === before.location;
  const location = isInPlace ? before.location : await chosenFolder(call, descriptor.Location);
  const partitionKeys = PartitionKeys.map(({ Name }) => Name);
  const held = before?.partitionKeys.length ? before.partitions : [];
  if (held.length > 0 && !isDeepStrictEqual(partitionKeys, before?.partitionKeys))
    throw invalid('The partition keys cannot change while the table has partitions');
  // As in Glue, partitions stay where they are when their table moves.
  const partitions = held.map((each) =>
    isInPlace ? each : { location: `${before?.location}/${each.path}`, ...each },
  );
  const kind = kindOf(descriptor, Parameters);
  // Hive's terms cannot say which files a crawler passed over, so in one place those stay out.
  const kept = isInPlace ? before : undefined;
  const hasSameFiles =
    kept?.format === kind.format && isDeepStrictEqual(partitionKeys, kept.partitionKeys);
  return {
    kind: 'files',
    location,
    ...kind,
    ...(hasSameFiles && kept.endings && { endings: kept.endings }),
    exclude: kept?.exclude ?? [],
    root: kept?.root ?? location,
    partitionKeys,
    folderColumns: partitionKeys,
    partitions:
      partitionKeys.length > 0 ? partitions : [{ path: '', values: [], files: 0, bytes: 0 }],
  };
}

/** Projection reads every folder that its template can name, so choosing them takes the same right. */
async function withProjectionRoot(
  call: Call,
  given: Given,
  source: ExternalFiles,
  before?: ExternalDefinition['source'],
): Promise<ExternalFiles> {
  const template = projectionTemplate(parametersOf(given));
  if (template === undefined) return { ...source, projectionRoot: undefined };
  const root = await call.catalog.storage.identify(templateRoot(template));
  if (isInside(root, source.location)) return { ...source, projectionRoot: undefined };
  const isAllowed = before?.kind === 'files' && before.projectionRoot === root;
  return { ...source, projectionRoot: isAllowed ? root : await chosenFolder(call, root) };
}

const columnsIn = ({ StorageDescriptor, PartitionKeys = [] }: Given) => [
  ...(StorageDescriptor?.Columns ?? []),
  ...PartitionKeys,
];

export async function createExternal(call: Call, name: TableName, given: Given): Promise<void> {
  const source = await withProjectionRoot(call, given, await sourceOf(call, given));
  const fields = fieldsOf(columnsIn(given));
  const now = seconds(Date.now());
  const remarks = { ...given, CreateTime: now, UpdateTime: now };
  await transact(call.catalog, async (trx) => {
    await requireFreeName(trx, 'external', name);
    await saveExternalTable(trx, {
      name,
      source,
      classification: source.format,
      fields,
      crawler: '',
      remarks,
    });
  });
}

const placeOf = ({ StorageDescriptor: { Location, SerdeInfo } = {}, PartitionKeys = [] }: Given) =>
  JSON.stringify([
    Location,
    SerdeInfo?.SerializationLibrary,
    Object.entries(SerdeInfo?.Parameters ?? {}).sort(),
    PartitionKeys.map(({ Name }) => Name),
  ]);

export function updateExternal(
  call: Call,
  name: TableName,
  given: Given,
  { baseVersion, archive }: { baseVersion?: number; archive: boolean },
) {
  return transact(call.catalog, async (trx) => {
    const before = await requireExternalTable(trx, name);
    const version = (await findEntry(trx, name))?.commits ?? 0;
    if (baseVersion !== undefined && baseVersion !== version)
      throw new FirnError(
        'COMMIT_CONFLICT',
        `${tableNameText(name)} is at version ${version}, not ${baseVersion}`,
      );
    const shown = externalToGlue(name, before, version);
    // A crawler knows more of how its files are read than Hive's terms can say.
    const staysCrawled = before.crawler !== '' && placeOf(shown) === placeOf(given);
    const placed = staysCrawled
      ? before.source
      : await sourceOf(call, given, before.source.kind === 'files' ? before.source : undefined);
    const source =
      placed.kind === 'files'
        ? await withProjectionRoot(call, given, placed, before.source)
        : placed;
    const after = {
      ...before,
      source,
      fields: fieldsOf(columnsIn(given), before.fields),
      ...(!staysCrawled &&
        source.kind === 'files' && {
          crawler: '',
          classification: source.format,
          deprecated: undefined,
        }),
      remarks: { ...given, CreateTime: shown.CreateTime, UpdateTime: seconds(Date.now()) },
    };
    await saveExternalTable(trx, after, { archive });
  });
}
