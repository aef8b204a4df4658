import { FirnError } from '../../config/errors.js';
import type { TableMetadata } from './table-metadata.js';

/** Firn keeps the metadata of encrypted tables for other engines. It has no keys itself. */

const MASTER_KEY = 'encryption.key-id';

/** Whatever Firn wrote into such a table would be readable without its key. */
export function requireUnencrypted({ properties, location }: TableMetadata): void {
  if (properties[MASTER_KEY] === undefined) return;
  const why = `it has the property ${MASTER_KEY}, and Firn does not encrypt files`;
  throw new FirnError('UNSUPPORTED', `Cannot write to the table at ${location}: ${why}`);
}

function masterKeyProblem(base: TableMetadata | undefined, table: TableMetadata) {
  const key = table.properties[MASTER_KEY];
  if (key === base?.properties[MASTER_KEY]) return undefined;
  if (!base) return table.formatVersion < 3 ? 'it needs format v3' : undefined;
  // Nothing is encrypted below format v3, where the property can only be a mistake.
  const isMistake = key === undefined && base.formatVersion < 3;
  return isMistake ? undefined : 'it is fixed when a table is created';
}

/** The master key never changes, and no key goes while a snapshot or another key needs it. */
export function requireKeysKept(base: TableMetadata | undefined, table: TableMetadata): void {
  const problem = masterKeyProblem(base, table);
  if (problem) throw new FirnError('INVALID_UPDATE', `Cannot change ${MASTER_KEY}: ${problem}`);
  if (!base || base.encryptionKeys === table.encryptionKeys) return;

  const kept = new Set(table.encryptionKeys.map(({ keyId }) => keyId));
  const needed = new Set([...table.snapshots.values()].map(({ keyId }) => keyId));
  for (const { keyId, encryptedById } of table.encryptionKeys)
    if (needed.has(keyId)) needed.add(encryptedById);
  const lost = base.encryptionKeys.find(({ keyId }) => needed.has(keyId) && !kept.has(keyId));
  if (!lost) return;
  const why = 'a snapshot cannot be read without it';
  throw new FirnError('INVALID_UPDATE', `Cannot remove the encryption key ${lost.keyId}: ${why}`);
}
