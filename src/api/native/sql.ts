import { randomUUID } from 'node:crypto';
import { Readable } from 'node:stream';
import type { FastifyReply, FastifyRequest } from 'fastify';
import { LRUCache } from 'lru-cache';
import { z } from 'zod';
import type { QueryResult } from '../../../catalog/sql/query-result.js';
import { RESULT_FORMATS, type ResultFormat } from '../../../catalog/sql/result-formats.js';
import { type ErrorJson, errorToJson, FirnError } from '../../../config/errors.js';
import { formatDuration } from '../../../config/units.js';
import { storageFor } from '../../auth/catalog-for.js';
import type { Services } from '../../services.js';
import { queryableTables } from './queryable-tables.js';
import type { App } from './shared.js';

/** A result up to this size is complete before its reply starts, so its failure is a plain error. */
const HELD_BYTES = 1024 * 1024;
const PAGE_BYTES = 32 * 1024 * 1024;
const REPORTED_SCANS = 20;
/** Proxies and clients refuse a reply whose headers pass 4 to 16 kB. */
const SCANS_HEADER_BYTES = 3500;
const LONGEST_TIMER_MS = 2 ** 31 - 1;

const body = z.strictObject({
  sql: z.string().min(1),
  format: z.enum(Object.keys(RESULT_FORMATS) as ResultFormat[]).default('json'),
  forSpreadsheets: z
    .boolean()
    .optional()
    .describe(
      "For CSV: start with a byte-order mark, and put `'` before text that a spreadsheet would run as a formula",
    ),
});

const headerJson = (value: unknown) =>
  JSON.stringify(value).replace(
    /[^ -~]/g,
    (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );

const scansOf = ({ scans }: QueryResult) =>
  scans
    .slice(0, REPORTED_SCANS)
    .map((scan) => ({ ...scan, snapshotId: scan.snapshotId?.toString() }));

/** As many of the first scans as fit. */
function scansHeader(result: QueryResult): string {
  const scans = scansOf(result);
  while (headerJson(scans).length > SCANS_HEADER_BYTES) scans.pop();
  return headerJson(scans);
}

async function pageOf(result: QueryResult, limit: number) {
  const rows: Record<string, unknown>[] = [];
  let size = 0;
  let isCut = false;
  for await (const lines of result.jsonRows()) {
    for (const line of lines) {
      isCut = rows.length === limit || size > PAGE_BYTES;
      if (isCut) break;
      size += line.length;
      rows.push(JSON.parse(line) as Record<string, unknown>);
    }
    if (isCut) break;
  }
  const columns = result.columns.map(({ name, type }) => ({
    name,
    type: type.toString().toLowerCase(),
  }));
  return { columns, rows, isCut, scans: scansOf(result) };
}

export type PageJson = Awaited<ReturnType<typeof pageOf>>;

export function sqlRoutes(app: App, services: Services): void {
  const { catalog, engineOptions, settings } = services;
  const failures = new LRUCache<string, ErrorJson>({ max: 100 });

  /** It is closed when the reply ends, and stopped when the client goes or its time is up. */
  async function start(request: FastifyRequest, reply: FastifyReply, sql: string) {
    const gone = new AbortController();
    reply.raw.once('close', () => gone.abort(new FirnError('CANCELLED', 'The client has gone')));
    request.auditDetail = sql;
    const limit = `The query took longer than sqlTimeout, ${formatDuration(settings.sqlTimeout)}`;
    const timer = setTimeout(
      () => gone.abort(new FirnError('LIMIT_EXCEEDED', limit)),
      Math.min(settings.sqlTimeout, LONGEST_TIMER_MS),
    );
    gone.signal.addEventListener('abort', () => clearTimeout(timer));
    const { access } = request;
    const tables = {
      catalog: queryableTables(services, access),
      storage: storageFor(access, catalog),
    };
    const { runQuery } = await import('../../../catalog/sql/run-query.js');
    const result = await runQuery(tables, engineOptions, sql, gone.signal);
    const close = () => void result.close().catch(() => undefined);
    if (gone.signal.aborted) close();
    gone.signal.addEventListener('abort', close);
    return result;
  }

  const pageBody = body
    .pick({ sql: true })
    .extend({ limit: z.int().min(1).max(100_000).default(1000) });
  app.post(
    '/sql/page',
    { schema: { summary: 'Run a query, and give its columns and its first rows', body: pageBody } },
    async (request, reply) =>
      pageOf(await start(request, reply, request.body.sql), request.body.limit),
  );

  const description = `The header x-firn-scans lists the files that each table's scan read and skipped, for as many tables as fit. A query
    that fails after its reply has begun has its connection cut; x-firn-query names it for /sql/{query}/failure.`;
  app.post(
    '/sql',
    { schema: { summary: 'Run a query and stream its result', description, body } },
    async (request, reply) => {
      const result = await start(request, reply, request.body.sql);
      const chunks = result.encode(request.body.format, request.body);
      const held: (string | Uint8Array)[] = [];
      for (
        let size = 0, next;
        size < HELD_BYTES && !(next = await chunks.next()).done;
        size += next.value.length
      ) {
        held.push(next.value);
      }
      const id = randomUUID();
      async function* all() {
        yield* held;
        try {
          yield* chunks;
        } catch (error) {
          failures.set(id, errorToJson(error));
          throw error;
        }
      }
      return reply
        .headers({ 'x-firn-query': id, 'x-firn-scans': scansHeader(result) })
        .type(RESULT_FORMATS[request.body.format])
        .send(Readable.from(all(), { objectMode: false }));
    },
  );

  const params = z.object({ query: z.string() });
  app.get(
    '/sql/:query/failure',
    { schema: { summary: 'Why a streamed result was cut short', params } },
    (request) => ({
      error: failures.get(request.params.query) ?? null,
    }),
  );
}
