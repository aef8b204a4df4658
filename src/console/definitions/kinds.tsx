import type { DefinitionJson } from '../../api/native/definitions.js';
import type { Right } from '../../auth/grants.js';
import type { Specs } from '../../definitions/store.js';
import { counted, stepText } from '../format.js';
import { LastRun } from '../runs/last-run.js';
import type { GridColumn } from '../ui/grid.js';
import { Badge, Time } from '../ui/states.js';

/** What the pages of workflows, triggers and the like differ in. Their forms come from the API's own description. */

export type Kind = 'workflow' | 'trigger' | 'crawler' | 'connection' | 'ruleset' | 'blueprint';

export type Stored<Own extends Kind = Kind> = Specs[Own] & DefinitionJson;

interface About<Own extends Kind> {
  readonly changedBy: Right;
  readonly hint: string;
  /** What its deletion loses, and what it does not. */
  readonly loss: string;
  /** The kind of its runs, where they go by its name. */
  readonly runKind?: string;
  readonly columns: readonly GridColumn<Stored<Own>>[];
}

function causeText({ schedule, whenAll, whenAny, event, commit }: Specs['trigger']): string {
  const conditions = (whenAll ?? whenAny)
    ?.map((each) => `${stepText(each)} ${each.state}`)
    .join(whenAll ? ' and ' : ' or ');
  return (
    schedule ??
    conditions ??
    (event ? `the event ${event}` : commit ? `a commit to ${commit}` : 'On demand')
  );
}

const description = {
  header: 'Description',
  grow: 2,
  className: 'muted',
  cell: (each: { description?: string }) => each.description,
} as const;
const next = {
  header: 'Next',
  width: 130,
  className: 'muted',
  cell: ({ nextFireAt }: DefinitionJson) => <Time at={nextFireAt} />,
} as const;
const lastRun = (kind: string, header = 'Last run') => ({
  header,
  width: 220,
  cell: ({ name }: DefinitionJson) => <LastRun kind={kind} target={name} />,
});

export const KINDS: { readonly [Own in Kind]: About<Own> } = {
  workflow: {
    changedBy: 'create-jobs',
    hint: 'A workflow runs jobs, crawlers and optimizers in order. A blueprint can make one for you.',
    loss: 'Its graph is lost for good. Its jobs and crawlers, and its runs’ records, stay.',
    runKind: 'workflow',
    columns: [
      description,
      {
        header: 'Size',
        width: 100,
        cell: ({ nodes }) => counted(Object.keys(nodes).length, 'node'),
      },
      lastRun('workflow'),
    ],
  },
  trigger: {
    changedBy: 'create-jobs',
    hint: 'A trigger starts jobs and workflows on a schedule, on an event, or when something else has ended.',
    loss: 'What it starts will no longer run by itself. Runs that it has started go on.',
    columns: [
      {
        header: 'State',
        width: 90,
        cell: ({ paused }) => <Badge>{paused ? 'paused' : 'active'}</Badge>,
      },
      { header: 'Fires on', grow: 1.5, cell: causeText },
      { header: 'Starts', grow: 1.5, cell: ({ actions }) => actions.map(stepText).join(', ') },
      next,
    ],
  },
  crawler: {
    changedBy: 'administer',
    hint: 'A crawler finds the tables in a folder, an S3 prefix or a database, so that SQL and jobs can read them.',
    loss: 'Its settings, and its memory of the files that it has seen, are lost. The tables that it found stay.',
    runKind: 'crawler',
    columns: [
      {
        header: 'Targets',
        grow: 2,
        className: 'code',
        cell: ({ targets }) => targets.map((target) => target.path ?? target.connection).join(', '),
      },
      { header: 'Namespace', width: 130, cell: ({ namespace }) => namespace },
      lastRun('crawler'),
      next,
    ],
  },
  connection: {
    changedBy: 'administer',
    hint: 'A connection names a database, Kafka or Kinesis for jobs and crawlers, and keeps its password.',
    loss: 'Its address and its secrets are lost for good, and jobs that use it will fail.',
    runKind: 'connection-test',
    columns: [
      { header: 'Url', grow: 2, className: 'code', cell: ({ url }) => url },
      { header: 'User', cell: ({ user }) => user },
      lastRun('connection-test', 'Last test'),
    ],
  },
  ruleset: {
    changedBy: 'create-jobs',
    hint: 'A ruleset checks a table against data quality rules, without a job.',
    loss: 'Its rules are lost for good. The outcomes of its runs stay.',
    columns: [
      { header: 'Table', cell: ({ table }) => table },
      { header: 'Rules', grow: 3, className: 'code', cell: ({ rules }) => rules },
    ],
  },
  blueprint: {
    changedBy: 'create-jobs',
    hint: 'A blueprint makes a workflow, with all that it needs, from a few parameters.',
    loss: 'Its code is lost for good. The workflows that it made stay.',
    runKind: 'blueprint',
    columns: [
      { ...description, grow: 4 },
      { header: 'Origin', width: 100, cell: ({ updatedAt }) => (updatedAt ? 'Yours' : 'Built in') },
    ],
  },
};

/** From the plural in a page's address. */
export const kindOf = (plural = '') =>
  (Object.keys(KINDS) as Kind[]).find((kind) => `${kind}s` === plural);
