import { randomUUID } from 'node:crypto';
import { LRUCache } from 'lru-cache';
import { z } from 'zod';
import { contentFileToJson } from '../../../catalog/format/content-file-json.js';
import { predicateFromJson } from '../../../catalog/format/predicate-json.js';
import { findColumn } from '../../../catalog/format/schema.js';
import { currentSchema, type TableMetadata } from '../../../catalog/format/table-metadata.js';
import { tableNameText } from '../../../catalog/format/table-name.js';
import { versionOf } from '../../../catalog/format/time-travel.js';
import { long, wireObject } from '../../../catalog/format/wire.js';
import { loadTable } from '../../../catalog/service/tables.js';
import { planAppends } from '../../../catalog/table/scan/plan-appends.js';
import { planScan, type ScanTask } from '../../../catalog/table/scan/plan-scan.js';
import { FirnError } from '../../../config/errors.js';
import { storageFor } from '../../auth/catalog-for.js';
import type { Call, Route } from './routes.js';

const TABLE = 'namespaces/{namespace}/tables/{table}';
const TASKS_PER_PAGE = 1000;
const KEEP_PLANS_MS = 3_600_000;
const MAX_KEPT_TASKS = 2_000_000;

const planShape = wireObject({
  snapshotId: long.optional(),
  startSnapshotId: long.optional(),
  endSnapshotId: long.optional(),
  filter: z.unknown().default(true),
  useSnapshotSchema: z.boolean().default(false),
  statsFields: z.array(z.string()).default([]),
});

interface Plan {
  readonly tableName: string;
  readonly table: TableMetadata;
  readonly tasks: readonly ScanTask[];
  readonly filter: unknown;
  readonly statsIds: ReadonlySet<number>;
}

async function plan(call: Call): Promise<Plan> {
  const { snapshotId, startSnapshotId, endSnapshotId, filter, useSnapshotSchema, statsFields } =
    call.body(planShape);
  if (
    (startSnapshotId === undefined) !== (endSnapshotId === undefined) ||
    (snapshotId !== undefined && endSnapshotId !== undefined)
  ) {
    throw new FirnError(
      'INVALID_ARGUMENT',
      'Give snapshot-id, or both start-snapshot-id and end-snapshot-id',
    );
  }
  const storage = storageFor(call.access, call.service);
  const { metadata: table } = await loadTable(call.service, call.name);
  const tableName = tableNameText(call.name);
  const id = snapshotId ?? endSnapshotId;
  const { snapshot, schema: then } = versionOf(
    table,
    tableName,
    id === undefined ? undefined : { snapshotId: id },
  );
  const schema = useSnapshotSchema ? then : currentSchema(table);
  const predicate = predicateFromJson(filter, schema, currentSchema(table));
  const { tasks } = await (startSnapshotId === undefined
    ? planScan(storage, table, snapshot, predicate)
    : planAppends(
        storage,
        table,
        { after: startSnapshotId, upTo: snapshot, skipChanges: true },
        predicate,
      ));
  const statsIds = new Set(statsFields.flatMap((name) => findColumn(schema, name)?.field.id ?? []));
  return { tableName, table, tasks, filter, statsIds };
}

function pageOf({ table, tasks, filter, statsIds }: Plan, page: number) {
  const own = tasks.slice(page * TASKS_PER_PAGE, (page + 1) * TASKS_PER_PAGE);
  const indexes = new Map(
    [...new Set(own.flatMap(({ deletes }) => deletes))].map((entry, index) => [entry, index]),
  );
  return {
    'delete-files': [...indexes.keys()].map(({ file }) =>
      contentFileToJson(table, file, new Set()),
    ),
    'file-scan-tasks': own.map(({ file, deletes }) => ({
      'data-file': contentFileToJson(table, file, statsIds),
      'delete-file-references':
        deletes.length > 0 ? deletes.map((entry) => indexes.get(entry)) : undefined,
      'residual-filter': filter,
    })),
  };
}

function firstPage(id: string, planned: Plan) {
  const more = Math.max(0, Math.ceil(planned.tasks.length / TASKS_PER_PAGE) - 1);
  const rest = Array.from({ length: more }, (_, index) => `${id}/${index + 1}`);
  return { status: 'completed', ...pageOf(planned, 0), 'plan-tasks': rest };
}

/** Plans complete at once. A long one is fetched in pages, and kept in memory for an hour. */
export function scanPlanningRoutes(): Route[] {
  const plans = new LRUCache<string, Plan>({
    ttl: KEEP_PLANS_MS,
    maxSize: MAX_KEPT_TASKS,
    sizeCalculation: ({ tasks }) => Math.min(MAX_KEPT_TASKS, tasks.length + TASKS_PER_PAGE),
  });
  const find = ({ name }: Call, id: string, code: 'PLAN_NOT_FOUND' | 'PLAN_TASK_NOT_FOUND') => {
    const found = plans.get(id);
    if (found?.tableName === tableNameText(name)) return found;
    throw new FirnError(code, `There is no plan ${id} for ${tableNameText(name)}`);
  };
  const idIn = ({ request }: Call) => (request.params as { plan: string }).plan;
  return [
    {
      at: `POST ${TABLE}/plan`,
      async handle(call) {
        const id = randomUUID();
        const planned = await plan(call);
        plans.set(id, planned);
        return { 'plan-id': id, ...firstPage(id, planned) };
      },
    },
    {
      at: `GET ${TABLE}/plan/{plan-id}`,
      handle: (call) => firstPage(idIn(call), find(call, idIn(call), 'PLAN_NOT_FOUND')),
    },
    {
      at: `DELETE ${TABLE}/plan/{plan-id}`,
      handle: (call) =>
        void (
          plans.get(idIn(call))?.tableName === tableNameText(call.name) && plans.delete(idIn(call))
        ),
    },
    {
      at: `POST ${TABLE}/tasks`,
      handle(call) {
        const { planTask } = call.body(wireObject({ planTask: z.string() }));
        const [, id = planTask, page] = /^(.+)\/(\d+)$/.exec(planTask) ?? [];
        return pageOf(find(call, page ? id : '', 'PLAN_TASK_NOT_FOUND'), Number(page));
      },
    },
  ];
}
