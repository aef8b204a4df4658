import { basename } from 'node:path';
import type { Job, JobUpdate } from '@aws-sdk/client-glue';
import { mapParallel } from '../../../config/collections.js';
import { hasCode } from '../../../config/errors.js';
import { listJobs, requireJob, runtimeOf, settingsOf } from '../../../jobs/definitions.js';
import { requireMayReadScript } from '../../definitions/jobs.js';
import { findEach, unlessMissing } from './errors.js';
import { argsOf, argumentsOf, bookmarksIn } from './job-arguments.js';
import { declare, keptOn, on, pageOfTagged, type Tags, undeclare } from './kept.js';
import {
  type Call,
  chosen,
  invalid,
  type Operations,
  seconds,
  unsupported,
  type Wire,
} from './operation.js';
import { minutesText } from './run-states.js';

const kind = 'job';

const COMMANDS = {
  glueetl: { onSpark: true },
  gluestreaming: { onSpark: true, streaming: true },
  pythonshell: { onSpark: false },
};

/** As in Glue, the script need not be there yet: each run reads it anew. */
async function scriptAt({ catalog }: Call, scriptLocation: string) {
  const fileName = basename(scriptLocation);
  if (!/\.([mc]?[jt]s|ya?ml|json|py|sql)$/i.test(fileName))
    throw unsupported(
      `a script such as ${fileName}; it runs TypeScript, JavaScript, YAML graphs, Python and Spark SQL`,
    );
  try {
    return {
      fileName,
      scriptLocation,
      source: (await catalog.storage.read(scriptLocation)).toString(),
    };
  } catch (error) {
    if (hasCode(error, 'FILE_NOT_FOUND')) return { fileName, scriptLocation, source: '', code: '' };
    throw error;
  }
}

/** An update replaces all that Glue can say of a job, as Glue's does. */
async function store(
  call: Call,
  name: string,
  given: Wire<JobUpdate> & { Tags?: Tags },
  isNew: boolean,
): Promise<void> {
  call.access.require('create-jobs');
  const before = isNew ? undefined : await requireJob(call.db, name);
  const { Command: { Name: command = 'glueetl', ScriptLocation } = {} } = given;
  const { onSpark, streaming = false } = chosen<{ onSpark: boolean; streaming?: boolean }>(
    COMMANDS,
    command,
    'Command.Name',
  );
  if (ScriptLocation) await requireMayReadScript(call.catalog, call.access, ScriptLocation);
  const own = before && {
    fileName: before.file_name,
    source: before.source,
    code: before.code,
    workingDir: before.working_dir ?? undefined,
  };
  const script = ScriptLocation ? await scriptAt(call, ScriptLocation) : own;
  if (!script) throw invalid('A job needs a Command.ScriptLocation');
  const defaultArgs = argsOf(given.DefaultArguments);
  const fixedArgs = argsOf(given.NonOverridableArguments);
  const spec = {
    ...(before && settingsOf(before)),
    ...script,
    defaultArgs,
    fixedArgs,
    streaming,
    spark: onSpark && /\.py$/i.test(script.fileName),
    bookmarks:
      bookmarksIn({ ...defaultArgs, ...fixedArgs }) ??
      (ScriptLocation ? 'disable' : settingsOf(before).bookmarks),
    connections: given.Connections?.Connections ?? [],
    maxRetries: given.MaxRetries ?? 0,
    maxConcurrentRuns: given.ExecutionProperty?.MaxConcurrentRuns ?? 1,
    timeout: minutesText(given.Timeout),
  };
  const { CreatedOn = seconds(Date.now()) } = await keptOn<Wire<Job>>(call.db, on({ kind, name }));
  await declare(call, { kind, name }, { spec, given: { ...given, CreatedOn } as object, isNew });
}

async function jobToGlue({ db, access }: Call, name: string): Promise<Wire<Job>> {
  access.require('run-jobs');
  const job = await requireJob(db, name);
  const kept = await keptOn<Wire<Job>>(db, on({ kind, name }));
  const {
    defaultArgs,
    fixedArgs,
    connections,
    maxRetries,
    maxConcurrentRuns,
    streaming,
    scriptLocation,
    usageProfile,
  } = settingsOf(job);
  const command = streaming
    ? 'gluestreaming'
    : runtimeOf(job) === 'python'
      ? 'pythonshell'
      : 'glueetl';
  return {
    ...kept,
    Name: name,
    Command: { Name: command, ...kept.Command, ScriptLocation: scriptLocation },
    DefaultArguments: argumentsOf(defaultArgs, kept.DefaultArguments),
    NonOverridableArguments: argumentsOf(fixedArgs, kept.NonOverridableArguments),
    Connections: connections.length > 0 ? { Connections: connections } : undefined,
    MaxRetries: maxRetries,
    ExecutionProperty: { MaxConcurrentRuns: maxConcurrentRuns },
    Timeout: job.timeout_ms === null ? undefined : Math.ceil(job.timeout_ms / 60_000),
    ProfileName: usageProfile,
    LastModifiedOn: seconds(job.updated_at_ms),
  };
}

export const JOB_OPERATIONS: Operations = {
  async CreateJob({ Name, ...given }, call) {
    await store(call, Name, given, true);
    return { Name };
  },

  async UpdateJob({ JobName, JobUpdate }, call) {
    await store(call, JobName, JobUpdate, false);
    return { JobName };
  },

  GetJob: async ({ JobName }, call) => ({ Job: await jobToGlue(call, JobName) }),

  async GetJobs(input, call) {
    const { names, NextToken } = await pageOfTagged(call, kind, await listJobs(call.db), input);
    return { NextToken, Jobs: await mapParallel(names, 4, (name) => jobToGlue(call, name)) };
  },

  async ListJobs(input, call) {
    const { names: JobNames, NextToken } = await pageOfTagged(
      call,
      kind,
      await listJobs(call.db),
      input,
    );
    return { JobNames, NextToken };
  },

  async BatchGetJobs({ JobNames }, call) {
    const { found: Jobs, missing: JobsNotFound } = await findEach(JobNames, (name) =>
      jobToGlue(call, name),
    );
    return { Jobs, JobsNotFound };
  },

  async DeleteJob({ JobName }, call) {
    await undeclare(call, { kind, name: JobName }).catch(unlessMissing);
    return { JobName };
  },
};
