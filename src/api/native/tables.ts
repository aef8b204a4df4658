import { z } from 'zod';
import { parseColumns } from '../../../catalog/format/column-syntax.js';
import { type TableName, tableNameText } from '../../../catalog/format/table-name.js';
import { versionOf } from '../../../catalog/format/time-travel.js';
import {
  dropTable,
  listDroppedTables,
  restoreTable,
} from '../../../catalog/service/dropped-tables.js';
import {
  listEntries,
  nameOf,
  renameEntry,
  requireEntry,
  requireFreeName,
} from '../../../catalog/service/entries.js';
import { localWarehouse } from '../../../catalog/service/local-catalog.js';
import { insertNamespace, namespaceKey } from '../../../catalog/service/namespaces.js';
import { ownerOfEntry } from '../../../catalog/service/ownership.js';
import {
  createTable,
  inspectTable,
  loadTable,
  registerTable,
} from '../../../catalog/service/tables.js';
import { alterTable } from '../../../catalog/table/commit/alter-table.js';
import { commitStep } from '../../../catalog/table/commit/transaction.js';
import { divergenceText, findHistories } from '../../../catalog/table/ownership/divergence.js';
import { planScan } from '../../../catalog/table/scan/plan-scan.js';
import { defineTable } from '../../../catalog/table/table-definition.js';
import { hasCode } from '../../../config/errors.js';
import type { Access } from '../../auth/access.js';
import { catalogFor, storageFor } from '../../auth/catalog-for.js';
import { isoTime } from '../../runs/run-records.js';
import type { Services } from '../../services.js';
import {
  type App,
  asOfIn,
  asOfMembers,
  flag,
  namespaceIn,
  tableName,
  tableParams as params,
  terms,
  texts,
} from './shared.js';
import {
  fileToJson,
  historyToJson,
  partitionsToJson,
  type TableJson,
  tableToJson,
} from './table-json.js';

const createShape = z.strictObject({
  name: tableName,
  columns: z.string().describe('such as "id long not null, tags list<string>"'),
  partitionBy: terms.optional(),
  sortBy: terms.optional(),
  properties: texts.optional(),
  location: z.string().optional(),
});

const alterShape = z
  .strictObject({
    formatVersion: z.int(),
    dropColumns: terms,
    renameColumns: texts,
    addColumns: terms,
    promoteColumns: texts,
    makeOptional: terms,
    setDefaults: texts,
    moveColumns: texts,
    partitionBy: terms,
    sortBy: terms,
    setProperties: texts,
    removeProperties: terms,
  })
  .partial();

export type RegisteredJson = TableJson & { readonly diverged: string | null };

export function tableRoutes(app: App, { catalog, db, runs }: Services): void {
  const show = async (access: Access, name: TableName) =>
    tableToJson(storageFor(access, catalog), await loadTable(catalog, name));
  const ensureNamespace = ({ namespace }: TableName) =>
    db.transaction().execute((trx) => insertNamespace(trx, namespace));
  const locationBody = z.strictObject({
    location: z.string().min(1).describe("a metadata file or a table's folder"),
  });

  const listing = z.object({ namespace: z.string().optional() });
  app.get(
    '/tables',
    { schema: { summary: 'List tables', querystring: listing } },
    async ({ query, access }) => {
      const entries = (await listEntries(db, 'table', namespaceIn(access, query))).filter((entry) =>
        access.may('read', nameOf(entry)),
      );
      return entries.map((entry) => ({
        name: tableNameText(nameOf(entry)),
        metadataLocation: entry.metadata_location,
      }));
    },
  );

  app.post(
    '/tables',
    { schema: { summary: 'Create a table', body: createShape } },
    async (request) => {
      const { body, access } = request;
      request.auditDetail = tableNameText(body.name);
      access.require('write', body.name);
      const definition = defineTable(
        { schemaId: 0, fields: parseColumns(body.columns), identifierFieldIds: [] },
        body,
        { exact: true },
      );
      await ensureNamespace(body.name);
      await createTable(catalogFor(access, catalog), body.name, definition);
      return show(access, body.name);
    },
  );

  app.get('/tables/:table', { schema: { summary: 'Describe a table', params } }, (request) =>
    show(request.access, request.params.table),
  );

  app.patch(
    '/tables/:table',
    {
      schema: {
        summary: "Change a table's columns, layout or properties",
        params,
        body: alterShape,
      },
    },
    async ({ params: { table }, body, access }) => {
      await commitStep(
        localWarehouse(catalogFor(access, catalog)),
        await loadTable(catalog, table),
        alterTable(body),
      );
      return show(access, table);
    },
  );

  app.delete(
    '/tables/:table',
    { schema: { summary: 'Drop a table', params, querystring: z.object({ purge: flag }) } },
    async ({ params: { table }, query }) => {
      await dropTable(catalog, table, query);
      return {
        name: tableNameText(table),
        purge: query.purge,
        restorableUntil: isoTime(Date.now() + catalog.keepDroppedMs),
      };
    },
  );

  app.get(
    '/dropped-tables',
    { schema: { summary: 'List the dropped tables that can be restored', querystring: listing } },
    async ({ query, access }) => {
      const namespace = namespaceIn(access, query);
      return (await listDroppedTables(db))
        .filter((dropped) => !namespace || dropped.namespace === namespaceKey(namespace))
        .filter((dropped) => access.may('read', nameOf(dropped)))
        .map((dropped) => ({
          id: dropped.id,
          name: tableNameText(nameOf(dropped)),
          droppedAt: isoTime(dropped.dropped_at_ms),
          restorableUntil: isoTime(dropped.keep_until_ms),
          purge: dropped.purge === 1,
        }));
    },
  );

  const restoring = z.strictObject({ as: tableName.optional(), id: z.string().optional() });
  app.post(
    '/tables/:table/restore',
    { schema: { summary: 'Restore a dropped table', params, body: restoring } },
    async ({ params: { table }, body, access }) => {
      access.require('write', body.as ?? table);
      await restoreTable(catalog, table, body);
      return show(access, body.as ?? table);
    },
  );

  app.post(
    '/tables/:table/rename',
    { schema: { summary: 'Rename a table', params, body: z.strictObject({ to: tableName }) } },
    async (request) => {
      const { table } = request.params;
      const body = request.body;
      request.auditDetail = tableNameText(body.to);
      request.access.require('write', body.to);
      await loadTable(catalog, table);
      await ensureNamespace(body.to);
      await renameEntry(catalog, 'table', table, body.to);
      return show(request.access, body.to);
    },
  );

  app.post(
    '/tables/:table/register',
    {
      schema: {
        summary: 'Register a table where it is',
        params,
        querystring: z.object({ dryRun: flag }),
        body: locationBody,
      },
    },
    async ({ params: { table }, query, body, access }) => {
      if (query.dryRun)
        return tableToJson(catalog.storage, {
          name: table,
          ...(await inspectTable(catalog, table, body.location)).file,
        });
      await ensureNamespace(table);
      await registerTable(catalog, table, body.location);
      const owner = ownerOfEntry(catalog, await requireEntry(db, 'table', table));
      const diverged = divergenceText(owner.name, await findHistories(owner)) ?? null;
      return { ...(await show(access, table)), diverged };
    },
  );

  app.post(
    '/tables/:table/register-moved',
    {
      schema: { summary: 'Start a run that registers a copied table', params, body: locationBody },
    },
    async ({ params: { table }, body, access }) => {
      await requireFreeName(db, 'table', table).catch((error: unknown) => {
        if (!hasCode(error, 'NAMESPACE_NOT_FOUND')) throw error;
      });
      return runs.submit({
        task: { kind: 'register', table, location: body.location },
        startedBy: access.name,
      });
    },
  );

  app.get(
    '/tables/:table/history',
    { schema: { summary: "List a table's snapshots", params } },
    async (request) => historyToJson((await loadTable(catalog, request.params.table)).metadata),
  );

  const querystring = z.object(asOfMembers);
  async function filesOf(access: Access, table: TableName, asOf: z.output<typeof querystring>) {
    const { metadata: current } = await loadTable(catalog, table);
    const { snapshot, metadata } = versionOf(current, tableNameText(table), asOfIn(asOf));
    const { tasks, deleteFiles } = await planScan(storageFor(access, catalog), metadata, snapshot);
    return { metadata, files: [...tasks, ...deleteFiles].map(({ file }) => file) };
  }

  app.get(
    '/tables/:table/files',
    { schema: { summary: "List a snapshot's files", params, querystring } },
    async (request) => {
      const { metadata, files } = await filesOf(
        request.access,
        request.params.table,
        request.query,
      );
      return files.map((file) => fileToJson(metadata, file));
    },
  );

  app.get(
    '/tables/:table/partitions',
    { schema: { summary: "List a snapshot's partitions", params, querystring } },
    async (request) => {
      const { metadata, files } = await filesOf(
        request.access,
        request.params.table,
        request.query,
      );
      return partitionsToJson(metadata, files);
    },
  );
}
