import { createHash, randomBytes, timingSafeEqual } from 'node:crypto';
import { requireValidName } from '../../catalog/format/table-name.js';
import type { CredentialRow } from '../../catalog/store/schema.js';
import type { Db } from '../../catalog/store/store.js';
import { FirnError } from '../../config/errors.js';
import { seal, type Sealed, unseal } from '../../jobs/connectors/connections/secrets.js';
import { requireDefinition } from '../definitions/store.js';
import type { Principal } from './access.js';
import { ADMIN, BUILT_IN_ROLES } from './grants.js';

/** Secrets are 240 random bits, so a fast hash guards them as well as a slow one would. */

export const CREDENTIAL_KINDS = ['token', 'client', 'access-key'] as const;

export const newSecret = () => randomBytes(30).toString('hex');
export const hashOf = (secret: string) => createHash('sha256').update(secret).digest('hex');

export const matches = (secret: string, hash: string | null) =>
  hash?.length === 64 && timingSafeEqual(Buffer.from(hashOf(secret)), Buffer.from(hash));

/** A token says whose it is, so that it is found by its key. */
export const tokenOf = (id: string, secret: string) => `firn_${id}_${secret}`;

export function partsOf(token: string) {
  const [, id, secret] = /^firn_([\w-]+)_([\da-f]+)$/.exec(token) ?? [];
  return id && secret ? { id, secret } : undefined;
}

export interface NewCredential {
  readonly kind: CredentialRow['kind'];
  readonly name: string;
  readonly roles: readonly string[];
  readonly expiresAtMs?: number;
  readonly parentId?: string;
}

/** The secret is returned this once. `keyFile` encrypts that of an access key. */
export async function issue(
  db: Db,
  { kind, name, roles, expiresAtMs, parentId }: NewCredential,
  keyFile = '',
) {
  requireValidName(name);
  for (const role of parentId ? [] : roles)
    if (!BUILT_IN_ROLES.has(role)) await requireDefinition(db, 'role', role);
  const random = randomBytes(8).toString('hex');
  const secret = newSecret();
  const row: CredentialRow = {
    id: kind === 'access-key' ? `FIRN${random.toUpperCase()}` : random,
    kind,
    name,
    secret: kind === 'access-key' ? JSON.stringify(seal(secret, keyFile)) : hashOf(secret),
    roles: JSON.stringify(roles),
    parent_id: parentId ?? null,
    created_at_ms: Date.now(),
    expires_at_ms: expiresAtMs ?? null,
  };
  await db.insertInto('credentials').values(row).execute();
  return { row, secret: kind === 'token' || kind === 'session' ? tokenOf(row.id, secret) : secret };
}

/** Undefined for one that is unknown, revoked or expired. */
export async function findCredential(db: Db, id: string) {
  const row = await db
    .selectFrom('credentials')
    .selectAll()
    .where('id', '=', id)
    .executeTakeFirst();
  return row && (row.expires_at_ms ?? Infinity) > Date.now() ? row : undefined;
}

export const secretOfKey = (row: CredentialRow, keyFile: string) =>
  unseal('secret', JSON.parse(row.secret) as Sealed, keyFile);

export const principalOf = (row: CredentialRow): Principal => ({
  name: row.name,
  roles: JSON.parse(row.roles) as string[],
  credentialId: row.parent_id ?? row.id,
  expiresAtMs: row.expires_at_ms ?? undefined,
});

/** It ends no later than what it is issued for, and is revoked with it. */
export function issueSession(db: Db, credentialId: string, lifetimeMs: number) {
  return db.transaction().execute(async (trx) => {
    const parent = await findCredential(trx, credentialId);
    if (!parent) throw new FirnError('UNAUTHENTICATED', 'The credential has been revoked');
    const expiresAtMs = Math.min(Date.now() + lifetimeMs, parent.expires_at_ms ?? Infinity);
    const { secret } = await issue(trx, {
      ...principalOf(parent),
      kind: 'session',
      parentId: parent.id,
      expiresAtMs,
    });
    return { token: secret, expiresAtMs };
  });
}

export const listCredentials = (db: Db) =>
  db
    .selectFrom('credentials')
    .selectAll()
    .where('kind', '!=', 'session')
    .orderBy('name')
    .orderBy('created_at_ms')
    .execute();

export async function revoke(db: Db, id: string): Promise<void> {
  const { numDeletedRows } = await db
    .deleteFrom('credentials')
    .where((row) => row.or([row('id', '=', id), row('parent_id', '=', id)]))
    .executeTakeFirst();
  if (numDeletedRows === 0n)
    throw new FirnError('CREDENTIAL_NOT_FOUND', `There is no credential ${id}`);
}

export const issueAdminToken = async (db: Db) =>
  (await issue(db, { kind: 'token', name: ADMIN, roles: [ADMIN] })).secret;
