import { expect, test } from 'vitest';
import { parseTableName } from '../../catalog/format/table-name.js';
import type { Call } from '../../src/api/glue/operation.js';
import { pageOfRuns } from '../../src/api/glue/paging.js';
import { Access } from '../../src/auth/access.js';
import { listShownRuns } from '../../src/auth/run-access.js';
import { roleShape } from '../../src/auth/grants.js';
import { saveDefinition } from '../../src/definitions/store.js';
import { countRuns, upkeepSince } from '../../src/runs/run-figures.js';
import { insertRun, moveRun, type NewRun } from '../../src/runs/run-records.js';
import { range, TestWarehouse } from '../support/warehouse.js';

const compaction = (table: string, catalog?: string) => ({
  task: { kind: 'compaction', table: parseTableName(table), catalog, options: {} } as const,
  tableId: catalog ? `${catalog}:${table}` : 'own',
});

const preview = (startedBy: string) => ({
  task: { kind: 'preview', name: `by ${startedBy}`, args: {}, code: '', limit: 1 } as const,
  startedBy,
});

/** The first two have the same target, `far:ns.t`. */
const RUNS: Omit<NewRun, 'timeoutMs'>[] = [
  compaction('far:ns.t'),
  compaction('ns.t', 'far'),
  compaction('ns.t'),
  { task: { kind: 'job', name: 'daily', args: {} } },
  preview('ana'),
  preview('bo'),
];

test.for([
  { right: 'read', on: 'far:ns.*', seen: ['by ana', 'far:ns.t'], compactions: 1 },
  { right: 'read', on: 'ns.t', seen: ['by ana', 'ns.t'], compactions: 1 },
  { right: 'read', on: '*', seen: ['by ana', 'far:ns.t', 'far:ns.t', 'ns.t'], compactions: 3 },
  { right: 'run-jobs', on: '*', seen: ['by ana', 'daily'], compactions: 0 },
  {
    right: 'administer',
    on: '*',
    seen: ['by ana', 'by bo', 'daily', 'far:ns.t', 'far:ns.t', 'ns.t'],
    compactions: 3,
  },
])(
  'with $right on $on, the runs that are counted are those that are listed',
  async ({ right, on, seen, compactions }) => {
    const { db } = (await TestWarehouse.open()).service;
    const report = JSON.stringify({ metrics: { filesRewritten: 1 } });
    for (const run of RUNS) {
      const { id } = await insertRun(db, { ...run, timeoutMs: 1 });
      await moveRun(db, id, ['queued'], { state: 'succeeded', ended_at_ms: Date.now(), report });
    }
    const spec = roleShape.parse({ grants: [{ rights: [right], on }] });
    await saveDefinition(db, { kind: 'role', name: 'own', spec, state: {} });
    const access = await Access.of(db, { name: 'ana', roles: ['own'] });

    const listed = await listShownRuns(db, access, { limit: 10 });
    expect(listed.map(({ target }) => target).sort()).toEqual(seen);
    const beforeMs = Date.now() + 1;
    const [step] = await countRuns(db, access, { sinceMs: 0, beforeMs, stepMs: beforeMs });
    expect(step?.counts).toEqual({ succeeded: seen.length });
    expect((await upkeepSince(db, access, 0)).filesCompacted).toBe(compactions);
  },
);

test('a page of runs reads one more than it holds, and further only past those that are not wanted', async () => {
  const { db } = (await TestWarehouse.open()).service;
  for (const index of range(0, 40))
    await insertRun(db, { task: { kind: 'job', name: `j${index}`, args: {} }, timeoutMs: 1 });
  const all = await listShownRuns(db, Access.OPEN, { limit: 100 });
  const spec = roleShape.parse({ grants: [{ rights: ['run-jobs'], on: '*' }] });
  await saveDefinition(db, { kind: 'role', name: 'own', spec, state: {} });
  for (const access of [Access.OPEN, await Access.of(db, { name: 'ana', roles: ['own'] })]) {
    let rowsRead = 0;
    const counting = db.withPlugin({
      transformQuery: ({ node }) => node,
      transformResult({ result }) {
        rowsRead += result.rows.length;
        return Promise.resolve(result);
      },
    });
    const call = { db: counting, access } as Call;
    const { items, NextToken } = await pageOfRuns(call, {}, { MaxResults: 1 });
    expect([items, rowsRead]).toEqual([[all[0]], 2]);
    expect(
      await pageOfRuns(call, {}, { MaxResults: 1, NextToken }, ({ id }) => id === all[39]?.id),
    ).toEqual({ items: [all[39]], NextToken: undefined });
  }
});
