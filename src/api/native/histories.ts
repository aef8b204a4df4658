import { z } from 'zod';
import { describeHistories, keepHistory } from '../../recovery/reconcile.js';
import type { Services } from '../../services.js';
import { type App, catalogQuery as querystring, tableParams as params } from './shared.js';

export function historyRoutes(app: App, services: Services): void {
  app.get(
    '/tables/:table/reconcile',
    { schema: { summary: "List the histories in a table's folder", params, querystring } },
    ({ params: { table: name }, query: { catalog } }) =>
      describeHistories(services, { catalog, name }),
  );

  const body = z.strictObject({
    keep: z.string().min(1).describe("`catalog`, `other`, or a history's metadata file"),
  });
  app.post(
    '/tables/:table/reconcile',
    {
      schema: {
        summary: 'Keep one history of a table that has diverged',
        params,
        querystring,
        body,
      },
    },
    (request) => {
      const {
        params: { table: name },
        query: { catalog },
        body: { keep },
      } = request;
      request.auditDetail = keep;
      return keepHistory(services, { catalog, name }, keep);
    },
  );
}
