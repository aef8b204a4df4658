import { z } from 'zod';
import { schemaOf } from '../../../catalog/engine/engine-types.js';
import { type TableName, tableNameText } from '../../../catalog/format/table-name.js';
import { currentViewVersion } from '../../../catalog/format/view-metadata.js';
import { findEntry, listEntries, nameOf } from '../../../catalog/service/entries.js';
import {
  createView,
  definitionUpdates,
  dropView,
  type LoadedView,
  loadView,
  updateView,
} from '../../../catalog/service/views.js';
import { localWarehouse } from '../../../catalog/service/local-catalog.js';
import { planQuery } from '../../../catalog/sql/open-query.js';
import { withUniqueNames } from '../../../catalog/sql/run-query.js';
import { OWN_DIALECT, QUERY_COLUMNS_PROPERTY } from '../../../catalog/sql/view-sql.js';
import type { Services } from '../../services.js';
import { type App, namespaceIn, tableName } from './shared.js';
import { queryableTables } from './sql.js';
import { columnsToJson } from './table-json.js';

const params = z.object({ view: tableName });

function viewToJson(name: TableName, { metadata, metadataLocation }: LoadedView) {
  const { version, schema } = currentViewVersion(metadata);
  const queries = version.representations.flatMap(({ dialect = '', sql }) =>
    sql === undefined ? [] : { dialect, sql },
  );
  return {
    name: tableNameText(name),
    metadataLocation,
    version: version.versionId,
    columns: columnsToJson(schema.fields),
    queries,
    properties: metadata.properties,
  };
}

export type ViewJson = ReturnType<typeof viewToJson>;

export function viewRoutes(app: App, services: Services): void {
  const { catalog, db, engineOptions } = services;
  const listing = z.object({ namespace: z.string().optional() });
  app.get(
    '/views',
    { schema: { summary: 'List views', querystring: listing } },
    async ({ query, access }) => {
      const names = (await listEntries(db, 'view', namespaceIn(access, query))).map(nameOf);
      return names
        .filter((name) => access.may('read', name))
        .map((name) => ({ name: tableNameText(name) }));
    },
  );

  app.get(
    '/views/:view',
    { schema: { summary: 'Describe a view', params } },
    async ({ params: { view } }) => viewToJson(view, await loadView(catalog, view)),
  );

  const body = z.strictObject({ sql: z.string().min(1), replace: z.boolean().default(false) });
  app.put(
    '/views/:view',
    { schema: { summary: "Create a view, or replace its SQL in Firn's dialect", params, body } },
    async (request) => {
      const name = request.params.view;
      const { sql, replace } = request.body;
      const port = queryableTables(services, request.access);
      const scope = { namespace: name.namespace, views: [tableNameText(name)] };
      const columns = withUniqueNames(
        (await planQuery(port, engineOptions, sql, { scope })).columns,
      );
      const exists = replace && (await findEntry(db, name))?.kind === 'view';
      const before = exists
        ? currentViewVersion((await loadView(catalog, name)).metadata).version
        : undefined;
      const others =
        before?.representations.filter(({ dialect }) => dialect?.toLowerCase() !== OWN_DIALECT) ??
        [];
      const definition = {
        schema: schemaOf(columns),
        properties:
          others.length > 0
            ? undefined
            : { [QUERY_COLUMNS_PROPERTY]: columns.map((each) => each.name).join() },
        viewVersion: {
          defaultNamespace: [...name.namespace],
          ...(others.length > 0 && before),
          versionId: 1,
          schemaId: 0,
          timestampMs: Date.now(),
          summary: { 'engine-name': 'firn' },
          representations: [...others, { type: 'sql', sql, dialect: OWN_DIALECT }],
        },
      };
      if (!exists) await localWarehouse(catalog).catalog.ensureNamespace(name.namespace);
      return viewToJson(
        name,
        await (exists
          ? updateView(catalog, name, definitionUpdates(definition))
          : createView(catalog, name, definition)),
      );
    },
  );

  app.delete(
    '/views/:view',
    { schema: { summary: 'Drop a view', params } },
    async ({ params: { view } }) => {
      await dropView(catalog, view);
      return { name: tableNameText(view) };
    },
  );
}
