import type { FastifyInstance, FastifyRequest } from 'fastify';
import { hasCode } from '../../../config/errors.js';
import { Access, type Principal } from '../../auth/access.js';
import { findCredential, issueSession, matches, principalOf } from '../../auth/credentials.js';
import type { Services } from '../../services.js';

const EXCHANGE = 'urn:ietf:params:oauth:grant-type:token-exchange';
const ACCESS_TOKEN = 'urn:ietf:params:oauth:token-type:access_token';
const GRACE_MS = 30_000;
const MAX_FORM_BYTES = 64 * 1024;

async function clientOf({ db }: Services, { headers }: FastifyRequest, form: URLSearchParams) {
  const basic = /^basic +(\S+)$/i.exec(headers.authorization ?? '')?.[1];
  const [id, secret] = basic
    ? Buffer.from(basic, 'base64').toString().split(':')
    : [form.get('client_id'), form.get('client_secret')];
  const row = id && /^\w+$/.test(id) ? await findCredential(db, id) : undefined;
  return row?.kind === 'client' && matches(secret ?? '', row.secret) ? principalOf(row) : undefined;
}

/**
 * Client credentials, and the exchange by which Iceberg's Java client renews a token. For one that has
 * already expired, that client sends its credentials along.
 */
export function oauthRoutes(app: FastifyInstance, services: Services): void {
  const { db, settings, authenticator } = services;
  app.removeAllContentTypeParsers();
  app.addContentTypeParser(
    'application/x-www-form-urlencoded',
    { parseAs: 'string' },
    (_, body, done) => done(null, body),
  );

  const holderOf = (token: string): Promise<Principal | undefined> =>
    authenticator.identify(token).catch((error: unknown) => {
      if (!hasCode(error, 'UNAUTHENTICATED')) throw error;
      return undefined;
    });

  app.post('/oauth/tokens', { bodyLimit: MAX_FORM_BYTES }, async (request, reply) => {
    const form = new URLSearchParams(typeof request.body === 'string' ? request.body : '');
    const grant = form.get('grant_type');
    const subject = form.get('subject_token') ?? '';
    const refuse = (status: number, error: string, description: string) =>
      reply.code(status).send({ error, error_description: description });
    if (!settings.auth)
      return refuse(400, 'invalid_request', 'Authentication is off, so no token is needed');
    if (grant !== 'client_credentials' && grant !== EXCHANGE)
      return refuse(400, 'unsupported_grant_type', 'Use client_credentials or a token exchange');
    const principal =
      (grant === EXCHANGE && (await holderOf(subject))) ||
      (await clientOf(services, request, form));
    if (!principal)
      return refuse(401, 'invalid_client', 'The credentials are unknown, revoked or expired');
    request.access = await Access.of(db, principal);
    // A run's token, or another issuer's, cannot be made to last longer.
    const { token, expiresAtMs } = principal.credentialId
      ? await issueSession(db, principal.credentialId, settings.tokenLifetime)
      : {
          token: subject,
          expiresAtMs: principal.expiresAtMs ?? Date.now() + settings.tokenLifetime,
        };
    // Clients renew at the last moment and in the background, so they are told of an earlier end.
    const leftMs = expiresAtMs - Date.now();
    const toldMs = Math.max(leftMs / 2, leftMs - GRACE_MS);
    return reply.header('cache-control', 'no-store').send({
      access_token: token,
      token_type: 'bearer',
      issued_token_type: ACCESS_TOKEN,
      expires_in: Math.max(1, Math.round(toldMs / 1000)),
    });
  });
}
