import { z } from 'zod';
import { type TableName, tableNameText } from '../../../catalog/format/table-name.js';
import { currentViewVersion } from '../../../catalog/format/view-metadata.js';
import { listEntries, nameOf } from '../../../catalog/service/entries.js';
import { dropView, type LoadedView, loadView } from '../../../catalog/service/views.js';
import type { Services } from '../../services.js';
import { type App, namespaceIn, tableName } from './shared.js';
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
  const { catalog, db } = services;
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
    async ({ params: { view }, body, access }) => {
      const { defineView } = await import('./define-view.js');
      return viewToJson(view, await defineView(services, access, view, body));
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
