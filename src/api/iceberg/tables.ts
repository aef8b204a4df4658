import { createHash } from 'node:crypto';
import { z } from 'zod';
import { printTableMetadata } from '../../../catalog/format/table-metadata-json.js';
import type { TableMetadata } from '../../../catalog/format/table-metadata.js';
import { type TableName, tableNameText } from '../../../catalog/format/table-name.js';
import {
  commitTableShape,
  commitTransactionShape,
  createTableShape,
} from '../../../catalog/remote/rest-messages.js';
import { commitTables } from '../../../catalog/service/commit.js';
import { dropTable } from '../../../catalog/service/dropped-tables.js';
import { requireEntry } from '../../../catalog/service/entries.js';
import type { MetadataFile } from '../../../catalog/service/metadata-files.js';
import {
  createTable,
  loadTable,
  registerTable,
  stageTable,
} from '../../../catalog/service/tables.js';
import { stringifyJson } from '../../../catalog/format/json.js';
import { dataFolder, metadataFolder } from '../../../catalog/table/write/file-names.js';
import { FirnError, required } from '../../../config/errors.js';
import type { Delegation } from '../../auth/storage-access.js';
import { RUN_HEADER } from '../../runs/task.js';
import type { Services } from '../../services.js';
import { entryRoutes, loadResult, registerShape } from './entries.js';
import { type Call, noContent, requireWrites, type Route } from './routes.js';

const TABLE = 'namespaces/{namespace}/tables/{table}';

const reportShape = z.looseObject({ 'report-type': z.string() });

function tagOf(metadataLocation: string, refsOnly = false): string {
  return `"${createHash('sha1').update(`${refsOnly} ${metadataLocation}`).digest('base64url')}"`;
}

function tableReply(
  { reply }: Call,
  { metadataLocation, json }: MetadataFile,
  delegation?: Delegation,
): Buffer {
  void reply.header('etag', tagOf(metadataLocation));
  return loadResult(json, metadataLocation, delegation);
}

async function currentTable(call: Call, own = call.name.name) {
  const name = { namespace: call.namespace, name: own };
  call.access.require('read', name);
  return tableReply(call, await loadTable(call.service, name));
}

/** Undefined where the engine is to use its own keys. */
async function delegationFor(
  { storageAccess }: Services,
  { access, request }: Call,
  name: TableName,
  table: TableMetadata,
  wanted = request.headers['x-iceberg-access-delegation'],
) {
  const delegation = await storageAccess.delegate(
    { access, wanted: wanted?.toString(), isRun: RUN_HEADER in request.headers },
    name,
    table,
  );
  if (delegation?.['storage-credentials'])
    request.auditDetail = `credentials for ${tableNameText(name)}`;
  return delegation;
}

async function load(services: Services, call: Call) {
  const { service, name, query, request, reply } = call;
  const refsOnly = String(query.snapshots).toLowerCase() === 'refs';
  const { metadata, json, metadataLocation: location } = await loadTable(service, name);
  const tag = tagOf(location, refsOnly);
  void reply.header('etag', tag);
  const delegation = await delegationFor(services, call, name, metadata);
  // The credentials that a client has kept with its copy may be about to expire.
  if (!delegation?.['storage-credentials'] && request.headers['if-none-match']?.includes(tag))
    return void reply.code(304);
  if (!refsOnly) return loadResult(json, location, delegation);
  const heads = new Set([...metadata.refs.values()].map(({ snapshotId }) => snapshotId));
  const snapshots = new Map([...metadata.snapshots].filter(([id]) => heads.has(id)));
  return loadResult(
    Buffer.from(printTableMetadata({ ...metadata, snapshots })),
    location,
    delegation,
  );
}

async function create(services: Services, call: Call) {
  const {
    name: tableName,
    stageCreate,
    writeOrder: sortOrder,
    ...rest
  } = call.body(createTableShape);
  const name = { namespace: call.namespace, name: tableName };
  const definition = { ...rest, sortOrder };
  const { service, request } = call;
  requireWrites(call, name);
  const created = stageCreate ? undefined : await createTable(service, name, definition);
  const metadata = created?.metadata ?? (await stageTable(service, name, definition));
  // DuckDB does not make the folders that it writes to. Firn's own runs do.
  if (!(RUN_HEADER in request.headers)) {
    const folders = [metadataFolder(metadata), dataFolder(metadata)];
    await Promise.allSettled(folders.map((folder) => service.storage.makeFolder(folder)));
  }
  const delegation = await delegationFor(services, call, name, metadata);
  return created
    ? tableReply(call, created, delegation)
    : loadResult(Buffer.from(printTableMetadata(metadata)), undefined, delegation);
}

function drop({ service, name, query: { purgeRequested = 'false' } }: Call) {
  if (!/^(true|false)$/i.test(purgeRequested)) {
    throw new FirnError(
      'INVALID_ARGUMENT',
      `purgeRequested is true or false, not "${purgeRequested}"`,
    );
  }
  return dropTable(service, name, { purge: /^true$/i.test(purgeRequested) });
}

export function tableRoutes(services: Services): Route[] {
  const { log, settings, storageAccess } = services;
  return [
    ...entryRoutes('table'),
    { at: `GET ${TABLE}`, handle: (call) => load(services, call) },
    {
      at: `GET ${TABLE}/credentials`,
      async handle(call) {
        const { metadata } = await loadTable(call.service, call.name);
        const delegation = await delegationFor(
          services,
          call,
          call.name,
          metadata,
          'vended-credentials',
        );
        return { 'storage-credentials': delegation?.['storage-credentials'] ?? [] };
      },
    },
    {
      at: `POST ${TABLE}/sign`,
      handle({ access, request, name }) {
        if (settings.remoteSigning || RUN_HEADER in request.headers)
          return storageAccess.sign(access, request.body, name);
        throw new FirnError('FORBIDDEN', 'The setting remoteSigning is off');
      },
    },
    { at: `DELETE ${TABLE}`, handle: drop, repeat: noContent },
    {
      at: 'POST namespaces/{namespace}/tables',
      handle: (call) => create(services, call),
      repeat: (call) => currentTable(call, call.body(createTableShape).name),
    },
    {
      at: 'POST namespaces/{namespace}/register',
      async handle(call) {
        const { name, metadataLocation, overwrite } = call.body(registerShape);
        const table = { namespace: call.namespace, name };
        return tableReply(
          call,
          await registerTable(call.service, table, metadataLocation, { overwrite }),
        );
      },
      repeat: (call) => currentTable(call, call.body(registerShape).name),
      commits: true,
    },
    {
      at: `POST ${TABLE}`,
      async handle(call) {
        const [file] = await commitTables(call.service, [
          { name: call.name, ...call.body(commitTableShape) },
        ]);
        return tableReply(call, required(file, 'committed table'));
      },
      repeat: (call) => currentTable(call),
      commits: true,
    },
    {
      at: 'POST transactions/commit',
      async handle(call) {
        const { tableChanges } = call.body(commitTransactionShape);
        requireWrites(call, ...tableChanges.map(({ identifier }) => identifier));
        await commitTables(
          call.service,
          tableChanges.map(({ identifier: name, ...change }) => ({ name, ...change })),
        );
      },
      repeat: noContent,
      commits: true,
    },
    {
      at: `POST ${TABLE}/metrics`,
      async handle(call) {
        await requireEntry(call.service.db, 'table', call.name);
        const report = call.body(reportShape);
        log.debug(
          { table: tableNameText(call.name), report: stringifyJson(report) },
          'metrics report',
        );
      },
    },
  ];
}
