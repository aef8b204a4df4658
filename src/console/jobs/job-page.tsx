import { Copy, Play, Save, Trash2 } from 'lucide-react';
import { useState } from 'react';
import { useBeforeUnload, useBlocker, useParams } from 'react-router';
import { isGraphFile } from '../../../jobs/job-file.js';
import type { JobJson } from '../../api/native/jobs.js';
import { ApiError, call, path, queries, useApi } from '../api.js';
import { RunList, toRun } from '../runs/run-grid.js';
import { useRights } from '../session.js';
import { Action } from '../ui/action.js';
import { CodeEditor } from '../ui/code-editor.js';
import { Dialog } from '../ui/dialog.js';
import { languageOf } from '../ui/languages.js';
import { Card, Page, Tabs, useSetting } from '../ui/layout.js';
import { formOf, text, TEXT_MAP } from '../ui/schema.js';
import { Badge, Loaded, Problem } from '../ui/states.js';
import { GraphEditor, useProblems } from './graph-editor.js';
import { GeneratedScript, JobDetails, JobQuality, JobSchedules } from './job-tabs.js';
import { argumentsIn, STARTERS } from './starters.js';
import { type History, useHistory } from './use-history.js';

type Stored = JobJson & { readonly source: string };
type Args = { readonly args?: Readonly<Record<string, string>> };

const ARGS = formOf({}, { args: { ...TEXT_MAP, title: 'Arguments' } });

function Source({
  fileName,
  history,
  job,
}: {
  fileName: string;
  history: History<string>;
  job?: Stored;
}) {
  const isAllowed = useRights().may('create-jobs');
  const problems = useProblems(history.value, isAllowed && isGraphFile(fileName));
  return (
    <Card
      className="fill"
      title={fileName}
      actions={
        job?.scriptLocation && (
          <small>Each run reads {job.scriptLocation}, until a change is saved here</small>
        )
      }
    >
      <Problem error={problems.map(({ line, problem }) => `Line ${line}: ${problem}`).join('\n')} />
      <CodeEditor
        label="Source"
        value={history.value}
        language={languageOf(fileName)}
        onChange={isAllowed ? (next) => history.set(next, 'text') : undefined}
      />
    </Card>
  );
}

/** Asks before the page is left with changes, other than by an action that has just dealt with them. */
function LeaveGuard({ base, isChanged }: { base: string; isChanged: boolean }) {
  const blocker = useBlocker(
    ({ nextLocation: { pathname } }) =>
      isChanged && queries.isMutating() === 0 && !`${pathname}/`.startsWith(`${base}/`),
  );
  useBeforeUnload((event) => isChanged && event.preventDefault());
  return (
    blocker.state === 'blocked' && (
      <Dialog
        title="Leave without saving?"
        onClose={() => blocker.reset()}
        onSubmit={() => blocker.proceed()}
        buttons={<button className="primary danger">Leave</button>}
      >
        <p>The changes to this job are lost.</p>
      </Dialog>
    )
  );
}

function JobEditor({
  name,
  job,
  first,
}: {
  name: string;
  job?: Stored;
  first: { fileName: string; source: string };
}) {
  const [{ fileName }] = useState(first);
  const history = useHistory(first.source);
  const [saved, setSaved] = useState(job?.source);
  const [given, setGiven] = useState<Args['args']>();
  const { may } = useRights();
  const { tab: asked } = useParams();
  const base = path`/jobs/${name}`;
  const source = history.value;
  const isGraph = isGraphFile(fileName);
  const isChanged = source !== saved;
  const workingDir = job?.workingDir ?? undefined;
  const wanted = { ...argumentsIn(saved ?? first.source), ...job?.defaultArgs };
  const args =
    given ??
    Object.fromEntries(
      Object.entries({ ...argumentsIn(source), ...wanted }).filter(
        ([key]) => !Object.hasOwn(job?.fixedArgs ?? {}, key),
      ),
    );

  async function save() {
    if (job && (await call<Stored>('GET', base)).source !== saved)
      throw new Error(
        'Someone else has changed this job meanwhile. Copy your changes from the Source tab, and load the page again',
      );
    await call('PUT', base, { fileName, source, workingDir, replace: job !== undefined });
    setSaved(source);
  }
  async function start(body: Args) {
    if (isChanged) await save();
    return toRun(await call('POST', `${base}/runs`, body));
  }
  async function clone({ name: copy }: { name: string }) {
    const { name: _, kind, updatedAt, timeout, scriptLocation, ...settings } = job as Stored;
    await call('PUT', path`/jobs/${copy}`, {
      ...settings,
      source,
      workingDir,
      timeout: timeout ?? undefined,
    });
    return { go: path`/jobs/${copy}` };
  }

  const views = {
    ...(isGraph && {
      visual: <GraphEditor history={history} context={{ job: job?.name, workingDir, args }} />,
    }),
    source: <Source fileName={fileName} history={history} job={job} />,
    ...(isGraph && may('create-jobs') && { script: <GeneratedScript source={source} /> }),
    ...(job && {
      details: <JobDetails job={job} />,
      schedules: <JobSchedules name={name} />,
      runs: (
        <Card className="fill">
          <RunList filter={{ job: name }} />
        </Card>
      ),
      'data-quality': <JobQuality name={name} />,
    }),
  };
  const mayChange = may('create-jobs');
  const hasArgs = Object.keys(args).length > 0;
  const actions = (
    <>
      <Action
        label="Delete"
        icon={Trash2}
        look="danger"
        isAllowed={mayChange && Boolean(job)}
        title={`Delete the job ${name}?`}
        run={() => call('DELETE', base).then(() => ({ say: `Deleted ${name}`, go: '/jobs' }))}
      >
        <p>
          Its source, settings, bookmarks and lineage are lost for good. The tables that it wrote,
          and its runs’ records, stay.
        </p>
      </Action>
      <Action
        label="Clone"
        icon={Copy}
        isAllowed={mayChange && Boolean(job)}
        title={`Clone ${name}`}
        form={formOf({ name: text('The copy has no bookmarks and no schedule') })}
        initial={{ name: `${name}-copy` }}
        run={clone}
      />
      <Action<Args>
        label="Arguments"
        confirm="Use"
        isAllowed={mayChange && isGraph && hasArgs}
        title="Arguments for previews and runs from here"
        form={ARGS}
        initial={{ args }}
        run={(values) => setGiven(values.args)}
      />
      <Action
        label="Save"
        icon={Save}
        isAllowed={mayChange}
        isDisabled={!isChanged}
        run={() => save().then(() => ({ say: `Saved ${name}` }))}
      />
      <Action<Args>
        label={isChanged ? 'Save and run' : 'Run'}
        icon={Play}
        look="primary"
        title={hasArgs ? `Run ${name}` : undefined}
        form={ARGS}
        initial={{ args }}
        run={start}
      />
    </>
  );
  return (
    <Page
      parent="jobs"
      title={name}
      beside={isChanged && <Badge>unsaved</Badge>}
      actions={actions}
      tabs={<Tabs base={base} names={Object.keys(views)} />}
    >
      {Object.entries(views).find(([tab]) => tab === asked)?.[1] ?? Object.values(views)[0]}
      <LeaveGuard base={base} isChanged={isChanged} />
    </Page>
  );
}

export default function JobPage() {
  const { name = '' } = useParams();
  const [start] = useState(useSetting('start')[0]);
  const starter = STARTERS.get(start);
  const load = () =>
    call<Stored>('GET', path`/jobs/${name}`).catch((error: unknown) => {
      if (starter && error instanceof ApiError && error.code === 'JOB_NOT_FOUND') return null;
      throw error;
    });
  const job = useApi<Stored | null>(path`/jobs/${name}`, { queryFn: load, gcTime: 0 });
  if (job.data === undefined)
    return (
      <Page parent="jobs" title={name}>
        <Loaded of={job}>{() => null}</Loaded>
      </Page>
    );
  return (
    <JobEditor
      name={name}
      job={job.data ?? undefined}
      first={job.data ?? { fileName: `${name}.${starter?.ending}`, source: starter?.source ?? '' }}
    />
  );
}
