import type { Warehouse } from '../table/catalog.js';
import { commitTables } from './commit.js';
import { requireEntry } from './entries.js';
import { insertNamespace } from './namespaces.js';
import { ownershipForDeleting } from './ownership.js';
import { type CatalogService, transact } from './service.js';
import { loadTable, stageTable } from './tables.js';
import { loadView } from './views.js';

/** The service as the table layer sees it, for work inside the daemon. */
export function localWarehouse(service: CatalogService): Warehouse {
  return {
    storage: service.storage,
    catalog: {
      loadTable: (name) => loadTable(service, name),
      loadView: async (name) => (await loadView(service, name)).metadata,
      ensureNamespace: (namespace) => transact(service, (trx) => insertNamespace(trx, namespace)),
      stageTable: (name, definition) => stageTable(service, name, definition),
      commit: async (changes) => void (await commitTables(service, changes)),
      ownership: async (name) =>
        ownershipForDeleting(service, await requireEntry(service.db, 'table', name)),
    },
  };
}
