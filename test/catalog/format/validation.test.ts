import { describe, expect, test } from 'vitest';
import { applyUpdates } from '../../../catalog/format/apply-updates.js';
import {
  parseTableMetadata,
  printTableMetadata,
} from '../../../catalog/format/table-metadata-json.js';
import { currentSchema, type TableMetadata } from '../../../catalog/format/table-metadata.js';
import type { TableUpdate } from '../../../catalog/format/updates.js';
import { requireLoadable } from '../../../catalog/format/validation.js';
import {
  FAULTY_PROPERTIES,
  LOOSE_DEFAULTS,
  soundTable,
  unchecked,
  UNLOADABLE,
  updatesFor,
  withColumn,
} from '../../support/unloadable.js';

const commit = (table: TableMetadata, ...updates: TableUpdate[]) =>
  applyUpdates(table, updates, { nowMs: 2 });
const set = (updates: Record<string, string>): TableUpdate => ({
  action: 'set-properties',
  updates,
});

describe.for(UNLOADABLE)('%s', ([, change, problem]) => {
  test('is refused', () => {
    expect(() => commit(soundTable(), ...updatesFor(change))).toThrow(problem);
  });

  test('blocks no other change of a table that has it', () => {
    const faulty = unchecked(soundTable(), change);
    const fields = withColumn('more int', { id: 101 }, [...currentSchema(faulty).fields]);
    const ref = {
      action: 'set-snapshot-ref',
      refName: 'b',
      type: 'branch',
      snapshotId: 1n,
    } as const;
    const changed = commit(faulty, ...updatesFor({ fields }), set({ owner: 'me' }), ref);
    expect(currentSchema(changed).fields.at(-1)?.name).toBe('more');
  });
});

test('metadata that a client wrote itself is held to the same layout rules', () => {
  const written = unchecked(soundTable(), { fields: withColumn('ts_day date') });
  expect(() => requireLoadable(soundTable(), written)).toThrow('Cannot name a column ts_day');
});

test.for([...LOOSE_DEFAULTS, ['timestamp', '2024-01-02T03:04:05.5', '2024-01-02T03:04:05.5']])(
  'the %s default %j is stored as %j',
  ([type, writeDefault, stored]) => {
    const table = unchecked(soundTable(), { fields: withColumn(`x ${type}`, { writeDefault }) });
    const read = parseTableMetadata(Buffer.from(printTableMetadata(table)), 'test');
    expect(currentSchema(read).fields.at(-1)?.writeDefault).toBe(stored);
  },
);

test.for([
  ...FAULTY_PROPERTIES,
  ['encryption.key-id', 'key', 'fixed when a table is created'],
] as const)('the property %s cannot be set to %s', ([key, value, problem]) => {
  expect(() => commit(soundTable(), set({ [key]: value }))).toThrow(problem);
});

test('a snapshot of format v1 has no sequence number', () => {
  const snapshot = { snapshotId: 2n, sequenceNumber: 1n, timestampMs: 1, manifestList: 'list' };
  expect(() =>
    commit({ ...soundTable(), formatVersion: 1 }, { action: 'add-snapshot', snapshot }),
  ).toThrow('format v1 has no sequence numbers');
});

test('an encryption key stays while a snapshot needs it, or the key that it encrypts', () => {
  const snapshot = { snapshotId: 1n, sequenceNumber: 0n, timestampMs: 1, keyId: 'list' };
  const table: TableMetadata = {
    ...soundTable(),
    snapshots: new Map([[1n, snapshot]]),
    encryptionKeys: [
      { keyId: 'outer', encryptedKeyMetadata: 'AA==' },
      { keyId: 'list', encryptedKeyMetadata: 'AA==', encryptedById: 'outer' },
    ],
  };
  const remove = (keyId: string): TableUpdate => ({ action: 'remove-encryption-key', keyId });
  for (const keyId of ['list', 'outer'])
    expect(() => commit(table, remove(keyId))).toThrow(`Cannot remove the encryption key ${keyId}`);
  const expire: TableUpdate = { action: 'remove-snapshots', snapshotIds: [1n] };
  expect(commit(table, expire, remove('list'), remove('outer')).encryptionKeys).toEqual([]);
});
