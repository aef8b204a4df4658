import type {
  IcebergPartitionSpec,
  IcebergSchema,
  IcebergSortOrder,
  IcebergTableUpdate,
  Table,
  TableInput,
} from '@aws-sdk/client-glue';
import type { PartitionSpec } from '../../../catalog/format/partition-spec.js';
import { schemaShape } from '../../../catalog/format/schema-json.js';
import type { Schema } from '../../../catalog/format/schema.js';
import { type SortOrder, sortOrderShape } from '../../../catalog/format/sort-order.js';
import { currentSchema, type TableMetadata } from '../../../catalog/format/table-metadata.js';
import {
  namespaceText,
  type TableName,
  tableNameText,
} from '../../../catalog/format/table-name.js';
import { parseTransform } from '../../../catalog/format/transforms.js';
import {
  LAST_ADDED,
  type TableDefinition,
  type TableRequirement,
  type TableUpdate,
} from '../../../catalog/format/updates.js';
import { fromWire } from '../../../catalog/format/wire.js';
import { commitTables } from '../../../catalog/service/commit.js';
import {
  findEntry,
  nameOf,
  renameEntry,
  requireEntry,
  requireFreeName,
} from '../../../catalog/service/entries.js';
import { ownersOf } from '../../../catalog/service/folders.js';
import type { MetadataFile } from '../../../catalog/service/metadata-files.js';
import { withRider } from '../../../catalog/service/service.js';
import { createTable, registerTable, requireInPlace } from '../../../catalog/service/tables.js';
import { annotate, findAnnotated, onEntry } from '../../../catalog/store/annotations.js';
import { schemaUpdates } from '../../../catalog/table/commit/alter-table.js';
import { defineTable } from '../../../catalog/table/table-definition.js';
import { FirnError, hasCode } from '../../../config/errors.js';
import { requireUnusedIds } from './column-ids.js';
import { columnsOf, fieldsOf } from './hive-types.js';
import { keep, keptOn } from './kept.js';
import { CATALOG_ID, type FoundTable } from './names.js';
import { type Call, type Input, invalid, seconds, unsupported, type Wire } from './operation.js';

type Given = Wire<TableInput>;

const MAX_ATTEMPTS = 10;

export const isIceberg = (given?: Pick<Given, 'Parameters'>) =>
  given?.Parameters?.table_type?.toUpperCase() === 'ICEBERG';

export async function icebergToGlue(
  { db }: Call,
  { name, entry }: FoundTable,
  { metadata, metadataLocation }: MetadataFile,
  version = entry.commits,
): Promise<Wire<Table>> {
  const kept = await keptOn<Wire<Table>>(db, onEntry(entry.id));
  const { fields } = currentSchema(metadata);
  const previous = metadata.metadataLog.at(-1)?.metadataFile;
  const Columns = columnsOf(fields).map((column, index) => ({
    ...column,
    Parameters: {
      'iceberg.field.id': String(fields[index]?.id),
      'iceberg.field.optional': String(!fields[index]?.required),
      'iceberg.field.current': 'true',
    },
  }));
  return {
    ...kept,
    Name: name.name,
    DatabaseName: namespaceText(name.namespace),
    CatalogId: CATALOG_ID,
    TableType: 'EXTERNAL_TABLE',
    VersionId: String(version),
    UpdateTime: seconds(metadata.lastUpdatedMs),
    StorageDescriptor: { ...kept.StorageDescriptor, Location: metadata.location, Columns },
    Parameters: {
      ...kept.Parameters,
      table_type: 'ICEBERG',
      metadata_location: metadataLocation,
      ...(previous && { previous_metadata_location: previous }),
    },
  };
}

function remarksOf({
  StorageDescriptor,
  PartitionKeys,
  Parameters = {},
  ...rest
}: Partial<Given> = {}) {
  const { metadata_location, previous_metadata_location, ...own } = Parameters;
  return {
    ...rest,
    StorageDescriptor: { ...StorageDescriptor, Columns: undefined },
    Parameters: own,
  };
}

function schemaOf({ Fields, IdentifierFieldIds }: Wire<IcebergSchema>): Schema {
  const fields = Fields.map((field) => ({
    id: field.Id,
    name: field.Name,
    type: field.Type,
    required: field.Required,
    doc: field.Doc,
    'initial-default': field.InitialDefault,
    'write-default': field.WriteDefault,
  }));
  return fromWire(
    schemaShape,
    { type: 'struct', fields, 'identifier-field-ids': IdentifierFieldIds },
    'INVALID_SCHEMA',
    'The schema',
  );
}

const specOf = ({ Fields }: Wire<IcebergPartitionSpec>, lastId = 999): PartitionSpec => ({
  specId: 0,
  fields: Fields.map(({ SourceId, FieldId, Name, Transform }, index) => ({
    sourceId: SourceId,
    fieldId: FieldId ?? lastId + index + 1,
    name: Name,
    transform: parseTransform(Transform),
  })),
});

function orderOf({ Fields }: Wire<IcebergSortOrder>): SortOrder {
  const fields = Fields.map((field) => ({
    'source-id': field.SourceId,
    transform: field.Transform,
    direction: field.Direction,
    'null-order': field.NullOrder,
  }));
  return fromWire(sortOrderShape, { 'order-id': 1, fields }, 'INVALID_ARGUMENT', 'The sort order');
}

function definitionOf({
  OpenTableFormatInput,
  TableInput: given,
}: Input<'CreateTable'>): TableDefinition {
  const { Version, CreateIcebergTableInput: own } = OpenTableFormatInput?.IcebergInput ?? {};
  const version = Version === undefined ? {} : { 'format-version': Version };
  if (own)
    return {
      schema: schemaOf(own.Schema),
      partitionSpec: own.PartitionSpec && specOf(own.PartitionSpec),
      sortOrder: own.WriteOrder && orderOf(own.WriteOrder),
      properties: { ...own.Properties, ...version } as Record<string, string>,
      location: own.Location,
    };
  const { StorageDescriptor: { Columns = [], Location: location } = {}, PartitionKeys = [] } =
    given ?? {};
  if (Columns.length === 0)
    throw invalid('An Iceberg table needs StorageDescriptor.Columns, or a CreateIcebergTableInput');
  const schema = {
    schemaId: 0,
    fields: fieldsOf([...Columns, ...PartitionKeys]),
    identifierFieldIds: [],
  };
  const partitionBy = PartitionKeys.map(({ Name }) => namespaceText([Name]));
  return defineTable(
    schema,
    { partitionBy, location, properties: version as Record<string, string> },
    { exact: true },
  );
}

const formerName = (name: TableName) => `was/${tableNameText(name)}`;

/** Glue's clients rename by creating the new name over the same metadata, and then deleting the old. */
async function adopt(call: Call, name: TableName, location: string): Promise<void> {
  const { db, catalog, access } = call;
  await requireFreeName(db, 'table', name);
  const [owner] = await ownersOf(db, await catalog.storage.identify(location));
  const entry = owner && (await findEntry(db, owner));
  if (entry?.metadata_location !== location)
    return void (await registerTable(catalog, name, location));
  access.require('write', nameOf(entry));
  const noting = withRider(catalog, (trx) =>
    annotate(trx, onEntry(entry.id), formerName(nameOf(entry)), true),
  );
  await renameEntry(noting, 'table', nameOf(entry), name);
}

/** Whether the deletion of a missing table is the second half of a rename. It is so only once. */
export async function endsRename({ db }: Call, name: TableName): Promise<boolean> {
  const renamed = await findAnnotated(db, 'entry', formerName(name));
  if (renamed) await annotate(db, renamed, formerName(name), undefined);
  return renamed !== undefined;
}

export async function createIceberg(
  call: Call,
  name: TableName,
  input: Input<'CreateTable'>,
): Promise<void> {
  const location = input.TableInput?.Parameters?.metadata_location;
  if (input.OpenTableFormatInput) await createTable(call.catalog, name, definitionOf(input));
  else if (location) await adopt(call, name, location);
  else
    throw invalid(
      'An Iceberg table needs an OpenTableFormatInput, or the parameter metadata_location',
    );
  const { id } = await requireEntry(call.db, 'table', name);
  await keep(call.db, onEntry(id), {
    ...remarksOf(input.TableInput),
    CreateTime: seconds(Date.now()),
  });
}

/** Without an action, each part that is given becomes the table's. */
function updatesOf(
  table: TableMetadata,
  { Action, Schema, PartitionSpec, SortOrder, Location, Properties = {} }: Wire<IcebergTableUpdate>,
): TableUpdate[] {
  if (Action && /encryption/.test(Action)) throw unsupported('encrypted tables');
  if (Action === 'remove-properties')
    return [{ action: Action, removals: Object.keys(Properties) }];
  const all: TableUpdate[] = schemaUpdates(table, schemaOf(Schema));
  const partOf = (action: string) => /schema|spec|sort-order|location|properties/.exec(action)?.[0];
  if (PartitionSpec)
    all.push(
      { action: 'add-spec', spec: specOf(PartitionSpec, table.lastPartitionId) },
      { action: 'set-default-spec', specId: LAST_ADDED },
    );
  if (SortOrder)
    all.push(
      { action: 'add-sort-order', sortOrder: orderOf(SortOrder) },
      { action: 'set-default-sort-order', sortOrderId: LAST_ADDED },
    );
  all.push({ action: 'set-location', location: Location });
  if (Action === 'set-properties') return [{ action: Action, updates: Properties }];
  if (!Action) return [...all, { action: 'set-properties', updates: Properties }];
  const own = all.filter(({ action }) =>
    Action.startsWith('add') ? action === Action : partOf(action) === partOf(Action),
  );
  if (own.length > 0) return own;
  throw invalid(`The action ${Action} is unknown, or lacks its member`);
}

/** All of a table that updates are built on. */
const requirementsOf = (table: TableMetadata): TableRequirement[] => [
  ...(table.tableUuid ? [{ type: 'assert-table-uuid', uuid: table.tableUuid } as const] : []),
  { type: 'assert-current-schema-id', currentSchemaId: table.currentSchemaId },
  { type: 'assert-last-assigned-field-id', lastAssignedFieldId: table.lastColumnId },
  { type: 'assert-last-assigned-partition-id', lastAssignedPartitionId: table.lastPartitionId },
];

/** Without a version to hold to, updates that lose a race are checked and built again. */
async function commitUpdates(
  { db, catalog }: Call,
  name: TableName,
  asked: readonly Wire<IcebergTableUpdate>[],
  baseVersion?: number,
): Promise<void> {
  const checking = withRider(catalog, async (trx) => {
    if (baseVersion !== undefined && (await findEntry(trx, name))?.commits !== baseVersion)
      throw new FirnError(
        'COMMIT_CONFLICT',
        `${tableNameText(name)} is no longer at version ${baseVersion}`,
      );
  });
  for (let attempt = 1; ; attempt++) {
    const entry = await requireEntry(db, 'table', name);
    const { metadata } = await catalog.files.read(entry.metadata_location);
    const updates = asked.flatMap((update) => updatesOf(metadata, update));
    requireUnusedIds(metadata, updates);
    try {
      await commitTables(checking, [{ name, requirements: requirementsOf(metadata), updates }]);
      return;
    } catch (error) {
      const mayRetry = baseVersion === undefined && attempt < MAX_ATTEMPTS;
      if (!mayRetry || !hasCode(error, 'COMMIT_CONFLICT')) throw error;
    }
  }
}

export async function updateIceberg(
  call: Call,
  { name, entry }: FoundTable,
  input: Input<'UpdateTable'>,
  baseVersion?: number,
): Promise<void> {
  const { db, catalog } = call;
  const { TableInput: given, UpdateOpenTableFormatInput: open } = input;
  if (open) {
    const asked = open.UpdateIcebergInput?.UpdateIcebergTableInput.Updates ?? [];
    return commitUpdates(call, name, asked, baseVersion);
  }
  const location = given?.Parameters?.metadata_location;
  if (!location || !isIceberg(given))
    throw invalid(
      `${tableNameText(name)} is an Iceberg table: give the parameters table_type and metadata_location, or an UpdateOpenTableFormatInput`,
    );
  const file = await catalog.files.read(location);
  await requireInPlace(catalog, file);
  const { CreateTime } = await keptOn<Wire<Table>>(db, onEntry(entry.id));
  const keeping = withRider(catalog, (trx) =>
    keep(trx, onEntry(entry.id), { ...remarksOf(given), CreateTime }),
  );
  await commitTables(keeping, [{ name, file, baseVersion }]);
}
