import { FirnError } from '../../config/errors.js';
import {
  type Added,
  addSchema,
  addSortOrder,
  addSpec,
  withCurrentSchema,
} from './layout-updates.js';
import { FIRST_PARTITION_FIELD_ID } from './partition-spec.js';
import { requireReadableAfter } from './schema-rules.js';
import {
  requireRefsIntact,
  withLoggedHead,
  withoutRef,
  withoutSnapshots,
  withRef,
  withSnapshot,
} from './snapshot-updates.js';
import { MAIN_BRANCH } from './snapshot.js';
import { UNSORTED } from './sort-order.js';
import {
  currentSchema,
  defaultSpec,
  type FormatVersion,
  type Properties,
  type TableMetadata,
} from './table-metadata.js';
import { countProperty } from './table-properties.js';
import { LAST_ADDED, type TableUpdate } from './updates.js';
import { requireValidCommit } from './validation.js';

const UNSET = -1;

/** What a commit with `assert-create` builds on. */
const BLANK: TableMetadata = {
  formatVersion: 2,
  tableUuid: '',
  location: '',
  lastSequenceNumber: 0n,
  lastUpdatedMs: 0,
  lastColumnId: 0,
  schemas: [],
  currentSchemaId: UNSET,
  partitionSpecs: [],
  defaultSpecId: UNSET,
  lastPartitionId: FIRST_PARTITION_FIELD_ID - 1,
  sortOrders: [],
  defaultSortOrderId: UNSET,
  properties: {},
  snapshots: new Map(),
  refs: new Map(),
  snapshotLog: [],
  metadataLog: [],
  statistics: [],
  partitionStatistics: [],
  nextRowId: 0n,
  encryptionKeys: [],
};

export function invalidUpdate(problem: string): never {
  throw new FirnError('INVALID_UPDATE', problem);
}

export function withoutKeys(properties: Properties, keys: readonly string[]): Properties {
  return Object.fromEntries(Object.entries(properties).filter(([key]) => !keys.includes(key)));
}

function knownVersion(version: number): FormatVersion {
  if (version === 1 || version === 2 || version === 3) return version;
  throw new FirnError('UNSUPPORTED', `Format version ${version} is not supported: use 1, 2 or 3`);
}

type Layout = 'schema' | 'partition spec' | 'sort order';

/** `lastAdded` is how a later update in one commit names what an earlier one added. */
function applyUpdate(
  table: TableMetadata,
  update: TableUpdate,
  lastAdded: Map<Layout, number>,
): TableMetadata {
  const set = <Key extends keyof TableMetadata>(key: Key, value: TableMetadata[Key]) =>
    table[key] === value ? table : { ...table, [key]: value };
  const add = (layout: Layout, added: Added) => {
    lastAdded.set(layout, added.id);
    return added.table;
  };
  const choose = (layout: Layout, id: number, ids: readonly number[]) => {
    const chosen = id === LAST_ADDED ? lastAdded.get(layout) : id;
    if (chosen === undefined) invalidUpdate(`Cannot set last added ${layout}: none was added`);
    return ids.includes(chosen) ? chosen : invalidUpdate(`The table has no ${layout} ${chosen}`);
  };
  const others = <File extends { snapshotId: bigint }>(files: readonly File[], id: bigint) =>
    files.filter(({ snapshotId }) => snapshotId !== id);

  switch (update.action) {
    case 'assign-uuid':
      if (table.tableUuid && table.tableUuid !== update.uuid) invalidUpdate('Cannot reassign uuid');
      return set('tableUuid', update.uuid);
    case 'upgrade-format-version':
      if (update.formatVersion < table.formatVersion) {
        invalidUpdate(`Cannot downgrade v${table.formatVersion} table to v${update.formatVersion}`);
      }
      return set('formatVersion', knownVersion(update.formatVersion));
    case 'add-schema':
      return add('schema', addSchema(table, update.schema, update.lastColumnId));
    case 'set-current-schema': {
      const ids = table.schemas.map(({ schemaId }) => schemaId);
      return withCurrentSchema(table, choose('schema', update.schemaId, ids));
    }
    case 'remove-schemas': {
      const kept = table.schemas.filter(({ schemaId }) => !update.schemaIds.includes(schemaId));
      if (kept.includes(currentSchema(table))) return set('schemas', kept);
      return invalidUpdate('Cannot remove the current schema');
    }
    case 'add-spec':
      return add('partition spec', addSpec(table, update.spec));
    case 'set-default-spec': {
      const ids = table.partitionSpecs.map(({ specId }) => specId);
      return set('defaultSpecId', choose('partition spec', update.specId, ids));
    }
    case 'remove-partition-specs': {
      const kept = table.partitionSpecs.filter(({ specId }) => !update.specIds.includes(specId));
      if (kept.includes(defaultSpec(table))) return set('partitionSpecs', kept);
      return invalidUpdate('Cannot remove the default partition spec');
    }
    case 'add-sort-order':
      return add('sort order', addSortOrder(table, update.sortOrder));
    case 'set-default-sort-order': {
      const ids = table.sortOrders.map(({ orderId }) => orderId);
      return set('defaultSortOrderId', choose('sort order', update.sortOrderId, ids));
    }
    case 'add-snapshot':
      return withSnapshot(table, update.snapshot);
    case 'remove-snapshots':
      return withoutSnapshots(table, update.snapshotIds);
    case 'set-snapshot-ref': {
      const { action, refName, ...ref } = update;
      return withRef(table, refName, ref);
    }
    case 'remove-snapshot-ref':
      return withoutRef(table, update.refName);
    case 'set-location':
      return set('location', update.location.replace(/\/+$/, ''));
    case 'set-properties':
      return set('properties', { ...table.properties, ...update.updates });
    case 'remove-properties':
      return set('properties', withoutKeys(table.properties, update.removals));
    case 'set-statistics': {
      const file = update.statistics;
      return set('statistics', [...others(table.statistics, file.snapshotId), file]);
    }
    case 'remove-statistics':
      return set('statistics', others(table.statistics, update.snapshotId));
    case 'set-partition-statistics': {
      const file = update.partitionStatistics;
      const kept = others(table.partitionStatistics, file.snapshotId);
      return set('partitionStatistics', [...kept, file]);
    }
    case 'remove-partition-statistics':
      return set('partitionStatistics', others(table.partitionStatistics, update.snapshotId));
    case 'add-encryption-key': {
      const key = update.encryptionKey;
      if (table.encryptionKeys.some(({ keyId }) => keyId === key.keyId)) return table;
      return set('encryptionKeys', [...table.encryptionKeys, key]);
    }
    case 'remove-encryption-key': {
      const kept = table.encryptionKeys.filter(({ keyId }) => keyId !== update.keyId);
      return set('encryptionKeys', kept);
    }
  }
}

/** A new table is unpartitioned and unsorted unless its commit says otherwise. */
function withDefaultLayout(updated: TableMetadata): TableMetadata {
  let table = updated;
  if (table.currentSchemaId === UNSET) invalidUpdate('A new table needs a schema');
  if (table.defaultSpecId === UNSET) {
    const added = addSpec(table, { specId: 0, fields: [] });
    table = { ...added.table, defaultSpecId: added.id };
  }
  if (table.defaultSortOrderId === UNSET) {
    table = { ...addSortOrder(table, UNSORTED).table, defaultSortOrderId: 0 };
  }
  return table;
}

/** A table that is being replaced starts a new line of snapshots, and may change any type. */
function keepsRows(base: TableMetadata, updates: readonly TableUpdate[]): boolean {
  const replaces = (update: TableUpdate) =>
    (update.action === 'remove-snapshot-ref' && update.refName === MAIN_BRANCH) ||
    (update.action === 'add-snapshot' && update.snapshot.parentSnapshotId === undefined);
  return base.refs.size > 0 && !updates.some(replaces);
}

/**
 * Applies one commit. Without `base` it makes a new table. If nothing changes it returns `base`
 * itself. `baseLocation` is the file that `base` was read from, for the metadata log.
 */
export function applyUpdates(
  base: TableMetadata | undefined,
  updates: readonly TableUpdate[],
  { nowMs, baseLocation }: { nowMs: number; baseLocation?: string },
): TableMetadata {
  const version = updates.find((update) => update.action === 'upgrade-format-version');
  const start = base ?? { ...BLANK, formatVersion: knownVersion(version?.formatVersion ?? 2) };
  const lastAdded = new Map<Layout, number>();
  let table = updates.reduce((each, update) => applyUpdate(each, update, lastAdded), start);
  if (table === base) return base;

  requireRefsIntact(table);
  table = withLoggedHead(start, withDefaultLayout(table), nowMs);
  requireValidCommit(base, table);
  if (base && base.currentSchemaId !== table.currentSchemaId && keepsRows(base, updates)) {
    requireReadableAfter(table, currentSchema(base), currentSchema(table));
  }
  const kept = Math.max(1, countProperty(table, 'write.metadata.previous-versions-max', 100));
  const previous = baseLocation
    ? [{ timestampMs: start.lastUpdatedMs, metadataFile: baseLocation }]
    : [];
  return {
    ...table,
    lastUpdatedMs: Math.max(nowMs, start.lastUpdatedMs, table.snapshotLog.at(-1)?.timestampMs ?? 0),
    metadataLog: [...start.metadataLog, ...previous].slice(-kept),
  };
}
