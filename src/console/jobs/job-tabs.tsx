import { useQuery } from '@tanstack/react-query';
import { Plus } from 'lucide-react';
import { useState } from 'react';
import { Link } from 'react-router';
import type { BookmarksJson } from '../../api/native/job-state.js';
import type { JobJson } from '../../api/native/jobs.js';
import type { RunJson } from '../../runs/run-records.js';
import { call, path, query, useApi } from '../api.js';
import { DefinitionGrid } from '../definitions/definition-grid.js';
import type { Stored } from '../definitions/kinds.js';
import { counted, valueText } from '../format.js';
import { QualityGrid } from '../runs/run-details.js';
import { RunLink } from '../runs/run-grid.js';
import { useRights } from '../session.js';
import { Action } from '../ui/action.js';
import { CodeEditor } from '../ui/code-editor.js';
import { TYPESCRIPT } from '../ui/languages.js';
import { Card, Facts } from '../ui/layout.js';
import { SchemaForm } from '../ui/schema-form.js';
import {
  formOf,
  text,
  TEXT_MAP,
  useBodyOf,
  valuesFor,
  type Values,
  withoutNulls,
} from '../ui/schema.js';
import { Empty, Loaded, Time } from '../ui/states.js';

export function GeneratedScript({ source }: { source: string }) {
  const script = useQuery({
    queryKey: ['script', source],
    queryFn: () => call<{ script: string }>('POST', '/graphs/script', { source }),
  });
  return (
    <Card className="fill" title="The script that this graph runs as">
      <Loaded of={script}>
        {(known) => (
          <CodeEditor label="Generated script" value={known.script} language={TYPESCRIPT} />
        )}
      </Loaded>
    </Card>
  );
}

function Bookmarks({ name }: { name: string }) {
  const bookmarks = useApi<BookmarksJson>(path`/jobs/${name}/bookmarks`);
  const reset = (
    <Action
      label="Reset"
      look="danger"
      isAllowed={useRights().may('create-jobs') && Boolean(bookmarks.data?.sources.length)}
      title={`Reset the bookmarks of ${name}?`}
      run={() => call('POST', path`/jobs/${name}/bookmarks/reset`).then(() => undefined)}
    >
      <p>
        The job forgets what it has read, and its next run reads everything again. Rows that it has
        written stay, so an append repeats them.
      </p>
    </Action>
  );
  return (
    <Card title="Bookmarks" actions={reset}>
      <Loaded of={bookmarks}>
        {({ sources }) =>
          sources.length === 0 ? (
            <Empty title="None yet">
              A source with the option <code>bookmark</code> reads only what is new.
            </Empty>
          ) : (
            <Facts
              of={Object.fromEntries(
                sources.map((source) => [
                  source.name,
                  source.snapshotId ??
                    (source.position ? valueText(source.position) : counted(source.files, 'file')),
                ]),
              )}
            />
          )
        }
      </Loaded>
    </Card>
  );
}

export function JobDetails({ job }: { job: JobJson }) {
  const schema = withoutNulls(useBodyOf('patch', '/jobs/{job}'));
  const isAllowed = useRights().may('create-jobs');
  const [edited, setEdited] = useState<Values>();
  const stored = valuesFor(schema, job);
  // What has been cleared is left out of the form's values, and must be sent as null.
  const cleared = Object.keys(stored).map((name) => [name, null] as const);
  const save = () =>
    call('PATCH', path`/jobs/${job.name}`, { ...Object.fromEntries(cleared), ...edited }).then(
      () => {
        setEdited(undefined);
        return { say: 'Saved the details' };
      },
    );
  return (
    <div className="columns top">
      <Card
        title="Settings"
        actions={
          <Action label="Save details" isAllowed={isAllowed} isDisabled={!edited} run={save} />
        }
      >
        <fieldset className="stack" disabled={!isAllowed}>
          {Object.keys(stored).length > 0 && (
            <SchemaForm schema={schema} values={edited ?? stored} onChange={setEdited} />
          )}
        </fieldset>
      </Card>
      <Bookmarks name={job.name} />
    </div>
  );
}

const SCHEDULE = formOf(
  { name: text(), schedule: text('Cron in UTC, such as `0 3 * * *`') },
  { args: TEXT_MAP },
);

export function JobSchedules({ name: job }: { name: string }) {
  const triggers = useApi<Stored<'trigger'>[]>('/triggers');
  const add = (
    <Action<{ name: string }>
      label="Add a schedule"
      icon={Plus}
      title={`Run ${job} on a schedule`}
      isAllowed={useRights().may('create-jobs')}
      form={SCHEDULE}
      initial={{ name: `${job}-schedule` }}
      run={({ name, ...spec }) =>
        call('PUT', path`/triggers/${name}`, { ...spec, actions: [{ job }] }).then(() => undefined)
      }
    />
  );
  return (
    <Card className="fill" title="Triggers that start this job" actions={add}>
      <Loaded of={triggers}>
        {(all) => (
          <DefinitionGrid
            kind="trigger"
            rows={all.filter(({ actions }) => actions.some((action) => action.job === job))}
            empty={<Empty title="It runs only when it is started" />}
          />
        )}
      </Loaded>
    </Card>
  );
}

export function JobQuality({ name: job }: { name: string }) {
  const runs = useApi<RunJson[]>(`/runs${query({ job, limit: 10 })}`);
  const id = runs.data?.find(({ endedAt }) => endedAt)?.id;
  const run = useApi<RunJson>(id !== undefined && path`/runs/${id}`);
  const none = (
    <Empty title="Its last run checked no rules">
      Add an EvaluateDataQuality node, or keep rules for a table as a{' '}
      <Link to="/rulesets">ruleset</Link>.
    </Empty>
  );
  return (
    <Card
      className="fill"
      title="Rules in the last run"
      actions={
        run.data && (
          <>
            <RunLink id={id} />
            <small>
              <Time at={run.data.endedAt} />
            </small>
          </>
        )
      }
    >
      <Loaded of={runs}>
        {() =>
          id === undefined ? (
            none
          ) : (
            <Loaded of={run}>
              {({ details }) =>
                details?.quality.length ? <QualityGrid outcomes={details.quality} /> : none
              }
            </Loaded>
          )
        }
      </Loaded>
    </Card>
  );
}
