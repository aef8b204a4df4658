import { z } from 'zod';
import { parseTableName, tableNameText } from '../../../catalog/format/table-name.js';
import type { LineageRow } from '../../../catalog/store/schema.js';
import type { Db } from '../../../catalog/store/store.js';
import { groupBy } from '../../../config/collections.js';
import { holdsOn, releaseJob } from '../../../jobs/bookmarks/held-jobs.js';
import { POSITION_KEY } from '../../../jobs/bookmarks/position.js';
import { bookmarkCommits, loadBookmarks, rewindBookmarks } from '../../../jobs/bookmarks/store.js';
import { requireJob, settingsOf } from '../../../jobs/definitions.js';
import { lineageOf } from '../../../jobs/lineage.js';
import type { Access } from '../../auth/access.js';
import { requireMayChange } from '../../definitions/jobs.js';
import { isoTime } from '../../runs/run-records.js';
import type { Services } from '../../services.js';
import { type App, jobParams as params, tableParams } from './shared.js';

const SHOWN_COMMITS = 100;

async function bookmarksToJson(db: Db, name: string) {
  const job = await requireJob(db, name);
  const { entries } = await loadBookmarks(db, name);
  const sources = [...groupBy(entries, ({ source }) => source)].map(([source, own]) => {
    const values = new Map(own.map(({ key, value }) => [key, JSON.parse(value) as string]));
    const files = [...values.keys()].filter((key) => key.includes('/')).length;
    const position: unknown = values.get(POSITION_KEY) ?? null;
    return { name: source, files, snapshotId: values.get('snapshot') ?? null, position };
  });
  const commits = await bookmarkCommits(db, name).limit(SHOWN_COMMITS).execute();
  return {
    job: name,
    mode: settingsOf(job).bookmarks,
    heldFor: await holdsOn(db, name),
    sources,
    commits: commits.map((commit) => ({
      run: commit.run_id,
      committedAt: isoTime(commit.committed_at_ms),
    })),
  };
}

export type BookmarksJson = Awaited<ReturnType<typeof bookmarksToJson>>;

const edgeToJson = ({ source, target, job, run_id: run, at_ms: atMs }: LineageRow) => ({
  source,
  target,
  job,
  run,
  at: isoTime(atMs),
});

/** An end of an edge is a table's name or, with a slash, a location, which those who see jobs know anyway. */
const mayKnow = (access: Access, end: string) =>
  access.may('read') ||
  (end.includes('/') || !end.includes('.')
    ? access.may('run-jobs')
    : access.may('read', parseTableName(end)));

export type LineageJson = Record<'upstream' | 'downstream', ReturnType<typeof edgeToJson>[]>;

/** What runs of jobs leave behind. */
export function jobStateRoutes(app: App, { db }: Services): void {
  app.get(
    '/jobs/:job/bookmarks',
    { schema: { summary: "Describe a job's bookmarks", params } },
    (request) => bookmarksToJson(db, request.params.job),
  );

  const rewind = async (access: Access, job: string, run?: string) => {
    requireMayChange(access, await requireJob(db, job));
    await db.transaction().execute((trx) => rewindBookmarks(trx, job, run));
    return bookmarksToJson(db, job);
  };
  app.post(
    '/jobs/:job/bookmarks/reset',
    { schema: { summary: 'Have the next run read everything. No row is deleted', params } },
    (request) => rewind(request.access, request.params.job),
  );

  const body = z.strictObject({ run: z.string().min(1) });
  app.post(
    '/jobs/:job/bookmarks/rewind',
    {
      schema: {
        summary: 'Put the bookmarks where a run left them. No row is deleted',
        params,
        body,
      },
    },
    (request) => rewind(request.access, request.params.job, request.body.run),
  );

  app.post(
    '/jobs/:job/bookmarks/release',
    { schema: { summary: 'Let a held job run with its bookmarks as they are', params } },
    async ({ params: { job }, access }) => {
      requireMayChange(access, await requireJob(db, job));
      await releaseJob(db, job);
      return bookmarksToJson(db, job);
    },
  );

  app.get(
    '/tables/:table/lineage',
    {
      schema: {
        summary: 'What jobs have made a table from, and made from it',
        params: tableParams,
      },
    },
    async (request): Promise<LineageJson> => {
      const { upstream, downstream } = await lineageOf(db, tableNameText(request.params.table));
      const shown = (edges: LineageRow[]) =>
        edges
          .filter(({ source, target }) =>
            [source, target].every((end) => mayKnow(request.access, end)),
          )
          .map(edgeToJson);
      return { upstream: shown(upstream), downstream: shown(downstream) };
    },
  );
}
