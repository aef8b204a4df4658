import { schemaOf } from '../../../catalog/engine/engine-types.js';
import { type TableName, tableNameText } from '../../../catalog/format/table-name.js';
import { currentViewVersion } from '../../../catalog/format/view-metadata.js';
import { findEntry } from '../../../catalog/service/entries.js';
import { localWarehouse } from '../../../catalog/service/local-catalog.js';
import {
  createView,
  definitionUpdates,
  type LoadedView,
  loadView,
  updateView,
} from '../../../catalog/service/views.js';
import { planQuery } from '../../../catalog/sql/open-query.js';
import { withUniqueNames } from '../../../catalog/sql/run-query.js';
import { OWN_DIALECT, QUERY_COLUMNS_PROPERTY } from '../../../catalog/sql/view-sql.js';
import type { Access } from '../../auth/access.js';
import type { Services } from '../../services.js';
import { queryableTables } from './queryable-tables.js';

/** Replacing a view keeps what other engines' dialects say of it. */
export async function defineView(
  services: Services,
  access: Access,
  name: TableName,
  { sql, replace }: { sql: string; replace: boolean },
): Promise<LoadedView> {
  const { catalog, db, engineOptions } = services;
  const port = queryableTables(services, access);
  const scope = { namespace: name.namespace, views: [tableNameText(name)] };
  const columns = withUniqueNames((await planQuery(port, engineOptions, sql, { scope })).columns);
  const exists = replace && (await findEntry(db, name))?.kind === 'view';
  const before = exists
    ? currentViewVersion((await loadView(catalog, name)).metadata).version
    : undefined;
  const others =
    before?.representations.filter(({ dialect }) => dialect?.toLowerCase() !== OWN_DIALECT) ?? [];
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
  return exists
    ? updateView(catalog, name, definitionUpdates(definition))
    : createView(catalog, name, definition);
}
