import type { Namespace, TableName } from '../catalog/format/table-name.js';
import { namespaceKey } from '../catalog/service/namespaces.js';
import type { PolicyRow } from '../catalog/store/schema.js';
import type { Db } from '../catalog/store/store.js';
import type { OptimizerKind } from './option-list.js';
import type { Trigger } from './triggers.js';

export type PolicyScope = Pick<PolicyRow, 'catalog' | 'level' | 'subject'>;

export interface Policy extends PolicyScope {
  readonly optimizer: OptimizerKind;
  readonly enabled: boolean;
  readonly trigger: Trigger;
  readonly options: object;
  readonly source: PolicyRow['source'];
  readonly setAtMs: number;
}

/** A table that optimizers can work on, in Firn's catalog or another. */
export interface MaintainedTable {
  readonly id: string;
  readonly catalog: string;
  readonly name: TableName;
}

const keyOf = ({ catalog, level, subject }: PolicyScope, optimizer: string) =>
  [catalog, level, optimizer, subject].join(' ');

export async function listPolicies(db: Db): Promise<Policy[]> {
  const rows = await db
    .selectFrom('policies')
    .selectAll()
    .orderBy('catalog')
    .orderBy('level')
    .orderBy('subject')
    .execute();
  return rows.map(({ set_at_ms: setAtMs, ...row }) => ({
    ...row,
    setAtMs,
    optimizer: row.optimizer as OptimizerKind,
    enabled: row.enabled === 1,
    trigger: JSON.parse(row.trigger) as Trigger,
    options: JSON.parse(row.options) as object,
  }));
}

export async function savePolicy(db: Db, { setAtMs, ...policy }: Policy): Promise<void> {
  const row: PolicyRow = {
    ...policy,
    enabled: Number(policy.enabled),
    trigger: JSON.stringify(policy.trigger),
    options: JSON.stringify(policy.options),
    set_at_ms: setAtMs,
  };
  await db
    .insertInto('policies')
    .values(row)
    .onConflict((conflict) =>
      conflict.columns(['catalog', 'level', 'subject', 'optimizer']).doUpdateSet(row),
    )
    .execute();
}

export async function removePolicy(
  db: Db,
  { catalog, level, subject }: PolicyScope,
  optimizer: string,
) {
  await db
    .deleteFrom('policies')
    .where((row) => row.and({ catalog, level, subject, optimizer }))
    .execute();
}

export const isSameSlot = (a: Policy, b: PolicyScope & Pick<Policy, 'optimizer'>) =>
  keyOf(a, a.optimizer) === keyOf(b, b.optimizer);

/** The subject of a table's policy while the table is known only by its name. */
export const nameSubject = ({ namespace, name }: TableName) => namespaceKey([...namespace, name]);

/** Returns a function that gives the policy in force: the most specific one wins, whole. */
export function policyFinder(policies: readonly Policy[]) {
  const byKey = new Map(policies.map((policy) => [keyOf(policy, policy.optimizer), policy]));
  return ({ id, catalog, name }: MaintainedTable, optimizer: OptimizerKind): Policy | undefined => {
    const at = (level: Policy['level'], subject: string) =>
      byKey.get(keyOf({ catalog, level, subject }, optimizer));
    let found = at('table', id) ?? at('table', nameSubject(name));
    for (let depth = name.namespace.length; depth > 0; depth--) {
      found ??= at('namespace', namespaceKey(name.namespace.slice(0, depth)));
    }
    return found ?? at('catalog', '');
  };
}

/** The policy that holds for a level's tables where that level sets none. */
export function inheritedPolicy(
  policies: readonly Policy[],
  { catalog, optimizer }: Pick<Policy, 'catalog' | 'optimizer'>,
  namespace: Namespace,
): Policy | undefined {
  const above = policies.filter(({ level }) => level !== 'table');
  return policyFinder(above)({ id: '', catalog, name: { namespace, name: '' } }, optimizer);
}

/** A table's health is judged by the options of its own policies. */
export const healthRulesOf = (
  policyOf: ReturnType<typeof policyFinder>,
  table: MaintainedTable,
) => ({
  compaction: policyOf(table, 'compaction')?.options,
  retention: policyOf(table, 'retention')?.options,
});
