import { Pause, Play, Trash2 } from 'lucide-react';
import { Link, useParams } from 'react-router';
import { stringify } from 'yaml';
import { call, path, useApi } from '../api.js';
import { useLastRun } from '../runs/last-run.js';
import { RunList } from '../runs/run-grid.js';
import { WorkflowGraph } from '../runs/workflow-graph.js';
import { useRights } from '../session.js';
import { NoPage } from '../shell.js';
import { Action } from '../ui/action.js';
import { Card, Page } from '../ui/layout.js';
import { Badge, Loaded, Time } from '../ui/states.js';
import { EditDefinition, StartDefinition } from './definition-actions.js';
import { type Kind, kindOf, KINDS, type Stored } from './kinds.js';

function Graph({ workflow: { name, nodes } }: { workflow: Stored<'workflow'> }) {
  const [run] = useLastRun('workflow', name) ?? [];
  return (
    <Card
      className="drawing"
      title="Graph"
      actions={
        run && (
          <Link to={path`/runs/${run.id}`}>
            As of its last run, <Time at={run.createdAt} />
          </Link>
        )
      }
    >
      <WorkflowGraph nodes={nodes} states={run?.workflow?.nodes} />
    </Card>
  );
}

function Actions({ kind, stored, route }: { kind: Kind; stored: Stored; route: string }) {
  const { name, updatedAt, paused } = stored;
  const isAllowed = useRights().may(KINDS[kind].changedBy) && updatedAt !== null;
  return (
    <>
      <Action
        label="Delete"
        icon={Trash2}
        look="danger"
        isAllowed={isAllowed}
        title={`Delete the ${kind} ${name}?`}
        run={() => call('DELETE', route).then(() => ({ say: `Deleted ${name}`, go: `/${kind}s` }))}
      >
        <p>{KINDS[kind].loss}</p>
      </Action>
      <Action
        label={paused ? 'Resume' : 'Pause'}
        icon={paused ? Play : Pause}
        isAllowed={isAllowed && kind === 'trigger'}
        run={() => call('POST', `${route}/${paused ? 'resume' : 'pause'}`).then(() => undefined)}
      />
      {isAllowed && <EditDefinition kind={kind} stored={stored} />}
      <StartDefinition kind={kind} stored={stored} look="primary" />
    </>
  );
}

/** As a file for `firn apply` would have it, without what is empty. */
const declarationOf = (kind: Kind, { updatedAt, nextFireAt, ...members }: Stored) =>
  stringify({ kind, ...members }, (_, value: unknown) =>
    /^(\[\]|\{\}|"")$/.test(JSON.stringify(value) ?? '') ? undefined : value,
  );

export default function DefinitionPage() {
  const { kinds, name = '' } = useParams();
  const kind = kindOf(kinds);
  const route = path`/${kinds ?? ''}/${name}`;
  const loaded = useApi<Stored>(kind !== undefined && route);
  if (!kind) return <NoPage />;
  const known = loaded.data;
  const { runKind } = KINDS[kind];
  const runs = runKind
    ? { kind: runKind, target: name }
    : kind === 'ruleset' &&
      typeof known?.table === 'string' && { kind: 'quality', target: known.table };
  return (
    <Page
      parent={kinds}
      title={name}
      beside={known?.paused === true && <Badge>paused</Badge>}
      actions={known && <Actions kind={kind} stored={known} route={route} />}
    >
      <Loaded of={loaded}>
        {(stored) => (
          <>
            <div className={kind === 'workflow' ? 'columns wide-first' : undefined}>
              {kind === 'workflow' && <Graph workflow={stored as Stored<'workflow'>} />}
              <Card
                title="Declaration"
                actions={
                  stored.nextFireAt && (
                    <small>
                      Next <Time at={stored.nextFireAt} />
                    </small>
                  )
                }
              >
                <pre className="lines" tabIndex={0}>
                  {declarationOf(kind, stored)}
                </pre>
              </Card>
            </div>
            {runs && (
              <Card className="fill" title="Runs">
                <RunList filter={runs} />
              </Card>
            )}
          </>
        )}
      </Loaded>
    </Page>
  );
}
