import { z } from 'zod';
import { ownersOf } from '../../catalog/service/folders.js';
import type { CatalogService } from '../../catalog/service/service.js';
import type { JobRow } from '../../catalog/store/schema.js';
import { FirnError } from '../../config/errors.js';
import { durationText } from '../../config/shapes.js';
import { formatDuration, parseDuration } from '../../config/units.js';
import { findJob, jobSettingsShape, saveJob, settingsOf } from '../../jobs/definitions.js';
import { isForeignFile } from '../../jobs/job-file.js';
import { Access } from '../auth/access.js';
import { requireWithinProfile } from '../runs/usage.js';
import { compiled, moduleMembers } from './kinds.js';
import { requireDefinition } from './store.js';

/** Jobs as people give them, one by one or in a folder. */

const settingsShape = z.strictObject({
  ...jobSettingsShape.shape,
  timeout: durationText.transform(parseDuration).optional(),
});

type Settings = typeof settingsShape.shape;

/** Null gives a setting its default again. */
export const changesShape = z.strictObject(
  Object.fromEntries(
    Object.entries(settingsShape.shape).map(([name, shape]) => [name, shape.nullable()]),
  ) as { [Name in keyof Settings]: z.ZodNullable<Settings[Name]> },
);

export const jobShape = z.strictObject({
  ...moduleMembers,
  fileName: z
    .string()
    .describe(
      'ending in .ts or .js for a script, .yaml or .json for a graph, .py for Python, or .sql for Spark SQL',
    ),
  ...settingsShape.shape,
});

export function changedSettings(
  before: JobRow | undefined,
  { timeout, ...given }: z.output<typeof changesShape>,
) {
  const kept = Object.entries({ ...settingsOf(before), ...given }).filter(
    ([, value]) => value !== null,
  );
  return {
    timeout_ms: timeout === undefined ? (before?.timeout_ms ?? null) : timeout,
    settings: JSON.stringify(Object.fromEntries(kept)),
    updated_at_ms: Date.now(),
  };
}

/** The settings that are not given are those of `before`. */
export async function jobRowOf(
  name: string,
  given: z.output<typeof jobShape>,
  before?: JobRow,
): Promise<JobRow> {
  const { fileName, source, code, workingDir, ...settings } = given;
  return {
    name,
    file_name: fileName,
    source,
    code: (await compiled(given)).code,
    working_dir: workingDir ?? null,
    // A source that is given takes the place of one that was read from somewhere.
    ...changedSettings(before, { scriptLocation: undefined, ...settings }),
  };
}

/** With its creator's roles where it has none, and with the usage profile that its creator is held to. */
export function asCreatedBy(access: Access, job: JobRow): JobRow {
  const settings = settingsOf(job);
  if (settings.spark && !isForeignFile(job.file_name))
    throw new FirnError('INVALID_ARGUMENT', 'A Spark job is a .py or a .sql file');
  if (access === Access.OPEN) return job;
  const roles = settings.roles.length > 0 ? settings.roles : access.principal.roles;
  access.requireRoles(roles);
  if (!access.isAdmin && (settings.usageProfile ?? access.profile) !== access.profile)
    throw access.refusal(`may not use the usage profile ${settings.usageProfile}`);
  return {
    ...job,
    settings: JSON.stringify({
      ...settings,
      roles,
      usageProfile: settings.usageProfile ?? access.profile,
    }),
  };
}

/** To change a job is to act as its roles. */
export const requireMayChange = (access: Access, job?: JobRow) =>
  access.requireRoles(settingsOf(job).roles);

type Stores = Pick<CatalogService, 'db' | 'storage'>;

/** The daemon reads a script with its own rights, and shows what it finds, so no table's file may pass for one. */
export async function requireMayReadScript(
  { db, storage }: Stores,
  access: Access,
  location: string,
): Promise<void> {
  if (access.isAdmin) return;
  for (const owner of await ownersOf(db, await storage.identify(location)))
    access.require('read', owner);
}

/** In a transaction. */
export async function storeJob(
  { db: trx, storage }: Stores,
  access: Access,
  job: JobRow,
  { replace = true } = {},
): Promise<void> {
  const before = await findJob(trx, job.name);
  requireMayChange(access, before);
  const { usageProfile, scriptLocation } = settingsOf(job);
  if (scriptLocation !== undefined && scriptLocation !== settingsOf(before).scriptLocation)
    await requireMayReadScript({ db: trx, storage }, access, scriptLocation);
  if (usageProfile) await requireDefinition(trx, 'usage-profile', usageProfile);
  await requireWithinProfile(trx, job);
  await saveJob(trx, job, { replace });
}

export const describeJob = (job: Omit<JobRow, 'code' | 'source'>) => ({
  fileName: job.file_name,
  workingDir: job.working_dir,
  timeout: job.timeout_ms === null ? null : formatDuration(job.timeout_ms),
  ...settingsOf(job),
});
