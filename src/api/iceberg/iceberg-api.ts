import type { FastifyInstance, FastifyRequest } from 'fastify';
import { parseJson, stringifyJson } from '../../../catalog/format/json.js';
import { withRider } from '../../../catalog/service/service.js';
import { FirnError, problemOf } from '../../../config/errors.js';
import { catalogFor } from '../../auth/catalog-for.js';
import { s3Options } from '../../runs/engine-settings.js';
import { IDEMPOTENCY_HOURS } from '../../runs/housekeeping.js';
import { recordCommit } from '../../runs/run-commits.js';
import { LAST_COMMIT_HEADER, RUN_HEADER } from '../../runs/task.js';
import type { Services } from '../../services.js';
import { requireShallow } from '../limits.js';
import { handleOnce } from './idempotency.js';
import { NAMESPACE_ROUTES } from './namespaces.js';
import { callOf, type Route } from './routes.js';
import { scanPlanningRoutes } from './scan-planning.js';
import { tableRoutes } from './tables.js';
import { VIEW_ROUTES } from './views.js';

async function serviceFor(
  { catalog, holds }: Services,
  route: Route,
  { headers, access }: FastifyRequest,
) {
  const runId = headers[RUN_HEADER];
  const own = catalogFor(access, catalog);
  if (typeof runId !== 'string') return own;
  const commit = { counts: route.commits === true, last: LAST_COMMIT_HEADER in headers };
  return withRider(route.commits ? await holds.catalogOf(runId, own) : own, (trx) =>
    recordCommit(trx, runId, commit),
  );
}

/** What engines need to reach the same store. */
function clientDefaults({ settings }: Services) {
  const { endpoint, pathStyle, region } = s3Options(settings);
  return {
    's3.endpoint': endpoint,
    's3.path-style-access': pathStyle?.toString(),
    'client.region': region,
  };
}

/** The Iceberg REST catalog protocol, with no prefix. */
export function icebergApi(app: FastifyInstance, services: Services): void {
  // JSON.parse would round snapshot ids.
  app.removeAllContentTypeParsers();
  app.addContentTypeParser('application/json', { parseAs: 'string' }, (_, body, done) => {
    try {
      requireShallow(String(body));
      done(null, body === '' ? undefined : parseJson(String(body)));
    } catch (cause) {
      done(
        cause instanceof FirnError
          ? cause
          : new FirnError('INVALID_ARGUMENT', `The request is not JSON: ${problemOf(cause)}`),
      );
    }
  });

  const routes = [
    ...NAMESPACE_ROUTES,
    ...tableRoutes(services),
    ...VIEW_ROUTES,
    ...scanPlanningRoutes(),
  ];
  const config = {
    defaults: clientDefaults(services),
    overrides: {},
    endpoints: routes.map(({ at }) => at.replace(' ', ' /v1/{prefix}/')),
    'idempotency-key-lifetime': `PT${IDEMPOTENCY_HOURS}H`,
  };
  app.get('/config', () => config);

  for (const route of routes) {
    const [method = '', path = ''] = route.at.split(' ');
    const url = `/${path.replace('plan-id', 'plan').replace(/\{(\w+)\}/g, ':$1')}`;
    app.route({
      method,
      url,
      async handler(request, reply) {
        const call = callOf(await serviceFor(services, route, request), request, reply);
        const key = route.repeat && request.headers['idempotency-key'];
        const result: unknown = await (typeof key === 'string'
          ? handleOnce(route, call, key)
          : route.handle(call));
        if (result === undefined) return reply.code(reply.statusCode === 304 ? 304 : 204).send();
        return reply
          .type('application/json')
          .send(Buffer.isBuffer(result) ? result : stringifyJson(result));
      },
    });
  }
}
