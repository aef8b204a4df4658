import type { IncomingMessage } from 'node:http';
import { z } from 'zod';
import { requireValidName, type TableName } from '../../../catalog/format/table-name.js';
import { requireEntry } from '../../../catalog/service/entries.js';
import { mapParallel } from '../../../config/collections.js';
import { FirnError } from '../../../config/errors.js';
import { anyFormatOptions, FILE_FORMATS } from '../../../jobs/formats/source-options.js';
import { writeOptions } from '../../../jobs/write-options.js';
import type { Access } from '../../auth/access.js';
import type { Task } from '../../runs/task.js';
import type { Services } from '../../services.js';
import { type App, duration, tableParams as params, terms, texts } from './shared.js';

const branch = z.string().min(1).optional();
const where = z.string().min(1);

const loadShape = z.strictObject({
  files: z
    .array(
      z.strictObject({
        upload: z.uuid(),
        name: z.string(),
        partition: z.record(z.string(), z.string().nullable()).optional(),
      }),
    )
    .min(1),
  timeout: duration,
  format: z.enum(FILE_FORMATS).optional(),
  ...writeOptions.shape,
  where: where.optional(),
  ...anyFormatOptions.shape,
});

const DISCARD_MS = 10_000;

/**
 * Many clients read the reply only once they have sent everything, and closing on unread bytes
 * resets the connection. So the rest of a refused upload is read and dropped, for a while.
 */
function discardRest(request: IncomingMessage): void {
  const timer = setTimeout(() => request.complete || request.destroy(), DISCARD_MS).unref();
  request.once('close', () => clearTimeout(timer)).resume();
}

/** Each of these starts a run, and replies with it. */
export function tableWriteRoutes(app: App, { db, uploads, runs }: Services): void {
  app.addContentTypeParser('application/octet-stream', (_request, _payload, done) => done(null));
  app.post(
    '/uploads',
    { schema: { summary: 'Store one file, sent as application/octet-stream, for a load' } },
    async ({ raw, body }) => {
      if (body !== undefined)
        throw new FirnError('INVALID_ARGUMENT', 'Send the file as application/octet-stream');
      const content = raw.iterator({ destroyOnReturn: false });
      try {
        return { upload: await uploads.store(content, Number(raw.headers['content-length'] ?? 0)) };
      } catch (error) {
        discardRest(raw);
        throw error;
      }
    },
  );

  app.post(
    '/tables/:table/load',
    { schema: { summary: 'Load uploaded files', params, body: loadShape } },
    async ({ params: { table }, body, access }) => {
      const { files: given, timeout, ...options } = body;
      for (const part of [...table.namespace, table.name]) requireValidName(part);
      const files = await mapParallel(given, 8, async ({ upload, ...file }) => {
        const path = await uploads.find(upload);
        if (path) return { ...file, path };
        throw new FirnError('FILE_NOT_FOUND', `The upload of ${file.name} is gone; send it again`);
      });
      return runs.submit({
        task: { kind: 'load', table, files, options, rights: { roles: access.principal.roles } },
        timeoutMs: timeout,
        startedBy: access.name,
      });
    },
  );

  const submit = async (access: Access, task: Task & { table: TableName }) =>
    runs.submit({
      task,
      startedBy: access.name,
      tableId: (await requireEntry(db, 'table', task.table)).id,
    });

  const deleting = z.strictObject({ where, branch });
  app.post(
    '/tables/:table/delete',
    { schema: { summary: 'Delete rows', params, body: deleting } },
    ({ params: { table }, body, access }) => submit(access, { kind: 'delete', table, ...body }),
  );

  const updating = z.strictObject({
    set: texts.refine((set) => Object.keys(set).length > 0, 'set some column'),
    where: where.default('true'),
    branch,
  });
  app.post(
    '/tables/:table/update',
    { schema: { summary: 'Update rows', params, body: updating } },
    ({ params: { table }, body, access }) => submit(access, { kind: 'update', table, ...body }),
  );

  const adding = z.strictObject({ locations: terms.min(1), branch });
  app.post(
    '/tables/:table/add-files',
    { schema: { summary: 'Add existing Parquet files', params, body: adding } },
    ({ params: { table }, body, access }) => {
      // The files may be anywhere, another table's among them.
      access.require('read');
      return submit(access, { kind: 'add-files', table, ...body });
    },
  );
}
