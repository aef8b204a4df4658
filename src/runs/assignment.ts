import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import { nameOf } from '../../catalog/service/entries.js';
import { ownsFolders } from '../../catalog/service/folders.js';
import { openStorage } from '../../catalog/storage/open-storage.js';
import { bundleJob } from '../../jobs/bundle.js';
import type { JobRow, RunRow } from '../../catalog/store/schema.js';
import type { Db } from '../../catalog/store/store.js';
import { sumOf } from '../../config/collections.js';
import { FirnError } from '../../config/errors.js';
import type { Settings } from '../../config/settings.js';
import { bookmarkCommits } from '../../jobs/bookmarks/store.js';
import { requireJob, runtimeOf, settingsOf } from '../../jobs/definitions.js';
import { findDefinition } from '../definitions/store.js';
import { engineOptions, requireCatalog, storageOptions } from './engine-settings.js';
import { declaredEnvironment, ownEnvironment } from './environment.js';
import { listNodes } from './nodes.js';
import { fenceOf } from './run-fence.js';
import { flowOf, requireRun, taskOf, workingRuns } from './run-records.js';
import type { Assignment, Task } from './task.js';
import { usageOf } from './usage.js';

interface Parts {
  readonly db: Db;
  readonly settings: Settings;
  readonly daemonUrl: string;
  readonly token: string;
}

/** No other run has an uncommitted file that is older. A stream has none from before its last batch. */
async function writingSinceMs(db: Db, run: RunRow): Promise<number | undefined> {
  const task = taskOf(run);
  const isInSharedPath = 'options' in task && 'extraLocations' in task.options;
  const mayWriteHere = (other: RunRow) =>
    other.id !== run.id &&
    other.kind !== 'workflow' &&
    (isInSharedPath || [null, run.table_id].includes(other.table_id));
  const times: number[] = [];
  for (const { id, target, started_at_ms: startedAtMs } of (await workingRuns(db)).filter(
    mayWriteHere,
  )) {
    const last = await bookmarkCommits(db, target).where('run_id', '=', id).executeTakeFirst();
    if (startedAtMs !== null) times.push(last?.committed_at_ms ?? startedAtMs);
  }
  return times.length > 0 ? Math.min(...times) : undefined;
}

async function workflowOf(db: Db, { parent_id: runId }: RunRow): Promise<Assignment['workflow']> {
  if (runId === null) return undefined;
  const parent = await requireRun(db, runId);
  return { name: parent.target, runId, properties: flowOf(parent)?.properties ?? {} };
}

const firstThatExists = (...folders: (string | null | undefined)[]) =>
  folders.find((folder) => folder && existsSync(folder)) ?? undefined;

async function codeOf(job: JobRow, storage: Assignment['storage']): Promise<string> {
  const { scriptLocation } = settingsOf(job);
  if (scriptLocation === undefined) return job.code;
  const source = (await openStorage(storage).read(scriptLocation)).toString();
  return source === job.source
    ? job.code
    : bundleJob(resolve(job.working_dir ?? '', job.file_name), source);
}

/** Users' code gets no keys to S3, and no variable that it has not declared. */
async function forUsersCode(
  { db, settings }: Parts,
  run: RunRow,
  task: Extract<Task, { kind: 'job' | 'preview' | 'blueprint' }>,
  given: Assignment,
): Promise<Assignment> {
  const signer = {
    url: `${given.daemonUrl}/api/v1/storage/sign`,
    headers: { authorization: `Bearer ${given.token}` },
  };
  const assignment = {
    ...given,
    task: { ...task, workingDir: firstThatExists(task.workingDir) },
    env: await declaredEnvironment(db, settings, task.rights),
    storage: { ...given.storage, s3: { ...given.storage.s3, signer } },
  };
  if (task.kind === 'preview') return { ...assignment, jobCode: task.code };
  if (task.kind === 'blueprint')
    return {
      ...assignment,
      task,
      jobCode: (await findDefinition(db, 'blueprint', task.name))?.spec.code,
    };
  const job = await requireJob(db, task.name);
  const { memoryLimitBytes = given.engine.memoryLimitBytes, threads = given.engine.threads } =
    await usageOf(db, job);
  return {
    ...assignment,
    task: { ...task, workingDir: firstThatExists(task.workingDir, job.working_dir) },
    engine: { ...given.engine, memoryLimitBytes, threads },
    jobCode: await codeOf(job, given.storage),
    script: { runtime: runtimeOf(job), fileName: job.file_name },
    workflow: await workflowOf(db, run),
  };
}

/** Its table may have been renamed while it waited. */
async function plainAssignment(parts: Parts, run: RunRow, tempDir: string): Promise<Assignment> {
  const { db, settings, daemonUrl, token } = parts;
  const {
    python,
    sparkHome: home,
    sparkMaster: master,
    sparkConf: conf,
    publicUrl,
    stsRoleArn,
  } = settings;
  const task = taskOf(run);
  const others =
    run.kind === 'compaction' ? (await listNodes(db)).filter(({ id }) => id !== run.node_id) : [];
  const assignment = {
    runId: run.id,
    task,
    daemonUrl,
    token,
    env: ownEnvironment(),
    startedAtMs: Date.now(),
    writingSinceMs: await writingSinceMs(db, run),
    storage: storageOptions(settings, tempDir),
    engine: engineOptions(settings, tempDir),
    python,
    spark: home
      ? { home, master, conf, catalogUrl: publicUrl ?? daemonUrl, hasSts: stsRoleArn !== undefined }
      : undefined,
    helperSlots: sumOf(others, ({ slots }) => slots),
  };
  if (task.kind === 'job' || task.kind === 'preview' || task.kind === 'blueprint')
    return forUsersCode(parts, run, task, assignment);
  if ('name' in task) return assignment;
  if (task.kind === 'purge' && task.folderOwner && !(await ownsFolders(db, task.folderOwner)))
    throw new FirnError(
      'DELETE_REFUSED',
      `Another table now has the location of ${run.target}, or the state has been restored since it was dropped`,
    );
  if (task.catalog) return { ...assignment, remoteCatalog: requireCatalog(settings, task.catalog) };
  if (run.table_id === null) return assignment;
  const entry = await db
    .selectFrom('entries')
    .selectAll()
    .where('id', '=', run.table_id)
    .executeTakeFirst();
  if (entry) return { ...assignment, task: { ...task, table: nameOf(entry) } };
  throw new FirnError('TABLE_NOT_FOUND', `Table ${run.target} was dropped before the run began`);
}

/** What a run needs to start now. */
export async function assignmentFor(
  parts: Parts,
  run: RunRow,
  tempDir: string,
): Promise<Assignment> {
  const assignment = await plainAssignment(parts, run, tempDir);
  return { ...assignment, ...(await fenceOf(parts.db, assignment.task, parts.settings.auth)) };
}
