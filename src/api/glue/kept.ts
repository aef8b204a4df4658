import { withRider } from '../../../catalog/service/service.js';
import { annotate, type Annotated, findAnnotation } from '../../../catalog/store/annotations.js';
import type { Db } from '../../../catalog/store/store.js';
import { applyDeclarations, removeOne } from '../../definitions/apply.js';
import { KINDS, type Reference } from '../../definitions/kinds.js';
import {
  type DefinitionKind,
  listDefinitions,
  requireDefinition,
} from '../../definitions/store.js';
import type { Call } from './operation.js';
import { pageOf, type Paging } from './paging.js';

/**
 * A request is kept beside what Firn made of it, for the members that only mean something on AWS.
 * Whatever Firn knows itself is laid over that, so a change by another route shows too.
 */

export type Tags = Record<string, string>;

export const on = ({ kind, name }: Reference): Annotated => ({ kind, subject: name });

export const keep = (db: Db, subject: Annotated, given: object) =>
  annotate(db, subject, 'glue', given);

export const keptOn = async <Given extends object>(
  db: Db,
  subject: Annotated,
): Promise<Partial<Given>> => (await findAnnotation<Given>(db, subject, 'glue')) ?? {};

export const tagsOn = async (db: Db, subject: Annotated) =>
  (await findAnnotation<Tags>(db, subject, 'tags')) ?? {};

export async function tag(db: Db, subject: Annotated, tags?: Tags): Promise<void> {
  if (tags) await annotate(db, subject, 'tags', tags);
}

interface Declared {
  readonly spec: object;
  readonly given: object & { readonly Tags?: Tags };
  readonly isNew?: boolean;
}

/** Stores a job or a definition, and what is kept with it, in one transaction. */
export async function declare(
  call: Call,
  reference: Reference,
  { spec, given: { Tags, ...given }, isNew }: Declared,
) {
  const catalog = withRider(call.catalog, async (trx) => {
    await keep(trx, on(reference), given);
    await tag(trx, on(reference), Tags);
  });
  await applyDeclarations({ ...call, catalog }, [{ ...spec, ...reference }], {
    replace: isNew ? 'none' : 'all',
  });
}

export const undeclare = ({ catalog, access }: Call, reference: Reference) =>
  removeOne(catalog, access, reference);

/** A definition, for one who may see it. */
export async function shownDefinition<Kind extends DefinitionKind>(
  { db, access }: Call,
  kind: Kind,
  name: string,
) {
  access.require(KINDS[kind].shownTo ?? 'run-jobs');
  return requireDefinition(db, kind, name);
}

/** One page of those that have all of some tags. */
export async function pageOfTagged<Item extends { name: string }>(
  { db, access }: Call,
  kind: Reference['kind'],
  all: readonly Item[],
  { Tags = {}, ...paging }: Paging & { Tags?: Tags },
) {
  access.require('run-jobs');
  const wanted = Object.entries(Tags);
  const found: Item[] = [];
  for (const item of all) {
    const own = wanted.length > 0 ? await tagsOn(db, on({ kind, name: item.name })) : {};
    if (wanted.every(([key, value]) => own[key] === value)) found.push(item);
  }
  const page = pageOf(found, paging, ({ name }) => name);
  return { ...page, names: page.items.map(({ name }) => name) };
}

export const pageOfDefinitions = async <Kind extends DefinitionKind>(
  call: Call,
  kind: Kind,
  input: Paging & { Tags?: Tags },
) => pageOfTagged(call, kind, await listDefinitions(call.db, kind), input);
