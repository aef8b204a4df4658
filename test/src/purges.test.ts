import { expect, test } from 'vitest';
import { parseTableName } from '../../catalog/format/table-name.js';
import { dropTable } from '../../catalog/service/dropped-tables.js';
import { isInsideFolder } from '../../catalog/service/folders.js';
import { registerTable } from '../../catalog/service/tables.js';
import { errorToJson, FirnError, required } from '../../config/errors.js';
import { loadSettings } from '../../config/settings.js';
import { assignmentFor } from '../../src/runs/assignment.js';
import { endRun } from '../../src/runs/end-run.js';
import { expireDroppedTables } from '../../src/runs/housekeeping.js';
import { activeRuns } from '../../src/runs/run-records.js';
import { coded, idRows, T, TestWarehouse } from '../support/warehouse.js';

async function withQueuedPurge() {
  const warehouse = await TestWarehouse.with('id int', {}, idRows(0, 3));
  const { service } = warehouse;
  const { db } = service;
  const settings = loadSettings({}, {});
  const { metadata, metadataLocation } = await warehouse.load();
  await dropTable(service, parseTableName(T), { purge: true });
  await expireDroppedTables(db, settings, Date.now() + service.keepDroppedMs);
  const queued = async () => required((await activeRuns(db))[0], 'purge');
  return {
    warehouse,
    location: metadata.location,
    register: () => registerTable(service, parseTableName(T), metadataLocation),
    start: async () =>
      assignmentFor({ db, settings, daemonUrl: '', token: '' }, await queued(), ''),
    end: async (code: 'CANCELLED' | 'WORKER_LOST') =>
      endRun(db, (await queued()).id, { error: errorToJson(new FirnError(code, 'Ended')) }, 1000),
  };
}

test('files that are to be purged can be registered only once that run has been stopped', async () => {
  const { warehouse, location, register, end } = await withQueuedPurge();
  expect(await isInsideFolder(warehouse.service.db, `${location}/data/f`)).toBe(false);
  await expect(register()).rejects.toMatchObject(coded('LOCATION_IN_USE', 'being purged'));
  await end('WORKER_LOST');
  await expect(register()).rejects.toMatchObject(coded('LOCATION_IN_USE', 'being purged'));
  await end('CANCELLED');
  await register();
  expect(await warehouse.ids()).toEqual([0, 1, 2]);
});

test('a queued purge is called off by a new table in its place', async () => {
  const { warehouse, location, start } = await withQueuedPurge();
  expect((await start()).task.kind).toBe('purge');
  await warehouse.create(T, 'id int', { location });
  await expect(start()).rejects.toMatchObject(coded('DELETE_REFUSED', 'Another table'));
});
