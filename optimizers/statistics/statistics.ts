import { randomUUID } from 'node:crypto';
import { columnSql, fromEngineValue } from '../../catalog/engine/engine-values.js';
import { Engine } from '../../catalog/engine/engine.js';
import { sqlFields } from '../../catalog/engine/sql-names.js';
import { encodePuffinFile, type PuffinBlob } from '../../catalog/format/puffin-file.js';
import { type Column, columnsById } from '../../catalog/format/schema.js';
import type { Snapshot } from '../../catalog/format/snapshot.js';
import { headOf } from '../../catalog/format/table-metadata.js';
import type { PrimitiveType } from '../../catalog/format/types.js';
import { valueText } from '../../catalog/format/value-text.js';
import type { Step } from '../../catalog/table/commit/step.js';
import { commitStep } from '../../catalog/table/commit/transaction.js';
import { withScan } from '../../catalog/table/scan/open-scan.js';
import { planScan, type ScanTask } from '../../catalog/table/scan/plan-scan.js';
import { sumOf } from '../../config/collections.js';
import { required } from '../../config/errors.js';
import { counted, type Report } from '../../config/report.js';
import { formatSize } from '../../config/units.js';
import type { Optimizer, OptimizerContext } from '../optimizer.js';
import type { OptimizerOptions } from '../option-list.js';
import { describedColumns } from './columns.js';
import { latestStatistics, readBlobs, STATISTICS_BLOB, STATISTICS_SUFFIX } from './stored.js';

interface StatisticsPlan {
  readonly snapshot?: Snapshot;
  readonly columns: readonly Column[];
  readonly tasks: readonly ScanTask[];
}

const SHOWN_CHARACTERS = 64;

/** The size of the value `x`: its bytes, or 1 for true. */
const SIZE_SQL: Partial<Record<PrimitiveType['kind'], string>> = {
  string: 'strlen(x)',
  binary: 'octet_length(x)',
  fixed: 'octet_length(x)',
  boolean: 'x::INTEGER',
};

async function plan(
  { storage, table: { metadata } }: OptimizerContext,
  options: OptimizerOptions<'statistics'>,
) {
  const snapshot = headOf(metadata);
  const latest = await latestStatistics(storage, metadata);
  const known = latest?.snapshotId === snapshot?.snapshotId ? latest?.columns : [];
  const wanted = snapshot ? describedColumns(metadata, options) : [];
  const columns = wanted.filter(({ field }) => !known?.some(({ fieldId }) => fieldId === field.id));
  const { tasks } = await planScan(storage, metadata, columns.length > 0 ? snapshot : undefined);
  return { snapshot, columns, tasks };
}

function report({ columns, tasks }: StatisticsPlan, verb: string): Report {
  const bytesScanned = sumOf(tasks, ({ file }) => file.sizeBytes);
  const what = `${counted(columns.length, 'column')} from ${formatSize(bytesScanned)}`;
  return {
    summary: columns.length > 0 ? `${verb} statistics of ${what}` : 'The statistics are current',
    metrics: { columns: columns.length, bytesScanned },
  };
}

/** Distinct counts are exact. One column at a time keeps the memory for them small. */
async function measure(engine: Engine, rows: string, { path, field }: Column) {
  const type = field.type as PrimitiveType;
  const bounded = /^(float|double)$/.test(type.kind) ? ' FILTER (NOT isnan(x))' : '';
  const size = SIZE_SQL[type.kind] ?? '0';
  const [row = []] =
    await engine.rows(`SELECT min(x)${bounded}, max(x)${bounded}, count(*) - count(x), count(DISTINCT x),
    count(x), coalesce(max(${size}), 0), coalesce(sum(${size}), 0)::BIGINT FROM (SELECT ${columnSql(path)} AS x FROM (${rows}))`);
  const [min = null, max = null, nulls, distinct, values, largest, total] =
    row.map(fromEngineValue);
  const sizes = SIZE_SQL[type.kind] && {
    values: String(values),
    'largest-size': String(largest),
    'total-size': String(total),
  };
  const shown = (value: NonNullable<typeof min>) =>
    [...valueText(type, value)].slice(0, SHOWN_CHARACTERS).join('');
  const bounds = min === null || max === null ? {} : { min: shown(min), max: shown(max) };
  return { ...bounds, ...sizes, nulls: String(nulls), ndv: String(distinct) } as Record<
    string,
    string
  >;
}

async function run(context: OptimizerContext, planned: StatisticsPlan): Promise<Report> {
  const { storage, table, signal } = context;
  const { snapshot, columns, tasks } = planned;
  if (!snapshot || columns.length === 0) return report(planned, '');
  const { snapshotId, sequenceNumber } = snapshot;
  const named = columnsById({ fields: sqlFields(table.metadata) });
  const inSql = ({ field }: Column) => required(named.get(field.id), 'column');
  const fields = [...new Set(columns.flatMap((column) => inSql(column).path.slice(0, 1)))];
  const measured: PuffinBlob[] = [];
  await Engine.with(context.engineOptions, signal, (engine) =>
    withScan({ storage, engine }, table.metadata, fields, tasks, async (rows) => {
      for (const column of columns) {
        context.progress(`Reading column ${column.name}`);
        const properties = await measure(engine, rows, inSql(column));
        const bytes = Buffer.from(JSON.stringify(properties));
        measured.push({
          type: STATISTICS_BLOB,
          fields: [column.field.id],
          snapshotId,
          sequenceNumber,
          properties,
          bytes,
        });
      }
    }),
  );
  const step: Step = async (attempt) => {
    if (!attempt.table.snapshots.has(snapshotId)) return [];
    // A snapshot has one statistics file, so what other engines put in it must come along.
    const earlier = attempt.table.statistics.find((file) => file.snapshotId === snapshotId);
    const blobs = [
      ...(earlier ? await readBlobs(storage, earlier.statisticsPath) : []),
      ...measured,
    ];
    const { bytes, footerBytes } = encodePuffinFile(blobs);
    const statistics = {
      snapshotId,
      statisticsPath: await attempt.writeMetadataFile(
        `${snapshotId}-${randomUUID()}${STATISTICS_SUFFIX}`,
        bytes,
      ),
      fileSizeInBytes: BigInt(bytes.length),
      fileFooterSizeInBytes: BigInt(footerBytes),
      blobMetadata: earlier?.blobMetadata ?? [],
    };
    return [{ action: 'set-statistics', statistics }];
  };
  await commitStep(context, table, step, { signal });
  return report(planned, 'Computed');
}

export const statistics: Optimizer<OptimizerOptions<'statistics'>, StatisticsPlan> = {
  plan,
  describe: (planned) => report(planned, 'Would compute'),
  run,
};
