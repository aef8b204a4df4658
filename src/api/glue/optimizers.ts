import type {
  TableOptimizer,
  TableOptimizerConfiguration,
  TableOptimizerRun,
} from '@aws-sdk/client-glue';
import { tableNameText } from '../../../catalog/format/table-name.js';
import { annotate, findAnnotation, onEntry } from '../../../catalog/store/annotations.js';
import type { RunRow } from '../../../catalog/store/schema.js';
import type { OptimizerOptions } from '../../../optimizers/option-list.js';
import { layOver } from '../../../optimizers/options.js';
import { listPolicies, policyFinder } from '../../../optimizers/policies.js';
import type { Right } from '../../auth/grants.js';
import { setPolicy, unsetPolicy } from '../../runs/policy-requests.js';
import { isDryRun, runToJson, taskOf } from '../../runs/run-records.js';
import { loadSchedules, MAX_FAILURES } from '../../runs/schedules.js';
import { alreadyThere, inBatch, notFound } from './errors.js';
import { type OnTable, requireTable } from './names.js';
import { type Call, chosen, type Input, invalid, type Operations, type Wire } from './operation.js';
import { configurationOf, OPTIMIZER_TYPES, policyOf } from './optimizer-settings.js';
import { pageOfRuns, type Paging } from './paging.js';
import { factsOf, stateIn } from './run-states.js';

type Slot = OnTable & { readonly Type?: keyof typeof OPTIMIZER_TYPES };

const EVENTS = {
  queued: 'starting',
  running: 'in_progress',
  stopping: 'in_progress',
  succeeded: 'completed',
  failed: 'failed',
  stopped: 'failed',
  'timed-out': 'failed',
} as const;

function runToGlue(run: RunRow): Wire<TableOptimizerRun> {
  const { metrics, options } = runToJson(run);
  const { StartedOn, CompletedOn, ErrorMessage } = factsOf(run);
  const common = {
    eventType: stateIn(EVENTS, run),
    startTimestamp: StartedOn,
    endTimestamp: CompletedOn,
    error: ErrorMessage,
  };
  if (run.state !== 'succeeded') return common;
  const JobDurationInHour = ((run.ended_at_ms ?? 0) - (run.started_at_ms ?? 0)) / 3_600_000;
  if (run.kind === 'orphans')
    return {
      ...common,
      orphanFileDeletionMetrics: {
        IcebergMetrics: { NumberOfOrphanFilesDeleted: metrics.filesDeleted, JobDurationInHour },
      },
    };
  if (run.kind === 'retention') {
    const IcebergMetrics = {
      NumberOfDataFilesDeleted: metrics.dataFilesDeleted,
      NumberOfManifestFilesDeleted: metrics.manifestsDeleted,
      NumberOfManifestListsDeleted: metrics.manifestListsDeleted,
      JobDurationInHour,
    };
    return { ...common, retentionMetrics: { IcebergMetrics } };
  }
  const IcebergMetrics = {
    NumberOfBytesCompacted: metrics.bytesRewritten,
    NumberOfFilesCompacted: metrics.filesRewritten,
    JobDurationInHour,
  };
  return {
    ...common,
    compactionStrategy: (options as OptimizerOptions<'compaction'>).strategy ?? 'binpack',
    compactionMetrics: { IcebergMetrics },
    metrics: Object.fromEntries(
      Object.entries(IcebergMetrics).map(([name, value]) => [name, String(value)]),
    ),
  };
}

async function slotOf(call: Call, slot: Slot, right: Right) {
  const optimizer = chosen(OPTIMIZER_TYPES, slot.Type, 'Type');
  const { name, entry } = await requireTable(call, slot, right);
  const table = tableNameText(name);
  if (entry.kind !== 'table') throw invalid(`${table} is not an Iceberg table`);
  const policy = policyFinder(await listPolicies(call.db))(
    { id: entry.id, catalog: '', name },
    optimizer,
  );
  return {
    optimizer,
    table,
    policy,
    id: entry.id,
    what: `${slot.Type} optimizer of ${table}`,
    key: `optimizer/${optimizer}`,
    async runs(paging: Paging) {
      const { items, NextToken } = await pageOfRuns(
        call,
        { kind: optimizer, tableId: entry.id },
        paging,
        (run) => !isDryRun(taskOf(run)),
      );
      return { TableOptimizerRuns: items.map(runToGlue), NextToken };
    },
  };
}

/** One that is suspended shows as disabled, as in Glue. An update starts it afresh. */
async function optimizerToGlue(call: Call, slot: Slot): Promise<Wire<TableOptimizer>> {
  const found = await slotOf(call, slot, 'read');
  const { optimizer, policy, id } = found;
  if (!policy) throw notFound(found.what);
  const { failures } = (await loadSchedules(call.db, id))(id, policy);
  return {
    type: slot.Type,
    configurationSource: policy.level === 'table' ? 'table' : 'catalog',
    lastRun: (await found.runs({ MaxResults: 1 })).TableOptimizerRuns[0],
    configuration: {
      ...(await findAnnotation<Wire<TableOptimizerConfiguration>>(call.db, onEntry(id), found.key)),
      ...configurationOf(optimizer, policy.trigger, policy.options),
      enabled: policy.enabled && failures < MAX_FAILURES,
    },
  };
}

/** What Glue cannot say of a policy stays as it is. */
async function configure(
  call: Call,
  input: Input<'CreateTableOptimizer'>,
  isNew: boolean,
): Promise<void> {
  const { optimizer, table, policy, id, what, key } = await slotOf(call, input, 'maintain');
  if (isNew && policy?.level === 'table') throw alreadyThere(what);
  if (!isNew && !policy) throw notFound(what);
  const { enabled = true, roleArn, vpcConfiguration } = input.TableOptimizerConfiguration;
  const { every, options } = policyOf(optimizer, input.TableOptimizerConfiguration);
  const before = isNew ? undefined : policy;
  await setPolicy(call, {
    optimizer,
    table,
    enabled,
    ...(every ? { every } : before?.trigger),
    options: layOver(before?.options ?? {}, options),
  });
  await annotate(call.db, onEntry(id), key, { roleArn, vpcConfiguration });
}

export const OPTIMIZER_OPERATIONS: Operations = {
  CreateTableOptimizer: (input, call) => configure(call, input, true),

  UpdateTableOptimizer: (input, call) => configure(call, input, false),

  async DeleteTableOptimizer(input, call) {
    const { optimizer, table, policy, id, what, key } = await slotOf(call, input, 'maintain');
    if (policy?.level !== 'table') throw notFound(what);
    await unsetPolicy(call, { optimizer, table });
    await annotate(call.db, onEntry(id), key, undefined);
  },

  GetTableOptimizer: async (input, call) => ({
    ...input,
    TableOptimizer: await optimizerToGlue(call, input),
  }),

  async BatchGetTableOptimizer({ Entries }, call) {
    const { results, failures } = await inBatch(Entries, async (entry) => {
      const { databaseName: DatabaseName = '', tableName: TableName = '', type: Type } = entry;
      return {
        ...entry,
        tableOptimizer: await optimizerToGlue(call, { DatabaseName, TableName, Type }),
      };
    });
    return {
      TableOptimizers: results,
      Failures: failures.map(({ item, ErrorDetail }) => ({ ...item, error: ErrorDetail })),
    };
  },

  ListTableOptimizerRuns: async (input, call) => ({
    ...input,
    ...(await (await slotOf(call, input, 'read')).runs(input)),
  }),
};
