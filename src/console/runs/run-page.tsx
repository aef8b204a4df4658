import { Play, RotateCcw, Square } from 'lucide-react';
import { useParams } from 'react-router';
import { OPTIMIZER_OPTIONS } from '../../../optimizers/option-list.js';
import type { RunJson } from '../../runs/run-records.js';
import { call, path, query, useApi } from '../api.js';
import { counted, countText, formatSize, labelOf, timeText, valueText } from '../format.js';
import { useMe, useRights } from '../session.js';
import { Action } from '../ui/action.js';
import { Card, Facts, Page } from '../ui/layout.js';
import { formOf, TEXT_MAP } from '../ui/schema.js';
import { Badge, Loaded, Problem, Spinner } from '../ui/states.js';
import { JobFigures } from './run-details.js';
import { durationOf, RunLink, TargetLink, toRun } from './run-grid.js';
import { RunLog } from './run-log.js';
import { WorkflowGraph } from './workflow-graph.js';

/** The request that starts the same again, for the kinds that have one. */
function repeatOf({
  kind,
  target,
  catalog,
  options,
  dryRun,
}: RunJson): [route: string, body: object] | undefined {
  if (kind === 'job') return [path`/jobs/${target}/runs`, { args: options }];
  if (kind === 'workflow') return [path`/workflows/${target}/runs`, { properties: options }];
  if (kind === 'crawler') return [path`/crawlers/${target}/runs`, { dryRun }];
  if (!(kind in OPTIMIZER_OPTIONS)) return undefined;
  const table = catalog ? target.slice(`${catalog}:`.length) : target;
  return [path`/tables/${table}/optimizers/${kind}/runs` + query({ catalog }), { options, dryRun }];
}

function Actions({ run }: { run: RunJson }) {
  const { id, kind, target, catalog, state, workflow, endedAt, retriedBy, commits } = run;
  const { may } = useRights();
  const me = useMe();
  const isAllowed = /^(job|workflow|crawler|blueprint|connection-test|preview)$/.test(kind)
    ? may('run-jobs')
    : may('maintain', catalog ? '*' : target);
  const repeat = repeatOf(run);
  if (!endedAt)
    return (
      <Action
        label="Stop"
        icon={Square}
        look="danger"
        isAllowed={isAllowed || run.startedBy === me.name}
        title="Stop this run?"
        run={() => call<void>('POST', path`/runs/${id}/stop`).then(() => undefined)}
      >
        <p>
          Work that it has not committed is lost.
          {commits > 0 && ` The ${counted(commits, 'commit')} that it has made will stay.`}
        </p>
      </Action>
    );
  return (
    <>
      {repeat && (
        <Action
          label={state === 'succeeded' ? 'Run again' : 'Retry'}
          icon={RotateCcw}
          isAllowed={isAllowed}
          title={`Run ${kind} ${target} again?`}
          run={async () => toRun(await call('POST', ...repeat))}
        >
          <p>
            It starts from the beginning, with the same arguments.
            {(workflow ?? (kind === 'job' && commits > 0)) &&
              ' Rows that this run has written stay, and are written again unless a bookmark passes over them.'}
          </p>
        </Action>
      )}
      {workflow && state !== 'succeeded' && !retriedBy && (
        <Action
          label="Resume"
          icon={Play}
          look="primary"
          isAllowed={isAllowed}
          title="Resume this workflow"
          form={formOf(
            {},
            {
              nodes: {
                type: 'array',
                items: { enum: Object.keys(workflow.nodes) },
                description: 'The default is those that failed',
              },
              properties: TEXT_MAP,
            },
          )}
          initial={{ properties: workflow.properties }}
          run={async (body) => toRun(await call('POST', path`/runs/${id}/resume`, body))}
        >
          <p>These nodes, and all after them, run again. What the others did is kept.</p>
        </Action>
      )}
    </>
  );
}

function Report({ run }: { run: RunJson }) {
  const { summary, progress, error, steps, notes, metrics, options, workflow } = run;
  const figures = Object.entries(metrics)
    .filter(([, value]) => value !== 0)
    .map(
      ([name, value]) =>
        [labelOf(name), name.startsWith('bytes') ? formatSize(value) : countText(value)] as const,
    );
  const given = Object.entries(workflow?.properties ?? options).map(
    ([name, value]) => `${name} = ${valueText(value)}`,
  );
  return (
    <div className="columns">
      <Card title="Outcome">
        <Problem error={error?.message} />
        {!run.endedAt && (
          <p className="note row" role="status">
            <Spinner /> {progress ?? (run.state === 'queued' ? 'Waiting for its turn' : 'Working')}
          </p>
        )}
        {summary && <p className="note">{summary}</p>}
        {steps.length + notes.length > 0 && (
          <pre className="lines">{[...steps, ...notes].join('\n')}</pre>
        )}
        {figures.length > 0 && <Facts of={Object.fromEntries(figures)} />}
      </Card>
      <Card title="About">
        <Facts
          of={{
            [labelOf(run.kind)]: <TargetLink run={run} />,
            Started: run.startedAt && `${timeText(run.startedAt)} UTC`,
            Took: durationOf(run),
            'Started by':
              run.triggerName ??
              run.startedBy ??
              { manual: 'hand', schedule: 'its schedule', trigger: '', workflow: 'its workflow' }[
                run.trigger
              ],
            Given: given.length > 0 && <pre>{given.join('\n')}</pre>,
            Commits: run.commits || undefined,
            Attempt: run.attempt > 1 && run.attempt,
            Worker: run.node,
            'Part of': run.workflowRun && <RunLink id={run.workflowRun} />,
            Resumes: workflow?.resumes && <RunLink id={workflow.resumes} />,
            'Went on as': run.retriedBy && <RunLink id={run.retriedBy} />,
          }}
        />
      </Card>
    </div>
  );
}

export default function RunPage() {
  const { id = '' } = useParams();
  const loaded = useApi<RunJson>(path`/runs/${id}`, {
    refetchInterval: ({ state: { data } }) => data?.endedAt === null && 500,
  });
  const known = loaded.data;
  return (
    <Page
      parent="runs"
      title={known ? `${labelOf(known.kind)} ${known.target}` : id}
      beside={
        known && (
          <>
            <Badge>{known.state}</Badge>
            {known.dryRun && <Badge>dry run</Badge>}
          </>
        )
      }
      actions={known && <Actions run={known} />}
    >
      <Loaded of={loaded}>
        {(run) => (
          <>
            {run.workflow && (
              <Card className="drawing">
                <WorkflowGraph nodes={run.workflow.definition} states={run.workflow.nodes} />
              </Card>
            )}
            <Report run={run} />
            {run.details && <JobFigures details={run.details} />}
            <Card title="Log">
              <RunLog id={id} isActive={!run.endedAt} />
            </Card>
          </>
        )}
      </Loaded>
    </Page>
  );
}
