import type { FastifyInstance, FastifyRequest } from 'fastify';
import { FirnError } from '../../config/errors.js';
import { isLoopback } from '../../config/settings.js';
import { Access } from '../auth/access.js';
import { RUN_HEADER } from '../runs/task.js';
import type { Services } from '../services.js';
import { rateLimit } from './limits.js';
import { claimOf, isSigned, signerOf } from '../auth/signed-requests.js';
import { GLUE_ROUTE, RULE_OF } from './rules.js';

declare module 'fastify' {
  interface FastifyRequest {
    /** Who asks. On a public route, nobody. */
    access: Access;
    /** Set by a handler, it puts the request in the audit log with this text. */
    auditDetail?: string;
  }
}

/** Frequent calls that change nothing, and Glue's, which say themselves when they do. A refusal is logged all the same. */
const UNAUDITED = /\/(sign|metrics|plan|tasks|hold|free|check|script|)$/;

/**
 * A job is code, so no web page may drive the daemon. One that points its own name at 127.0.0.1
 * is betrayed by `Host`; any other by `Origin`. With tokens, any name will do: a page has none.
 */
function requireOwnOrigin(
  { headers: { host = '', origin } }: FastifyRequest,
  anyHost: boolean,
): void {
  if (!anyHost && !isLoopback(host.replace(/:\d+$/, '')))
    throw new FirnError('REQUEST_REFUSED', `The host "${host}" is not this machine`);
  if (origin !== undefined && origin !== `http://${host}` && origin !== `https://${host}`)
    throw new FirnError('REQUEST_REFUSED', `The origin "${origin}" is not the daemon's own`);
}

const bearerOf = ({ headers }: FastifyRequest) =>
  /^bearer +(\S+)$/i.exec(headers.authorization ?? '')?.[1];

const routeOf = ({ method, routeOptions }: FastifyRequest) => `${method} ${routeOptions.url}`;

/** Puts every request through the rate limit, its route's rule and the audit log. */
export function guard(
  app: FastifyInstance,
  { db, settings, authenticator, audit }: Services,
): void {
  const count = rateLimit(settings.maxRequestRate);
  app.decorateRequest('access');
  app.decorateRequest('auditDetail');
  app.addHook('onRoute', ({ method, url }) => {
    const route = `${String(method)} ${url}`;
    if (!RULE_OF.has(route)) throw new FirnError('INTERNAL', `The route ${route} has no rule`);
  });

  const hasSignature = (request: FastifyRequest) =>
    routeOf(request) === GLUE_ROUTE && isSigned(request.headers);

  async function identify(request: FastifyRequest) {
    const { headers, body } = request;
    const token = bearerOf(request);
    if (hasSignature(request))
      return signerOf(
        db,
        settings.secretKeyFile,
        headers,
        Buffer.isBuffer(body) ? body : Buffer.alloc(0),
      );
    if (token === undefined) throw new FirnError('UNAUTHENTICATED', 'The request has no token');
    return authenticator.identify(token);
  }

  const counted = (request: FastifyRequest) => (error: unknown) => {
    count(request.ip);
    throw error;
  };

  async function admit(request: FastifyRequest): Promise<void> {
    const rule = RULE_OF.get(routeOf(request));
    if (rule === 'public') return count(request.ip);
    request.access = await Access.of(db, await identify(request).catch(counted(request)));
    const { name, run } = request.access.principal;
    // The token says which run this is, whatever the request says.
    if (run) request.headers[RUN_HEADER] = run.id;
    else {
      delete request.headers[RUN_HEADER];
      count(name);
    }
    rule?.(request.access, request.params as Record<string, string>, request);
  }

  app.addHook('onRequest', (request, _, done) => {
    requireOwnOrigin(request, settings.auth);
    request.access = settings.auth ? Access.NONE : Access.OPEN;
    if (settings.auth) {
      // A signature covers the body, so until that is read only its key can be checked.
      const check = hasSignature(request)
        ? claimOf(db, request.headers).catch(counted(request))
        : admit(request);
      return void check.then(() => done(), done);
    }
    if (bearerOf(request) === undefined) count(request.ip);
    done();
  });

  if (!settings.auth) return;
  app.addHook('preHandler', async (request) =>
    hasSignature(request) ? admit(request) : undefined,
  );
  app.addHook('onSend', (request, { statusCode: status }, payload, done) => {
    const { method, url, access, auditDetail = null } = request;
    const isChange = method !== 'GET' && method !== 'HEAD' && !UNAUDITED.test(routeOf(request));
    if (status !== 429 && (isChange || auditDetail !== null || status === 401 || status === 403)) {
      const principal = access && access !== Access.NONE ? access.principal.name : null;
      audit.record({
        principal,
        action: `${method} ${url}`,
        detail: auditDetail,
        status,
        address: request.ip,
        request_id: request.id,
      });
    }
    done(null, payload);
  });
}
