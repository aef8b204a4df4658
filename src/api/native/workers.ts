import { realpath } from 'node:fs/promises';
import { z } from 'zod';
import { identifierShape } from '../../../catalog/remote/rest-messages.js';
import { findExternalTable } from '../../../catalog/service/external-tables.js';
import { requireNoTableAt, requireNotWarehouse } from '../../../catalog/service/folders.js';
import { transact, withRider } from '../../../catalog/service/service.js';
import { isInside } from '../../../catalog/storage/location.js';
import { FirnError } from '../../../config/errors.js';
import type { Report } from '../../../config/report.js';
import { loadCounters } from '../../../jobs/bookmarks/counter-store.js';
import {
  abandonedExports,
  exportShape,
  forgetExport,
  recordExport,
} from '../../../jobs/bookmarks/export-store.js';
import { bookmarkChangeShape, loadBookmarks } from '../../../jobs/bookmarks/store.js';
import type { CrawlChange } from '../../../jobs/crawlers/crawl.js';
import type { Part } from '../../../optimizers/compaction/parts.js';
import { applyDeclarations, applyShape } from '../../definitions/apply.js';
import { requireCurrentBookmarks } from '../../recovery/bookmark-check.js';
import { clearFilesForRun } from '../../runs/run-fence.js';
import { ownershipForRun } from '../../runs/run-ownership.js';
import { storageOptions } from '../../runs/engine-settings.js';
import { applyCrawl, crawlStateOf } from '../../runs/crawler-runs.js';
import type { PartStatus } from '../../runs/compaction-helpers.js';
import { recordCommit, stageBookmarks } from '../../runs/run-commits.js';
import { requireRun, taskOf } from '../../runs/run-records.js';
import type { Services } from '../../services.js';
import { storedConnection } from './queryable-tables.js';
import { type App, nameParams, runParams as params, tableParams } from './shared.js';

const PART_WAIT_MS = 1000;

/** What Firn's own workers and shell call. These routes are no part of the public API. */
export function workerRoutes(app: App, services: Services): void {
  const { db, holds, catalog, settings, runs, storageAccess } = services;
  const hidden = <Body extends z.ZodType>(body: Body) => ({ schema: { hide: true, params, body } });

  /** A preview, a job and a crawler may all have one name, so a run's target alone says too little. */
  async function ownName(id: string, kind: 'job' | 'crawler'): Promise<string> {
    const run = await requireRun(db, id);
    if (run.kind === kind) return run.target;
    throw new FirnError('INVALID_ARGUMENT', `The run ${id} is not one of a ${kind}`);
  }

  app.put(
    '/runs/:run/hold',
    hidden(z.object({ tables: z.array(identifierShape) })),
    async (request) => {
      const { id, state } = await requireRun(db, request.params.run);
      if (state !== 'running' && request.body.tables.length > 0)
        throw new FirnError('RUN_NOT_ACTIVE', `The run ${id} is ${state}`);
      for (const table of request.body.tables) request.access.require('write', table);
      await holds.set(id, request.body.tables);
      return {};
    },
  );

  app.get('/runs/:run/bookmarks', { schema: { hide: true, params } }, async (request) => {
    const job = await ownName(request.params.run, 'job');
    await requireCurrentBookmarks(catalog, job);
    return loadBookmarks(db, job);
  });

  app.post(
    '/runs/:run/ownership',
    hidden(z.object({ tableUuid: z.string(), location: z.string() })),
    async ({ params: { run }, body }) => ownershipForRun(catalog, await requireRun(db, run), body),
  );

  app.post(
    '/runs/:run/clearance',
    hidden(z.object({ locations: z.array(z.string()) })),
    async ({ params: { run }, body, access }) =>
      clearFilesForRun(catalog, access, await requireRun(db, run), body.locations),
  );

  app.put('/runs/:run/bookmarks', hidden(bookmarkChangeShape), async (request) => {
    await ownName(request.params.run, 'job');
    await stageBookmarks(db, request.params.run, request.body);
    return {};
  });

  // Previews and checks of quality run as jobs do, and have neither counters nor exports.
  app.get('/runs/:run/counters', { schema: { hide: true, params } }, async (request) => {
    const { kind, target } = await requireRun(db, request.params.run);
    if (kind !== 'job') return [];
    await requireCurrentBookmarks(catalog, target);
    return loadCounters(db, target);
  });

  app.get('/runs/:run/exports', { schema: { hide: true, params } }, async (request) => {
    const { id, kind, target } = await requireRun(db, request.params.run);
    return kind === 'job' ? abandonedExports(db, target, id) : [];
  });

  app.post('/runs/:run/exports', hidden(exportShape), async ({ params: { run }, body }) => {
    await recordExport(db, await ownName(run, 'job'), run, body);
    return {};
  });

  app.delete(
    '/runs/:run/exports/:id',
    { schema: { hide: true, params: params.extend({ id: z.uuid() }) } },
    async ({ params: { run, id } }) => {
      await forgetExport(db, await ownName(run, 'job'), id);
      return {};
    },
  );

  app.post(
    '/runs/:run/commit',
    hidden(z.object({ last: z.boolean() })),
    async ({ params: { run }, body: { last } }) => {
      await transact(catalog, (trx) => recordCommit(trx, run, { counts: true, last }));
      return {};
    },
  );

  const lastCommitOf = (run: string) =>
    withRider(catalog, (trx) => recordCommit(trx, run, { counts: true, last: true }));

  app.get('/runs/:run/crawl', { schema: { hide: true, params } }, async (request) =>
    crawlStateOf(db, await ownName(request.params.run, 'crawler')),
  );

  app.put(
    '/runs/:run/crawl',
    hidden(z.custom<CrawlChange>()),
    async ({ params: { run }, body }) => {
      const target = await ownName(run, 'crawler');
      await transact(lastCommitOf(run), (trx) => applyCrawl(trx, target, body));
      return {};
    },
  );

  app.post(
    '/runs/:run/apply',
    hidden(applyShape.extend({ replace: z.boolean().default(false) })),
    ({ params: { run }, body, access }) =>
      applyDeclarations({ settings, access, catalog: lastCommitOf(run) }, body.declarations, {
        ...body,
        replace: body.replace ? 'all' : 'own',
      }),
  );

  app.post(
    '/runs/:run/parts',
    hidden(z.custom<Part>()),
    async ({ params: { run }, body: part }) => {
      const parent = await requireRun(db, run);
      const task = taskOf(parent);
      if (task.kind !== 'compaction')
        throw new FirnError('INVALID_ARGUMENT', `The run ${run} is no compaction`);
      return runs.submit({
        task: { kind: 'compaction-part', table: task.table, of: run, part },
        tableId: parent.table_id ?? undefined,
      });
    },
  );

  const onPart = { schema: { hide: true, params: params.extend({ part: z.string() }) } };
  app.get('/runs/:run/parts/:part', onPart, async ({ params: { part } }): Promise<PartStatus> => {
    await runs.get(part, PART_WAIT_MS);
    const { id, state, report } = await requireRun(db, part);
    return { id, state, result: (JSON.parse(report ?? '{}') as Partial<Report>).result };
  });

  app.delete('/runs/:run/parts/:part', onPart, ({ params: { part } }) =>
    runs.stop(part).then(() => ({})),
  );

  app.post('/storage/sign', { schema: { hide: true } }, ({ access, body: request }) =>
    storageAccess.sign(access, request),
  );

  app.get(
    '/connections/:name/stored',
    { schema: { hide: true, params: nameParams } },
    ({ params: { name }, access }) => {
      const { run } = access.principal;
      const isDeclared = run?.connections?.includes(name) ?? access.isAdmin;
      if (isDeclared) return storedConnection(services, name);
      throw access.refusal(
        `has not declared the connection ${name}; see --connection of \`firn job update\``,
      );
    },
  );

  app.get(
    '/external-tables/:table/stored',
    { schema: { hide: true, params: tableParams } },
    async (request) => ({
      table: await findExternalTable(db, request.params.table),
    }),
  );

  app.get('/storage', { schema: { hide: true } }, () => storageOptions(settings, ''));

  const body = z.object({ folder: z.string() });
  app.post('/storage/free', { schema: { hide: true, body } }, async ({ body: { folder } }) => {
    await requireNotWarehouse(catalog, [folder]);
    await requireNoTableAt(db, folder);
    const own = `file://${await realpath(settings.dataDir)}`;
    const warehouse = await catalog.storage.identify(settings.warehouse);
    if (isInside(own, folder) || (isInside(folder, own) && !isInside(folder, warehouse)))
      throw new FirnError('LOCATION_IN_USE', `${folder} overlaps the daemon's data directory`);
    return {};
  });
}
