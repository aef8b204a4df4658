import { z } from 'zod';
import { requireValidName } from '../../catalog/format/table-name.js';
import { type CatalogService, transact } from '../../catalog/service/service.js';
import type { JobRow } from '../../catalog/store/schema.js';
import { forgetAnnotations } from '../../catalog/store/annotations.js';
import type { Db } from '../../catalog/store/store.js';
import { FirnError } from '../../config/errors.js';
import type { Settings } from '../../config/settings.js';
import { checked } from '../../config/shapes.js';
import { deleteJob, findJob } from '../../jobs/definitions.js';
import type { Access } from '../auth/access.js';
import { stateAfterChange } from '../runs/triggers.js';
import { requireConsistent, textOf } from './consistency.js';
import { differences } from './differences.js';
import {
  asCreatedBy,
  describeJob,
  jobRowOf,
  jobShape,
  requireMayChange,
  storeJob,
} from './jobs.js';
import { DEFINITION_KINDS, KINDS, type Reference } from './kinds.js';
import { type DefinitionKind, deleteDefinition, findDefinition, saveDefinition } from './store.js';

/** Makes the daemon's jobs and definitions match some declarations, all of them or none. */

export const applyShape = z.strictObject({
  declarations: z.array(
    z.looseObject({ kind: z.enum(['job', ...DEFINITION_KINDS]), name: z.string() }),
  ),
  owner: z.string().min(1).optional().describe('who declares them, such as a folder'),
  prune: z
    .boolean()
    .default(false)
    .describe('delete what the owner declared before and no longer does'),
  dryRun: z.boolean().default(false),
});

export interface Change extends Reference {
  /** `orphan` is what only `prune` would delete. */
  readonly action: 'create' | 'update' | 'keep' | 'delete' | 'orphan';
  readonly differences: readonly string[];
}

interface Parts {
  readonly catalog: CatalogService;
  readonly settings: Settings;
  readonly access: Access;
}

/** Checked and compiled. Its comparison and its write are for the transaction. */
interface Prepared extends Reference {
  readonly after: object;
  before(trx: Db): Promise<object | undefined>;
  save(trx: Db): Promise<void>;
}

async function prepareJob(
  { access, catalog }: Parts,
  name: string,
  given: object,
): Promise<Prepared> {
  const job = asCreatedBy(
    access,
    await jobRowOf(name, checked(jobShape, given, 'INVALID_ARGUMENT', 'member')),
  );
  const compared = (row: JobRow) => ({ ...describeJob(row), source: row.source, code: row.code });
  return {
    kind: 'job',
    name,
    after: compared(job),
    before: (trx) => findJob(trx, name).then((row) => row && compared(row)),
    save: (trx) => storeJob({ ...catalog, db: trx }, access, job),
  };
}

async function prepareDefinition<Kind extends DefinitionKind>(
  { catalog, settings, access }: Parts,
  kind: Kind,
  name: string,
  given: object,
): Promise<Prepared> {
  const rules = KINDS[kind];
  const spec = await rules.prepare(checked(rules.shape, given, 'INVALID_ARGUMENT', 'member'), {
    name,
    before: (await findDefinition(catalog.db, kind, name))?.spec,
    access,
    keyFile: settings.secretKeyFile,
    storage: catalog.storage,
  });
  return {
    kind,
    name,
    after: spec,
    before: async (trx) => (await findDefinition(trx, kind, name))?.spec,
    async save(trx) {
      const state = await stateAfterChange(
        trx,
        catalog,
        await findDefinition(trx, kind, name),
        spec,
      );
      await saveDefinition(trx, { kind, name, spec, state });
    },
  };
}

const rightOver = (kind: Reference['kind']) =>
  kind === 'job' ? 'create-jobs' : KINDS[kind].changedBy;

async function prepare(parts: Parts, { kind, name, ...given }: Reference): Promise<Prepared> {
  try {
    parts.access.require(rightOver(kind));
    requireValidName(name);
    return await (kind === 'job'
      ? prepareJob(parts, name, given)
      : prepareDefinition(parts, kind, name, given));
  } catch (cause) {
    if (!(cause instanceof FirnError)) throw cause;
    throw new FirnError(cause.code, `The ${kind} ${name}: ${cause.problem}`, { cause });
  }
}

async function remove(trx: Db, access: Access, { kind, name }: Reference): Promise<void> {
  access.require(rightOver(kind));
  if (kind === 'job') requireMayChange(access, await findJob(trx, name));
  await (kind === 'job' ? deleteJob(trx, name) : deleteDefinition(trx, { kind, name }));
  await forgetAnnotations(trx, { kind, subject: name });
  await trx
    .deleteFrom('applied')
    .where((row) => row.and({ kind, name }))
    .execute();
}

/** Refuses what something else still uses. */
export function removeOne(
  catalog: CatalogService,
  access: Access,
  reference: Reference,
): Promise<void> {
  return transact(catalog, async (trx) => {
    await remove(trx, access, reference);
    await requireConsistent(trx, [reference]);
  });
}

export interface ApplyOptions extends Partial<z.output<typeof applyShape>> {
  /** Which of those that exist may be changed. */
  readonly replace?: 'all' | 'own' | 'none';
}

async function applyIn(
  trx: Db,
  access: Access,
  all: readonly Prepared[],
  { owner, prune, replace = 'all' }: ApplyOptions,
) {
  const owned = (await trx
    .selectFrom('applied')
    .select(['kind', 'name'])
    .where('owner', '=', owner ?? '')
    .execute()) as Reference[];
  const changes: Change[] = [];
  for (const each of all) {
    const { kind, name } = each;
    const before = await each.before(trx);
    if (
      before &&
      (replace === 'none' || (replace === 'own' && !owned.map(textOf).includes(textOf(each))))
    )
      throw new FirnError('DEFINITION_EXISTS', `The ${kind} ${name} exists`);
    const lines = before ? differences(before, each.after) : [];
    const action = !before ? 'create' : lines.length > 0 ? 'update' : 'keep';
    if (action !== 'keep') await each.save(trx);
    if (owner)
      await trx
        .insertInto('applied')
        .values({ kind, name, owner })
        .onConflict((conflict) => conflict.columns(['kind', 'name']).doUpdateSet({ owner }))
        .execute();
    changes.push({ kind, name, action, differences: lines });
  }
  const left = owned.filter((old) => !all.some((each) => textOf(each) === textOf(old)));
  for (const old of left) {
    if (prune) await remove(trx, access, old);
    changes.push({ ...old, action: prune ? 'delete' : 'orphan', differences: [] });
  }
  await requireConsistent(trx, left);
  return changes;
}

const isTerm = ({ kind }: Reference) => kind === 'role' || kind === 'usage-profile';

/** A dry run does all the same, and rolls it back. */
export async function applyDeclarations(
  parts: Parts,
  declarations: readonly Reference[],
  options: ApplyOptions = {},
): Promise<Change[]> {
  const twice = declarations.map(textOf).find((text, index, texts) => texts.indexOf(text) < index);
  if (twice) throw new FirnError('INVALID_ARGUMENT', `The ${twice} is declared twice`);
  const prepared: Prepared[] = [];
  // A job is checked against its usage profile, which may come with it.
  const termsFirst = (a: Reference, b: Reference) => Number(isTerm(b)) - Number(isTerm(a));
  for (const declaration of declarations.toSorted(termsFirst))
    prepared.push(await prepare(parts, declaration));
  const rollBack = new FirnError('CANCELLED', 'It is a dry run');
  let changes: Change[] = [];
  await transact(parts.catalog, async (trx) => {
    changes = await applyIn(trx, parts.access, prepared, options);
    if (options.dryRun) throw rollBack;
  }).catch((error: unknown) => {
    if (error !== rollBack) throw error;
  });
  return changes;
}
