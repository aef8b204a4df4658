import { isDeepStrictEqual } from 'node:util';
import type { z } from 'zod';
import { invalidUpdate, withoutKeys } from './apply-updates.js';
import { requireValidSchema } from './schema-rules.js';
import { nextId, sameSchema } from './layout-updates.js';
import { countProperty, flagProperty } from './table-properties.js';
import { SHARED_UPDATES } from './updates-json.js';
import { LAST_ADDED } from './updates.js';
import {
  currentViewVersion,
  type ViewMetadata,
  type ViewVersion,
  viewVersionShape,
} from './view-metadata.js';
import { int, taggedUnion } from './wire.js';

export const viewUpdateShape = taggedUnion('action', {
  ...SHARED_UPDATES,
  'add-view-version': { viewVersion: viewVersionShape },
  'set-current-view-version': { viewVersionId: int },
});

export type ViewUpdate = z.output<typeof viewUpdateShape>;

const BLANK: ViewMetadata = {
  viewUuid: '',
  formatVersion: 1,
  location: '',
  properties: {},
  schemas: [],
  currentVersionId: -1,
  versions: [],
  versionLog: [],
};

const dialectsOf = ({ representations }: ViewVersion) =>
  representations.flatMap(({ dialect }) => dialect?.toLowerCase() ?? []);

interface LastAdded {
  schemaId?: number;
  versionId?: number;
}

function withVersion(view: ViewMetadata, given: ViewVersion, last: LastAdded): ViewMetadata {
  const schemaId = given.schemaId === LAST_ADDED ? last.schemaId : given.schemaId;
  if (schemaId === undefined || !view.schemas.some((schema) => schema.schemaId === schemaId)) {
    invalidUpdate(`Cannot add version with unknown schema: ${given.schemaId}`);
  }
  const twice = dialectsOf(given).find((dialect, index, all) => all.indexOf(dialect) < index);
  if (twice)
    invalidUpdate(`Invalid view version: Cannot add multiple queries for dialect ${twice}`);

  const content = (version: ViewVersion) => ({ ...version, versionId: 0, timestampMs: 0 });
  const version = { ...given, schemaId };
  const known = view.versions.find((each) => isDeepStrictEqual(content(each), content(version)));
  const taken = view.versions.map(({ versionId }) => versionId);
  last.versionId = known?.versionId ?? nextId(taken, Math.max(given.versionId, 0));
  if (known) return view;
  return { ...view, versions: [...view.versions, { ...version, versionId: last.versionId }] };
}

function applyUpdate(view: ViewMetadata, update: ViewUpdate, last: LastAdded): ViewMetadata {
  switch (update.action) {
    case 'assign-uuid':
      if (view.viewUuid && view.viewUuid !== update.uuid) invalidUpdate('Cannot reassign uuid');
      return { ...view, viewUuid: update.uuid };
    case 'upgrade-format-version':
      return update.formatVersion === 1 ? view : invalidUpdate('Views have only format version 1');
    case 'set-location':
      return { ...view, location: update.location };
    case 'set-properties':
      return { ...view, properties: { ...view.properties, ...update.updates } };
    case 'remove-properties':
      return { ...view, properties: withoutKeys(view.properties, update.removals) };
    case 'add-schema': {
      requireValidSchema(update.schema, 3);
      const known = view.schemas.find((schema) => sameSchema(schema, update.schema));
      const schemaId = known?.schemaId ?? nextId(view.schemas.map((schema) => schema.schemaId));
      last.schemaId = schemaId;
      return known ? view : { ...view, schemas: [...view.schemas, { ...update.schema, schemaId }] };
    }
    case 'add-view-version':
      return withVersion(view, update.viewVersion, last);
    case 'set-current-view-version': {
      const id = update.viewVersionId === LAST_ADDED ? last.versionId : update.viewVersionId;
      if (id === undefined || !view.versions.some(({ versionId }) => versionId === id)) {
        invalidUpdate(`Cannot set current version to unknown version: ${update.viewVersionId}`);
      }
      return { ...view, currentVersionId: id };
    }
  }
}

function withHistoryTrimmed(view: ViewMetadata): ViewMetadata {
  const size = Math.max(1, countProperty(view, 'version.history.num-entries', 10));
  const older = view.versions.filter(({ versionId }) => versionId !== view.currentVersionId);
  const expired = new Set(older.toSorted((a, b) => b.versionId - a.versionId).slice(size - 1));
  const versions = view.versions.filter((version) => !expired.has(version));
  const kept = new Set(versions.map(({ versionId }) => versionId));
  const gap = view.versionLog.findLastIndex(({ versionId }) => !kept.has(versionId));
  return { ...view, versions, versionLog: view.versionLog.slice(gap + 1) };
}

/** Applies one commit. Without `base` it makes a new view. */
export function applyViewUpdates(
  base: ViewMetadata | undefined,
  updates: readonly ViewUpdate[],
  nowMs: number,
): ViewMetadata {
  const last: LastAdded = {};
  const view = updates.reduce((each, update) => applyUpdate(each, update, last), base ?? BLANK);
  const { version } = currentViewVersion(view);
  const { versionId } = version;
  if (versionId === base?.currentVersionId) return withHistoryTrimmed(view);

  const before = base ? dialectsOf(currentViewVersion(base).version) : [];
  const lost = before.filter((dialect) => !dialectsOf(version).includes(dialect));
  if (lost.length > 0 && !flagProperty(view, 'replace.drop-dialect.allowed', false)) {
    const rule = 'loss of view dialects (replace.drop-dialect.allowed=false)';
    invalidUpdate(`Cannot replace view due to ${rule}: ${lost.join(', ')}`);
  }
  const timestampMs = base?.versions.includes(version) ? nowMs : version.timestampMs;
  return withHistoryTrimmed({
    ...view,
    versionLog: [...view.versionLog, { timestampMs, versionId }],
  });
}
