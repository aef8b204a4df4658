import type { DeleteFailure, FileInfo } from '../../catalog/storage/storage.js';
import { sumOf } from '../../config/collections.js';
import { FirnError } from '../../config/errors.js';
import { counted, type Report, someLines } from '../../config/report.js';
import { formatSize, parseDuration } from '../../config/units.js';
import type { Optimizer, OptimizerContext } from '../optimizer.js';
import { type OrphanOptions, type OrphanPlan, planOrphans } from './plan-orphans.js';
import { Quarantine, type QuarantinedFile } from './quarantine.js';

const bytesOf = (files: readonly FileInfo[]) => sumOf(files, (file) => file.sizeBytes);
const filesText = (files: readonly FileInfo[], noun: string) =>
  `${counted(files.length, noun)} (${formatSize(bytesOf(files))})`;

function report({ files, notes, revisitAtMs }: OrphanPlan, verb: string): Report {
  return {
    summary: files.length > 0 ? `${verb} ${filesText(files, 'orphan file')}` : 'No orphan files',
    steps: someLines(files, ({ location }) => location),
    notes,
    revisitAtMs,
    metrics: { filesDeleted: files.length, bytesDeleted: bytesOf(files) },
  };
}

function requireNoFailure(failures: readonly DeleteFailure[], verb: string): void {
  const [first] = failures;
  if (!first) return;
  const problem = `${counted(failures.length, 'file')} could not be ${verb}`;
  throw new FirnError('STORAGE_FAILED', `${problem}, such as ${first.location}: ${first.problem}`);
}

const quarantineOf = ({ storage, allowedLocations, table }: OptimizerContext) =>
  Quarantine.of(storage, allowedLocations, table.metadata);

const movesBack = (files: readonly QuarantinedFile[]) =>
  files.map(({ location, origin }) => ({ from: location, to: origin }));

/** A move also fails where someone has put the file back already, and that is no harm. */
async function bringBack({ storage }: OptimizerContext, files: readonly QuarantinedFile[]) {
  const lacking: DeleteFailure[] = [];
  for (const failure of await storage.move(movesBack(files))) {
    const origin = files.find(({ location }) => location === failure.location)?.origin;
    if (!origin || !(await storage.stat(origin))) lacking.push(failure);
  }
  requireNoFailure(lacking, 'brought back from quarantine for the table');
}

async function run(context: OptimizerContext, plan: OrphanPlan): Promise<Report> {
  const { quarantine: period = '3d' } = plan.options;
  const untilMs = context.nowMs + parseDuration(period);
  const quarantine = await quarantineOf(context);
  const waiting = await quarantine.list();

  await plan.deleter.proveAgain();
  await plan.catchUp();
  context.progress(`Removing ${counted(plan.files.length, 'file')}`);
  const keeps = untilMs > context.nowMs;
  const remove = keeps ? (files: readonly FileInfo[]) => quarantine.add(files, untilMs) : undefined;
  const { deleted, failures } = await plan.deleter.delete(plan.files, remove);
  requireNoFailure(failures, 'removed');

  // A slow writer may have committed a file after it was set aside.
  await plan.catchUp();
  await plan.deleter.protectNeighbours(waiting.map(({ origin }) => origin));
  const needed = waiting.filter(({ origin }) => plan.deleter.needs({ location: origin }));
  const late = keeps && deleted.some((file) => plan.deleter.needs(file));
  const rescued = late
    ? (await quarantine.list()).filter(({ origin }) => plan.deleter.needs({ location: origin }))
    : needed;
  await bringBack(context, rescued);
  const due = waiting.filter((file) => file.untilMs <= context.nowMs && !needed.includes(file));
  requireNoFailure(await context.storage.delete(due.map(({ location }) => location)), 'deleted');

  const notes = [
    ...plan.notes,
    ...(keeps && deleted.length > 0
      ? [`\`firn optimizer restore\` brings them back for ${period}`]
      : []),
    ...(rescued.length > 0
      ? [`Brought back ${filesText(rescued, 'file')} that the table now needs`]
      : []),
    ...(due.length > 0 ? [`Deleted ${filesText(due, 'file')} from quarantine`] : []),
  ];
  const deadlines = [
    ...waiting.map((file) => file.untilMs),
    ...(deleted.length > 0 ? [untilMs] : []),
  ];
  const revisitAtMs = deadlines.reduce(
    (first, ms) => (ms > context.nowMs ? Math.min(first, ms) : first),
    plan.revisitAtMs,
  );
  return report({ ...plan, files: deleted, notes, revisitAtMs }, 'Removed');
}

export const orphans: Optimizer<OrphanOptions, OrphanPlan> = {
  plan: planOrphans,
  describe: (plan) => report(plan, 'Would remove'),
  run,
};

/** Moves a table's quarantined files back. It never replaces a file. */
export async function restoreOrphans(
  context: OptimizerContext,
  { dryRun = false } = {},
): Promise<Report> {
  const files = await (await quarantineOf(context)).list();
  const failures = await context.storage.move(dryRun ? [] : movesBack(files));
  const failed = new Set(failures.map(({ location }) => location));
  const restored = files.filter(({ location }) => !failed.has(location));
  return {
    summary: `${dryRun ? 'Would restore' : 'Restored'} ${filesText(restored, 'file')}`,
    steps: someLines(restored, ({ origin }) => origin),
    notes: someLines(failures, ({ location, problem }) => `Left ${location}: ${problem}`),
    metrics: { filesRestored: restored.length, bytesRestored: bytesOf(restored) },
  };
}
