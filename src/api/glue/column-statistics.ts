import type { ColumnStatistics, ColumnStatisticsData } from '@aws-sdk/client-glue';
import { currentSchema } from '../../../catalog/format/table-metadata.js';
import { namespaceText } from '../../../catalog/format/table-name.js';
import { type Field, isPrimitive, type PrimitiveType } from '../../../catalog/format/types.js';
import { encodeValue } from '../../../catalog/format/value-bytes.js';
import { parseValueText } from '../../../catalog/format/value-text.js';
import { requireExternalTable } from '../../../catalog/service/external-tables.js';
import { annotate, findAnnotation, onEntry } from '../../../catalog/store/annotations.js';
import { checkOptions } from '../../../optimizers/options.js';
import { latestStatistics } from '../../../optimizers/statistics/stored.js';
import type { Right } from '../../auth/grants.js';
import { taskOf } from '../../runs/run-records.js';
import { storageFor } from '../../auth/catalog-for.js';
import { inBatch, notFound } from './errors.js';
import { hiveType } from './hive-types.js';
import { keep, keptOn } from './kept.js';
import { type OnTable, requireTable } from './names.js';
import { type Call, type Operations, unsupported, type Wire } from './operation.js';
import { partitionPrefix, readPartitions } from './partitions.js';
import { factsOf, JOB_STATES, onRun, requireRunOf, stateIn } from './run-states.js';

type Statistics = Wire<ColumnStatistics>;
type Measured = NonNullable<Awaited<ReturnType<typeof latestStatistics>>>['columns'][number];
type Place = OnTable & { readonly PartitionValues?: readonly string[] };

/** Undefined for a type that Glue has no statistics of. */
function dataOf(
  type: PrimitiveType,
  { min, max, nulls, distinct, sizes }: Measured,
): Wire<ColumnStatisticsData> | undefined {
  const counts = { NumberOfNulls: nulls, NumberOfDistinctValues: distinct };
  const bounded = <Bound>(
    convert: (value: NonNullable<ReturnType<typeof parseValueText>>) => Bound | undefined,
  ) => {
    const [MinimumValue, MaximumValue] = [min, max]
      .map((text) => (text === null ? undefined : parseValueText(type, text)))
      .map((value) => (value === undefined ? undefined : convert(value)));
    return { ...counts, MinimumValue, MaximumValue };
  };
  // A long stays a bigint, which is written as a bare number.
  if (type.kind === 'int' || type.kind === 'long')
    return { Type: 'LONG', LongColumnStatisticsData: bounded((value) => value as number) };
  if (type.kind === 'float' || type.kind === 'double')
    return {
      Type: 'DOUBLE',
      DoubleColumnStatisticsData: bounded((value) =>
        Number.isFinite(value) ? Number(value) : undefined,
      ),
    };
  if (type.kind === 'date')
    return { Type: 'DATE', DateColumnStatisticsData: bounded((days) => Number(days) * 86_400) };
  if (type.kind === 'decimal') {
    const data = bounded((value) => ({
      UnscaledValue: encodeValue(type, value).toString('base64'),
      Scale: type.scale,
    }));
    return { Type: 'DECIMAL', DecimalColumnStatisticsData: data };
  }
  if (!sizes) return undefined;
  const { values, largest, total } = sizes;
  if (type.kind === 'boolean')
    return {
      Type: 'BOOLEAN',
      BooleanColumnStatisticsData: {
        ...counts,
        NumberOfTrues: total,
        NumberOfFalses: values - total,
      },
    };
  const data = { ...counts, MaximumLength: largest, AverageLength: total / Math.max(1, values) };
  return type.kind === 'string'
    ? { Type: 'STRING', StringColumnStatisticsData: data }
    : { Type: 'BINARY', BinaryColumnStatisticsData: data };
}

/** What a client has stored of a column or, if that is older, what Firn's optimizer has measured. */
async function statisticsAt(call: Call, place: Place, right: Right) {
  const { db, catalog } = call;
  const { name, entry } = await requireTable(call, place, right);
  if (place.PartitionValues) (await readPartitions(call, place)).require(place.PartitionValues);
  const metadata =
    entry.kind === 'table'
      ? (await catalog.files.read(entry.metadata_location)).metadata
      : undefined;
  const { fields } = metadata ? currentSchema(metadata) : await requireExternalTable(db, name);
  const latest = metadata && (await latestStatistics(storageFor(call.access, catalog), metadata));
  const fieldOf = (column: string): Field => {
    const field = fields.find((each) => each.name === column);
    if (field) return field;
    throw notFound(`column ${column}`);
  };
  const keyOf = (column: string) =>
    `${place.PartitionValues ? partitionPrefix(place.PartitionValues) : 'table'}/statistics ${fieldOf(column).name}`;
  const stored = (column: string) =>
    findAnnotation<Statistics>(db, onEntry(entry.id), keyOf(column));
  const measured = (ColumnName: string): Statistics | undefined => {
    const { id, type } = fieldOf(ColumnName);
    const own = latest?.columns.find(({ fieldId }) => fieldId === id);
    const StatisticsData = own && isPrimitive(type) ? dataOf(type, own) : undefined;
    const AnalyzedTime =
      (metadata?.snapshots.get(latest?.snapshotId ?? -1n)?.timestampMs ?? 0) / 1000;
    return (
      StatisticsData && { ColumnName, ColumnType: hiveType(type), AnalyzedTime, StatisticsData }
    );
  };
  return {
    async get(column: string): Promise<Statistics> {
      const [newest] = [await stored(column), measured(column)]
        .flatMap((each) => each ?? [])
        .sort((a, b) => b.AnalyzedTime - a.AnalyzedTime);
      if (newest) return newest;
      throw notFound(`statistics of the column ${column}`);
    },
    put: async (given: Statistics) =>
      annotate(db, onEntry(entry.id), keyOf(given.ColumnName), given),
    async remove(column: string): Promise<void> {
      if (await stored(column)) return annotate(db, onEntry(entry.id), keyOf(column), undefined);
      throw measured(column)
        ? unsupported('the deletion of statistics that it computed; they go with their snapshot')
        : notFound(`statistics of the column ${column}`);
    },
  };
}

async function get(input: Place & { ColumnNames: string[] }, call: Call) {
  const at = await statisticsAt(call, input, 'read');
  const { results, failures } = await inBatch(input.ColumnNames, (column) => at.get(column));
  return {
    ColumnStatisticsList: results,
    Errors: failures.map(({ item, ErrorDetail }) => ({ ColumnName: item, Error: ErrorDetail })),
  };
}

async function update(input: Place & { ColumnStatisticsList: Statistics[] }, call: Call) {
  const { failures } = await inBatch(
    input.ColumnStatisticsList,
    (await statisticsAt(call, input, 'write')).put,
  );
  return {
    Errors: failures.map(({ item, ErrorDetail }) => ({
      ColumnStatistics: item,
      Error: ErrorDetail,
    })),
  };
}

const remove = async (input: Place & { ColumnName: string }, call: Call) =>
  (await statisticsAt(call, input, 'write')).remove(input.ColumnName);

export const COLUMN_STATISTICS_OPERATIONS: Operations = {
  GetColumnStatisticsForTable: get,
  GetColumnStatisticsForPartition: get,
  UpdateColumnStatisticsForTable: update,
  UpdateColumnStatisticsForPartition: update,
  DeleteColumnStatisticsForTable: remove,
  DeleteColumnStatisticsForPartition: remove,

  async StartColumnStatisticsTaskRun(input, call) {
    const { name: table, entry } = await requireTable(call, input, 'maintain');
    if (entry.kind !== 'table')
      throw unsupported('the computing of statistics for an external table');
    const { metadata } = await call.catalog.files.read(entry.metadata_location);
    const options = checkOptions(
      'statistics',
      input.ColumnNameList?.length ? { columns: input.ColumnNameList } : {},
      metadata,
    );
    const { id } = await call.runs.submit({
      task: { kind: 'statistics', table, options },
      tableId: entry.id,
      startedBy: call.access.name,
    });
    await keep(call.db, onRun(id), input);
    return { ColumnStatisticsTaskRunId: id };
  },

  async GetColumnStatisticsTaskRun({ ColumnStatisticsTaskRunId }, call) {
    const run = await requireRunOf(call, 'statistics', ColumnStatisticsTaskRunId);
    const task = taskOf(run);
    const { StartedOn, CompletedOn, LastModifiedOn, ErrorMessage } = factsOf(run);
    return {
      ColumnStatisticsTaskRun: {
        ...(await keptOn(call.db, onRun(run.id))),
        ...('table' in task && {
          DatabaseName: namespaceText(task.table.namespace),
          TableName: task.table.name,
        }),
        ColumnStatisticsTaskRunId,
        Status: stateIn(
          { ...JOB_STATES, stopping: 'RUNNING', 'timed-out': 'FAILED' } as const,
          run,
        ),
        CreationTime: StartedOn,
        StartTime: StartedOn,
        LastUpdated: LastModifiedOn,
        EndTime: CompletedOn,
        ErrorMessage,
      },
    };
  },
};
