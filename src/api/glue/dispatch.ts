import { parseJson, stringifyJson } from '../../../catalog/format/json.js';
import { FirnError, problemOf } from '../../../config/errors.js';
import { requireShallow } from '../limits.js';
import { CLASSIFIER_OPERATIONS } from './classifiers.js';
import { COLUMN_STATISTICS_OPERATIONS } from './column-statistics.js';
import { CONNECTION_OPERATIONS } from './connections.js';
import { CRAWLER_OPERATIONS } from './crawlers.js';
import { DATA_QUALITY_OPERATIONS } from './data-quality.js';
import { DATABASE_OPERATIONS } from './databases.js';
import { GlueError } from './errors.js';
import { JOB_RUN_OPERATIONS } from './job-runs.js';
import { JOB_OPERATIONS } from './jobs.js';
import { conformed, modelOf } from './model.js';
import { type Call, invalid, type Operations } from './operation.js';
import { OPTIMIZER_OPERATIONS } from './optimizers.js';
import { PARTITION_OPERATIONS } from './partitions.js';
import { TABLE_VERSION_OPERATIONS } from './table-versions.js';
import { TABLE_OPERATIONS } from './tables.js';
import { TAG_OPERATIONS } from './tags.js';
import { TRIGGER_OPERATIONS } from './triggers.js';
import { WORKFLOW_OPERATIONS } from './workflows.js';

/** What is served, under the headings of the docs. */
export const OPERATION_GROUPS: Readonly<Record<string, Operations>> = {
  Databases: DATABASE_OPERATIONS,
  Tables: { ...TABLE_OPERATIONS, ...TABLE_VERSION_OPERATIONS },
  Partitions: PARTITION_OPERATIONS,
  'Column statistics': COLUMN_STATISTICS_OPERATIONS,
  'Table optimizers': OPTIMIZER_OPERATIONS,
  Connections: CONNECTION_OPERATIONS,
  Tags: TAG_OPERATIONS,
  Jobs: { ...JOB_OPERATIONS, ...JOB_RUN_OPERATIONS },
  Crawlers: { ...CRAWLER_OPERATIONS, ...CLASSIFIER_OPERATIONS },
  Triggers: TRIGGER_OPERATIONS,
  Workflows: WORKFLOW_OPERATIONS,
  'Data quality': DATA_QUALITY_OPERATIONS,
};

type Handler = (input: unknown, call: Call) => Promise<object | void>;

const HANDLERS = new Map(
  Object.values(OPERATION_GROUPS).flatMap((group) => Object.entries(group) as [string, Handler][]),
);

function parsed(body: string): unknown {
  requireShallow(body);
  try {
    return parseJson(body || '{}');
  } catch (cause) {
    throw invalid(`The request is not JSON: ${problemOf(cause)}`);
  }
}

/** What a request is about, for the audit log: its names, and none of its values. */
function namesIn(input: object, depth = 0): string[] {
  return Object.entries(input).flatMap(([key, value]: [string, unknown]) => {
    if (typeof value === 'string') return /(Name|Arn|RunId)$/.test(key) ? value : [];
    return depth === 0 && key.endsWith('Input') ? namesIn(value as object, 1) : [];
  });
}

/** Returns the reply's JSON. `audit` is told of every operation that may change something. */
export async function dispatch(
  operation: string,
  body: string,
  call: Call,
  audit: (detail: string) => void,
) {
  const model = modelOf(operation);
  const handle = HANDLERS.get(operation);
  if (!model)
    throw new GlueError('UnknownOperationException', `Glue has no operation "${operation}"`);
  if (!handle)
    throw new GlueError(
      'OperationNotSupportedException',
      `Firn does not serve the Glue operation ${operation}; docs/glue.md lists those that it does`,
    );
  const input = conformed(model.input, parsed(body)) as object;
  if (!/^(Batch)?(Get|List)/.test(operation)) audit([operation, ...namesIn(input)].join(' '));
  const output = (await handle(input, call)) ?? {};
  try {
    return stringifyJson(conformed(model.output, output));
  } catch (cause) {
    throw new FirnError(
      'INTERNAL',
      `The reply to ${operation} does not fit the model: ${problemOf(cause)}`,
      { cause },
    );
  }
}
