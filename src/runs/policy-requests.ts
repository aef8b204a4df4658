import { isDeepStrictEqual } from 'node:util';
import { z } from 'zod';
import {
  namespaceText,
  parseNameParts,
  parseTableName,
  tableNameText,
} from '../../catalog/format/table-name.js';
import { nameOf } from '../../catalog/service/entries.js';
import { loadNamespace, namespaceKey, namespaceOfKey } from '../../catalog/service/namespaces.js';
import type { CatalogService } from '../../catalog/service/service.js';
import type { Db } from '../../catalog/store/store.js';
import { defined } from '../../config/collections.js';
import { FirnError, problemOf } from '../../config/errors.js';
import { KeyedLock } from '../../config/keyed-lock.js';
import type { Settings } from '../../config/settings.js';
import { checked, durationText } from '../../config/shapes.js';
import { OPTIMIZER_KINDS } from '../../optimizers/option-list.js';
import { checkOptions, layOver } from '../../optimizers/options.js';
import {
  inheritedPolicy,
  isSameSlot,
  listPolicies,
  nameSubject,
  type Policy,
  policyFinder,
  type PolicyScope,
  removePolicy,
  savePolicy,
} from '../../optimizers/policies.js';
import { checkTrigger } from '../../optimizers/triggers.js';
import { requireCatalog } from './engine-settings.js';
import type { Catalogs } from './catalogs.js';
import { checkPolicy } from './policy-checks.js';
import { loadSchedules, saveSchedule } from './schedules.js';

/** Policies as people give them, by the API or in the settings. */

export const policyScopeShape = z.strictObject({
  optimizer: z.enum(OPTIMIZER_KINDS),
  catalog: z
    .string()
    .optional()
    .describe("another catalog from the settings; without it, Firn's own"),
  namespace: z.string().optional(),
  table: z.string().optional().describe('with neither table nor namespace, the whole catalog'),
});

export const policyShape = policyScopeShape.extend({
  enabled: z.boolean().default(true),
  schedule: z.string().optional().describe('cron in UTC'),
  every: durationText.optional(),
  afterCommits: z.int().min(1).optional(),
  options: z.record(z.string(), z.unknown()).default({}),
});

export const policyChangeShape = policyShape.extend({
  enabled: z.boolean().optional(),
  options: z.record(z.string(), z.unknown()).default({}).describe('a null takes an option away'),
});

const parseNamespace = (text?: string) => (text === undefined ? [] : parseNameParts(text));

/** What the right to set it is granted on. Another catalog is under no grant but those on everything. */
export function subjectOfScope({ catalog, namespace, table }: z.output<typeof policyScopeShape>) {
  if (catalog) return [];
  return table === undefined ? parseNamespace(namespace) : parseTableName(table);
}

const amendments = new KeyedLock();

interface Parts {
  readonly db: Db;
  readonly settings: Settings;
  readonly catalog: CatalogService;
  readonly catalogs: Catalogs;
}

/** By names alone: the table or namespace need not exist yet. */
function scopeOf(
  settings: Settings,
  { catalog = '', namespace, table }: z.output<typeof policyScopeShape>,
): PolicyScope {
  if (catalog) requireCatalog(settings, catalog);
  if (table !== undefined && namespace !== undefined) {
    throw new FirnError('INVALID_ARGUMENT', 'A policy is for a table or for a namespace, not both');
  }
  if (table !== undefined)
    return { catalog, level: 'table', subject: nameSubject(parseTableName(table)) };
  if (namespace !== undefined)
    return { catalog, level: 'namespace', subject: namespaceKey(parseNameParts(namespace)) };
  return { catalog, level: 'catalog', subject: '' };
}

function policyOf(
  settings: Settings,
  request: z.output<typeof policyShape>,
  source: Policy['source'],
): Policy {
  const { optimizer, enabled } = request;
  if (request.catalog && request.afterCommits) {
    throw new FirnError(
      'UNSUPPORTED',
      "Firn does not see another catalog's commits, so it cannot fire after some",
    );
  }
  const trigger = defined(checkTrigger(optimizer, request));
  const options = checkOptions(optimizer, request.options);
  return {
    ...scopeOf(settings, request),
    optimizer,
    enabled,
    trigger,
    options,
    source,
    setAtMs: Date.now(),
  };
}

/** By the API, a table of Firn's own is known by its id, so that its policies follow a rename. */
async function slotFor(
  { db, settings, catalogs }: Parts,
  request: z.output<typeof policyScopeShape>,
) {
  const scope = { ...scopeOf(settings, request), optimizer: request.optimizer };
  if (
    (await listPolicies(db)).some((each) => each.source === 'settings' && isSameSlot(each, scope))
  ) {
    throw new FirnError(
      'INVALID_ARGUMENT',
      `This ${request.optimizer} policy comes from the settings file; change it there`,
    );
  }
  if (scope.level === 'namespace' && !scope.catalog)
    await loadNamespace(db, namespaceOfKey(scope.subject));
  const table =
    request.table === undefined
      ? undefined
      : await catalogs.find(scope.catalog, parseTableName(request.table));
  return { table, scope: table && !scope.catalog ? { ...scope, subject: table.id } : scope };
}

export async function setPolicy(
  parts: Parts,
  request: z.output<typeof policyShape>,
): Promise<Policy> {
  const { table, scope } = await slotFor(parts, request);
  const policy = { ...policyOf(parts.settings, request, 'api'), ...scope };
  if (policy.enabled) await checkPolicy(parts, policy, table && (await parts.catalogs.load(table)));
  await savePolicy(parts.db, policy);
  if (table) {
    const fresh = (await loadSchedules(parts.db, table.id))(table.id, policy);
    await saveSchedule(parts.db, { ...fresh, commits: table.commits ?? 0 });
  }
  return policy;
}

/** Lays a change over the policy in force at its level, which may be one from a level above. */
export function amendPolicy(
  parts: Parts,
  change: z.output<typeof policyChangeShape>,
): Promise<Policy> {
  return amendments.with([change.optimizer], async () => {
    const { table, scope } = await slotFor(parts, change);
    const policies = await listPolicies(parts.db);
    const stored = table
      ? policyFinder(policies)(table, change.optimizer)
      : inheritedPolicy(policies, scope, parseNamespace(change.namespace));
    const { schedule, every, afterCommits } = stored?.trigger ?? {};
    const hasNewTimes = change.schedule !== undefined || change.every !== undefined;
    return setPolicy(parts, {
      ...(!hasNewTimes && { schedule, every }),
      afterCommits,
      ...defined(change),
      optimizer: change.optimizer,
      enabled: change.enabled ?? stored?.enabled ?? true,
      options: layOver(stored?.options ?? {}, change.options),
    });
  });
}

/** What the level above says then holds. */
export async function unsetPolicy(
  parts: Parts,
  request: z.output<typeof policyScopeShape>,
): Promise<void> {
  await removePolicy(parts.db, (await slotFor(parts, request)).scope, request.optimizer);
}

/** Makes the stored policies from the settings match them. One that is unchanged keeps its schedule. */
export async function applyPolicySettings(db: Db, settings: Settings): Promise<void> {
  const wanted = settings.policies.map((given, index) => {
    try {
      return policyOf(
        settings,
        checked(policyShape, given, 'INVALID_SETTING', 'member'),
        'settings',
      );
    } catch (cause) {
      throw new FirnError(
        'INVALID_SETTING',
        `Policy ${index + 1} of the settings: ${problemOf(cause)}`,
        { cause },
      );
    }
  });
  const same = (a: Policy, b: Policy) =>
    isDeepStrictEqual({ ...a, setAtMs: 0 }, { ...b, setAtMs: 0 });
  await db.transaction().execute(async (trx) => {
    const stored = (await listPolicies(trx)).filter(({ source }) => source === 'settings');
    for (const old of stored)
      if (!wanted.some((each) => same(each, old))) await removePolicy(trx, old, old.optimizer);
    for (const policy of wanted)
      if (!stored.some((each) => same(each, policy))) await savePolicy(trx, policy);
  });
}

export async function policyToJson(db: Db, policy: Policy) {
  const { optimizer, catalog, level, subject, enabled, trigger, options, source } = policy;
  const byId = level === 'table' && source === 'api' && !catalog;
  const entry = byId
    ? await db.selectFrom('entries').selectAll().where('id', '=', subject).executeTakeFirst()
    : undefined;
  const name = byId
    ? entry
      ? tableNameText(nameOf(entry))
      : null
    : namespaceText(namespaceOfKey(subject));
  return { optimizer, catalog: catalog || null, level, name, enabled, ...trigger, options, source };
}

export type PolicyJson = Awaited<ReturnType<typeof policyToJson>>;
