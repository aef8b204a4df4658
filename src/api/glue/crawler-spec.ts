import type { Crawler, CrawlerTargets } from '@aws-sdk/client-glue';
import { z } from 'zod';
import { namespaceText } from '../../../catalog/format/table-name.js';
import { problemOf } from '../../../config/errors.js';
import { checked } from '../../../config/shapes.js';
import type { CrawlerSpec, CrawlTarget } from '../../../jobs/crawlers/spec.js';
import { listDefinitions } from '../../definitions/store.js';
import { namespaceOf } from './names.js';
import {
  type Call,
  chosen,
  type Input,
  invalid,
  keyOf,
  unsupported,
  type Wire,
} from './operation.js';

/** Glue's description of a crawler as Firn's, and back. */

export type GivenCrawler = Omit<Input<'UpdateCrawler'>, 'Name'>;
type Targets = Wire<CrawlerTargets>;

const RECRAWLS = {
  CRAWL_EVERYTHING: 'everything',
  CRAWL_NEW_FOLDERS_ONLY: 'new-folders',
  CRAWL_EVENT_MODE: 'events',
} as const;
const DELETIONS = {
  LOG: 'log',
  DELETE_FROM_DATABASE: 'delete',
  DEPRECATE_IN_DATABASE: 'deprecate',
} as const;
const UPDATES = { LOG: 'log', UPDATE_IN_DATABASE: 'update' } as const;

const configurationShape = z.object({
  Grouping: z
    .object({
      TableGroupingPolicy: z.string().optional(),
      TableLevelConfiguration: z.int().optional(),
    })
    .default({}),
  CrawlerOutput: z
    .object({
      Tables: z
        .object({ AddOrUpdateBehavior: z.string().optional(), TableThreshold: z.int().optional() })
        .default({}),
    })
    .default({ Tables: {} }),
});

function configurationOf(text?: string) {
  try {
    return checked(configurationShape, JSON.parse(text || '{}'), 'INVALID_ARGUMENT', 'member');
  } catch (cause) {
    throw invalid(`The Configuration is not valid: ${problemOf(cause)}`);
  }
}

/** `database/schema/table` or `database/table`, with % for any text. The connection says which database. */
function patternsOf(path = '%'): string[] {
  const pattern = path.split('/').slice(1).join('.').replaceAll('%', '*') || '*';
  return pattern.includes('.') || pattern === '*' ? [pattern] : [pattern, `*.${pattern}`];
}

async function dynamoConnection({ db }: Call): Promise<string> {
  const [only, ...more] = (await listDefinitions(db, 'connection')).filter(({ spec }) =>
    spec.url.startsWith('dynamodb:'),
  );
  if (only && more.length === 0) return only.name;
  throw invalid('DynamoDBTargets need exactly one connection whose url is dynamodb://REGION');
}

async function targetsOf(call: Call, given: Targets): Promise<CrawlTarget[]> {
  const {
    S3Targets = [],
    IcebergTargets = [],
    JdbcTargets = [],
    MongoDBTargets = [],
    DynamoDBTargets = [],
    ...others
  } = given;
  const [other] = Object.entries(others).find(([, list]) => list.length > 0) ?? [];
  if (other) throw unsupported(other);
  const targets: CrawlTarget[] = [
    ...S3Targets.map(({ Path: path, Exclusions: exclude = [] }) => ({ path, exclude })),
    ...IcebergTargets.flatMap(({ Paths = [], Exclusions: exclude = [] }) =>
      Paths.map((path) => ({ path, exclude })),
    ),
    ...[...JdbcTargets, ...(MongoDBTargets as typeof JdbcTargets)].map(
      ({ ConnectionName: connection, Path, Exclusions = [] }) => ({
        connection,
        include: patternsOf(Path),
        exclude: Exclusions.flatMap((each) => patternsOf(`/${each}`)),
      }),
    ),
  ];
  for (const { Path = '*' } of DynamoDBTargets)
    targets.push({ connection: await dynamoConnection(call), include: [Path], exclude: [] });
  return targets;
}

const depthsOf = (targets: readonly CrawlTarget[] = []) =>
  targets.flatMap(({ path }) => path?.replace(/^\w+:/, '').split('/').filter(Boolean).length ?? []);

/** Glue counts from the bucket, which is 1, and Firn from the target. */
function tableLevelOf(
  level: number | undefined,
  targets: readonly CrawlTarget[],
): number | undefined {
  const depths = new Set(depthsOf(targets));
  const [depth] = depths;
  if (level === undefined || depth === undefined) return undefined;
  if (depths.size === 1 && level >= depth) return level - depth;
  throw invalid(
    'With a TableLevelConfiguration, all paths must be equally deep, and no deeper than it',
  );
}

function queueUrlOf(arn?: string): string | undefined {
  const [, region, account, name] =
    /^arn:[\w-]+:sqs:([\w-]+):(\d+):([\w.-]+)$/.exec(arn ?? '') ?? [];
  const endpoint =
    process.env.AWS_ENDPOINT_URL_SQS ??
    process.env.AWS_ENDPOINT_URL ??
    `https://sqs.${region}.amazonaws.com`;
  return name ? `${endpoint.replace(/\/$/, '')}/${account}/${name}` : arn;
}

/** What is not given stays as it is in `before`, which cannot say all that its Configuration did. */
export async function crawlerSpecOf(
  call: Call,
  given: GivenCrawler,
  before: Partial<CrawlerSpec> = {},
  keptConfiguration?: string,
) {
  const {
    Targets,
    DatabaseName,
    SchemaChangePolicy: { UpdateBehavior, DeleteBehavior } = {},
    RecrawlPolicy: { RecrawlBehavior } = {},
  } = given;
  const targets = Targets ? await targetsOf(call, Targets) : (before.targets ?? []);
  const recrawl = RecrawlBehavior
    ? chosen(RECRAWLS, RecrawlBehavior, 'RecrawlBehavior')
    : before.recrawl;
  const queue = Targets?.S3Targets?.find(({ EventQueueArn }) => EventQueueArn)?.EventQueueArn;
  const {
    Grouping,
    CrawlerOutput: { Tables },
  } = configurationOf(given.Configuration ?? keptConfiguration);
  // Glue says this in two members, and an update may give either alone.
  const behavior = UpdateBehavior
    ? chosen(UPDATES, UpdateBehavior, 'UpdateBehavior')
    : before.onSchemaChange;
  const onlyAdds =
    given.Configuration === undefined && before.onSchemaChange !== 'log'
      ? before.onSchemaChange === 'add-columns'
      : Tables.AddOrUpdateBehavior === 'MergeNewColumns';
  const level = Grouping.TableLevelConfiguration;
  // A level that has been set by another route since is counted from the paths, whichever they are.
  const countsFromBucket =
    level !== undefined &&
    depthsOf(before.targets).every((depth) => level - depth === before.tableLevel);
  return {
    ...before,
    targets,
    recrawl,
    description: given.Description ?? before.description,
    namespace: DatabaseName
      ? namespaceText(await namespaceOf(call, DatabaseName))
      : (before.namespace ?? 'default'),
    tablePrefix: given.TablePrefix ?? before.tablePrefix,
    classifiers: given.Classifiers ?? before.classifiers,
    schedule: (given.Schedule ?? before.schedule) || undefined,
    eventQueue: recrawl === 'events' ? (queueUrlOf(queue) ?? before.eventQueue) : undefined,
    onDelete: DeleteBehavior
      ? chosen(DELETIONS, DeleteBehavior, 'DeleteBehavior')
      : before.onDelete,
    onSchemaChange: behavior === 'log' ? 'log' : onlyAdds ? 'add-columns' : 'update',
    ...(Targets && countsFromBucket && { tableLevel: tableLevelOf(level, targets) }),
    ...(given.Configuration !== undefined && {
      combineCompatible: Grouping.TableGroupingPolicy === 'CombineCompatibleSchemas',
      tableLevel: tableLevelOf(level, targets),
      maxTables: Tables.TableThreshold,
    }),
  };
}

/** The targets are handed back as they were given, for as long as they are what the crawler has. */
export async function crawlerMembersOf(
  call: Call,
  spec: CrawlerSpec,
  given: GivenCrawler,
): Promise<Wire<Crawler>> {
  const textOf = (targets?: readonly CrawlTarget[]) =>
    JSON.stringify(
      targets?.map(({ path, connection, include, exclude }) => [
        path,
        connection,
        include,
        exclude,
      ]),
    );
  const isAsGiven =
    textOf(given.Targets && (await targetsOf(call, given.Targets).catch(() => undefined))) ===
    textOf(spec.targets);
  const own = {
    S3Targets: spec.targets.flatMap(({ path: Path, exclude: Exclusions }) =>
      Path ? { Path, Exclusions } : [],
    ),
    JdbcTargets: spec.targets.flatMap(
      ({ connection: ConnectionName, include = ['*'], exclude: Exclusions }) =>
        ConnectionName
          ? include.map((pattern) => ({
              ConnectionName,
              Exclusions,
              Path: `%/${pattern.replaceAll('.', '/').replaceAll('*', '%')}`,
            }))
          : [],
    ),
  };
  return {
    Targets: isAsGiven ? given.Targets : own,
    DatabaseName: spec.namespace,
    Description: spec.description,
    TablePrefix: spec.tablePrefix || undefined,
    Classifiers: spec.classifiers.filter((each) => typeof each === 'string'),
    RecrawlPolicy: { RecrawlBehavior: keyOf(RECRAWLS, spec.recrawl) },
    SchemaChangePolicy: {
      UpdateBehavior: keyOf(UPDATES, spec.onSchemaChange) ?? 'UPDATE_IN_DATABASE',
      DeleteBehavior: keyOf(DELETIONS, spec.onDelete),
    },
  };
}
