import { randomUUID } from 'node:crypto';
import { z } from 'zod';
import { tableNameText } from '../../../catalog/format/table-name.js';
import { typeText } from '../../../catalog/format/types.js';
import { defaultLocation } from '../../../catalog/service/entries.js';
import {
  dropExternalTable,
  listExternalTables,
  requireExternalTable,
} from '../../../catalog/service/external-tables.js';
import { type ExternalTable, locationOf } from '../../../catalog/table/external-table.js';
import { sumOf } from '../../../config/collections.js';
import type { Services } from '../../services.js';
import { type App, namespaceIn, tableParams as params } from './shared.js';

function summaryOf(table: ExternalTable) {
  const { classification, crawler, deprecated = false, source } = table;
  const total = (of: 'files' | 'bytes') =>
    source.kind === 'files' ? sumOf(source.partitions, (each) => each[of]) : null;
  return {
    name: tableNameText(table.name),
    location: locationOf(table),
    classification,
    crawler,
    deprecated,
    files: total('files'),
    bytes: total('bytes'),
  };
}

function externalToJson(table: ExternalTable) {
  const { partitionKeys = [], partitions = [] } = table.source.kind === 'files' ? table.source : {};
  return {
    ...summaryOf(table),
    columns: table.fields.map(({ name, type }) => ({ name, type: typeText(type) })),
    partitionKeys,
    partitions: partitionKeys.length > 0 ? partitions : [],
  };
}

export type ExternalJson = ReturnType<typeof externalToJson>;

export function externalTableRoutes(app: App, { db, catalog, runs }: Services): void {
  const querystring = z.object({ namespace: z.string().optional() });
  app.get(
    '/external-tables',
    { schema: { summary: 'List external tables', querystring } },
    async ({ query, access }) =>
      (await listExternalTables(db, namespaceIn(access, query)))
        .filter(({ name }) => access.may('read', name))
        .map(summaryOf),
  );

  app.get(
    '/external-tables/:table',
    { schema: { summary: 'Describe an external table, as its last crawl found it', params } },
    async (request) => externalToJson(await requireExternalTable(db, request.params.table)),
  );

  app.delete(
    '/external-tables/:table',
    { schema: { summary: 'Drop an external table. Its data stays', params } },
    ({ params: { table } }) =>
      db.transaction().execute(async (trx) => {
        await requireExternalTable(trx, table);
        await dropExternalTable(trx, table);
        return { name: tableNameText(table) };
      }),
  );

  app.post(
    '/external-tables/:table/convert',
    {
      schema: {
        summary: 'Start a run that makes an external Parquet table an Iceberg table, in place',
        params,
      },
    },
    async ({ params: { table }, access }) => {
      const { requireConvertible } = await import('../../../jobs/crawlers/convert.js');
      requireConvertible(await requireExternalTable(db, table));
      const uuid = randomUUID();
      const draft = { ...table, name: `converting_${uuid.slice(0, 8)}` };
      return runs.submit({
        startedBy: access.name,
        task: {
          kind: 'convert',
          table,
          draft,
          location: await defaultLocation(catalog, table, uuid),
        },
      });
    },
  );
}
