import { type TableName, tableNameText } from '../../../catalog/format/table-name.js';
import { findEntry } from '../../../catalog/service/entries.js';
import { findExternalTable } from '../../../catalog/service/external-tables.js';
import { localWarehouse } from '../../../catalog/service/local-catalog.js';
import type { TableReader } from '../../../catalog/table/catalog.js';
import { FirnError } from '../../../config/errors.js';
import { parseConnectionUrl } from '../../../jobs/connectors/connections/spec.js';
import type { Access } from '../../auth/access.js';
import { findDefinition, requireDefinition } from '../../definitions/store.js';
import type { StoredConnectionJson } from '../../runs/daemon-lookups.js';
import type { Services } from '../../services.js';

/** With its secrets still sealed. */
export async function storedConnection(
  { db, settings }: Services,
  name: string,
): Promise<StoredConnectionJson> {
  const { spec } = await requireDefinition(db, 'connection', name);
  const connector = await findDefinition(db, 'connector', parseConnectionUrl(spec.url).scheme);
  return { spec, keyFile: settings.secretKeyFile, code: connector?.spec.code };
}

/** All that a query inside the daemon can name. A view reads with the rights of whoever queries it. */
export function queryableTables(services: Services, access: Access): TableReader {
  const findConnection = async (name: string) => {
    const stored = await storedConnection(services, name);
    if (stored.code === undefined) return stored;
    throw new FirnError(
      'UNSUPPORTED',
      `The connector of ${name} is code of your own, which runs in jobs and never in the daemon`,
    );
  };
  const { catalog } = localWarehouse(services.catalog);
  // A name is tried in several readings, as `a.b.files` is, so one that is nothing must not end the query.
  const readable = async (name: TableName, missing: 'TABLE_NOT_FOUND' | 'VIEW_NOT_FOUND') => {
    if (access.may('read', name)) return name;
    if (await findEntry(services.db, name)) access.require('read', name);
    throw new FirnError(missing, `Table does not exist: ${tableNameText(name)}`);
  };
  return {
    loadTable: async (name) => catalog.loadTable(await readable(name, 'TABLE_NOT_FOUND')),
    loadView: async (name) => catalog.loadView(await readable(name, 'VIEW_NOT_FOUND')),
    async findExternal(name) {
      const table = await findExternalTable(services.db, name);
      if (!table) return undefined;
      access.require('read', name);
      const { externalSource } = await import('../../../jobs/crawlers/external-scan.js');
      return externalSource(table, findConnection);
    },
  };
}
