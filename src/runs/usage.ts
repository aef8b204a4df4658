import type { JobRow } from '../../catalog/store/schema.js';
import type { Db } from '../../catalog/store/store.js';
import { FirnError } from '../../config/errors.js';
import { formatDuration, formatSize, parseDuration, parseSize } from '../../config/units.js';
import { settingsOf } from '../../jobs/definitions.js';
import { Access } from '../auth/access.js';
import type { ProfileSpec } from '../auth/grants.js';
import { findDefinition } from '../definitions/store.js';

/** How much memory, how many threads and how long a job may have. */

type Amounts = ProfileSpec['defaults'];

const parsed = ({ memoryLimit, threads, timeout }: Amounts) => ({
  memoryLimitBytes: memoryLimit === undefined ? undefined : parseSize(memoryLimit),
  threads,
  timeoutMs: timeout === undefined ? undefined : parseDuration(timeout),
});

const TEXTS = {
  memoryLimitBytes: (bytes: number) => `${formatSize(bytes)} of memory`,
  threads: (count: number) => `${count} threads`,
  timeoutMs: (ms: number) => `a timeout of ${formatDuration(ms)}`,
};

async function termsOf(db: Db, job: JobRow, timeoutMs = job.timeout_ms ?? undefined) {
  const { roles, usageProfile, memoryLimit, threads } = settingsOf(job);
  const name = usageProfile ?? (await Access.of(db, { name: job.name, roles })).profile;
  const { defaults = {}, ceilings = {} } =
    (name && (await findDefinition(db, 'usage-profile', name))?.spec) || {};
  const asked = { ...parsed({ memoryLimit, threads }), timeoutMs };
  return { name, asked, defaults: parsed(defaults), ceilings: parsed(ceilings) };
}

/** Unset where the daemon's own limit holds. A ceiling that was lowered since the job was stored wins. */
export async function usageOf(db: Db, job: JobRow, timeoutMs?: number) {
  const { asked, defaults, ceilings } = await termsOf(db, job, timeoutMs);
  const amount = (key: keyof typeof TEXTS) => {
    const wanted = asked[key] ?? defaults[key] ?? ceilings[key];
    return wanted && Math.min(wanted, ceilings[key] ?? Infinity);
  };
  return {
    memoryLimitBytes: amount('memoryLimitBytes'),
    threads: amount('threads'),
    timeoutMs: amount('timeoutMs'),
  };
}

export async function requireWithinProfile(db: Db, job: JobRow, timeoutMs?: number): Promise<void> {
  const { name, asked, ceilings } = await termsOf(db, job, timeoutMs);
  for (const key of Object.keys(TEXTS) as (keyof typeof TEXTS)[]) {
    const wanted = asked[key] ?? 0;
    const most = ceilings[key] ?? Infinity;
    if (wanted > most)
      throw new FirnError(
        'LIMIT_EXCEEDED',
        `The job ${job.name} asks for ${TEXTS[key](wanted)}; its usage profile ${name} allows ${TEXTS[key](most)}`,
      );
  }
}
