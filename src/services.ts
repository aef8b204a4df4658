import type { Logger } from 'pino';
import type { EngineOptions } from '../catalog/engine/engine-options.js';
import { type CatalogService, catalogService } from '../catalog/service/service.js';
import { openStorage } from '../catalog/storage/open-storage.js';
import type { NodeRow } from '../catalog/store/schema.js';
import type { Db } from '../catalog/store/store.js';
import type { Settings } from '../config/settings.js';
import { AuditLog } from './auth/audit.js';
import { Authenticator } from './auth/authenticator.js';
import { StorageAccess } from './auth/storage-access.js';
import { Metrics } from './metrics.js';
import { Catalogs } from './runs/catalogs.js';
import { engineOptions, storageOptions } from './runs/engine-settings.js';
import { type Holds, LocalHolds } from './runs/holds.js';
import { Membership } from './runs/nodes.js';
import { tempDirOf, Uploads } from './runs/run-files.js';
import { FileLogs, type RunLogs, SharedLogs } from './runs/run-logs.js';
import { RunQueue } from './runs/run-queue.js';
import { isHeld, SharedHolds } from './runs/shared-holds.js';
import type { SharedQueue } from './runs/shared-queue.js';

/** What the daemon wires together, and its HTTP surfaces are thin over. */
export interface Services {
  readonly settings: Settings;
  readonly log: Logger;
  readonly db: Db;
  readonly catalog: CatalogService;
  readonly catalogs: Catalogs;
  readonly engineOptions: EngineOptions;
  readonly uploads: Uploads;
  readonly logs: RunLogs;
  readonly holds: Holds;
  readonly runs: RunQueue;
  readonly authenticator: Authenticator;
  readonly storageAccess: StorageAccess;
  readonly audit: AuditLog;
  readonly metrics: Metrics;
  /** Set where several processes share the state. */
  readonly cluster?: { readonly membership: Membership; readonly queue: SharedQueue };
}

async function joinCluster(
  { stateUrl, maxRuns: slots, workerTimeout }: Settings,
  role: NodeRow['role'],
  db: Db,
  log: Logger,
) {
  if (!stateUrl) return undefined;
  const { SharedQueue } = await import('./runs/shared-queue.js');
  // In a transaction's turn, since processes that start together would each set the queue up.
  const queue = await db.transaction().execute(() => SharedQueue.open(stateUrl, log));
  return { queue, membership: new Membership(db, { role, slots }, workerTimeout) };
}

export async function wire(
  settings: Settings,
  role: NodeRow['role'],
  db: Db,
  log: Logger,
): Promise<Services> {
  const cluster = await joinCluster(settings, role, db, log);
  const storage = openStorage(storageOptions(settings, tempDirOf(settings)));
  const catalog = {
    ...catalogService({
      db,
      storage,
      warehouse: settings.warehouse,
      keepDroppedMs: settings.keepDropped,
    }),
    isHeldElsewhere: cluster && isHeld,
  };
  const catalogs = new Catalogs({ catalog, settings, log });
  const metrics = new Metrics({ db, settings, catalogs });
  const parts = {
    settings,
    log,
    db,
    catalog,
    cluster,
    metrics,
    uploads: new Uploads(settings, storage),
    logs: cluster ? new SharedLogs(db) : new FileLogs(settings.dataDir),
    holds: cluster ? new SharedHolds(db) : new LocalHolds(catalog.locks),
  };
  return {
    ...parts,
    catalogs,
    runs: new RunQueue({ ...parts, onEnded: (run) => metrics.runEnded(run) }),
    authenticator: new Authenticator(parts),
    storageAccess: new StorageAccess(parts),
    audit: new AuditLog(parts),
    engineOptions: engineOptions(settings, tempDirOf(settings)),
  };
}
