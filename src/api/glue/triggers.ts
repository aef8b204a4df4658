import { isDeepStrictEqual } from 'node:util';
import { requireValidName } from '../../../catalog/format/table-name.js';
import { withRider } from '../../../catalog/service/service.js';
import {
  annotate,
  findAnnotated,
  findAnnotation,
  forgetAnnotations,
  listAnnotations,
} from '../../../catalog/store/annotations.js';
import type { Db } from '../../../catalog/store/store.js';
import { defined } from '../../../config/collections.js';
import { FirnError } from '../../../config/errors.js';
import { requireJob } from '../../../jobs/definitions.js';
import { subjectOf } from '../../../jobs/workflows/specs.js';
import { applyDeclarations } from '../../definitions/apply.js';
import { findDefinition, listDefinitions, requireDefinition } from '../../definitions/store.js';
import { fire } from '../../runs/triggers.js';
import { alreadyThere, findEach, notFound, unlessMissing } from './errors.js';
import { declare, keep, keptOn, on, pageOfTagged, tag, type Tags, undeclare } from './kept.js';
import { type Call, type Input, invalid, type Operations } from './operation.js';
import {
  actionOf,
  causeOf,
  checkActions,
  conditionOf,
  type GlueTrigger,
  isActive,
  triggerToGlue,
} from './trigger-spec.js';
import { planWorkflow, wiringsOf } from './workflow-plan.js';

/**
 * A workflow's triggers are kept with it, and its nodes are made from them. The one that starts it
 * is also a trigger of Firn's, whose action is the workflow.
 */

const kind = 'trigger';

const onWorkflow = (name: string) => on({ kind: 'workflow', name });
const keyOf = (name: string) => `${kind}/${name}`;

export const triggersOf = (db: Db, workflow: string) =>
  listAnnotations<GlueTrigger>(db, onWorkflow(workflow), kind);

/** The workflow that a trigger is kept with, if it is part of one. */
const workflowOf = (db: Db, name: string) => findAnnotated(db, 'workflow', keyOf(name));

async function findTrigger(db: Db, name: string): Promise<GlueTrigger | undefined> {
  const own = await findDefinition(db, kind, name);
  if (own) return triggerToGlue(name, own.spec, await keptOn(db, on(own)));
  const workflow = await workflowOf(db, name);
  return workflow && findAnnotation(db, workflow, keyOf(name));
}

export async function requireTrigger({ db, access }: Call, name: string): Promise<GlueTrigger> {
  access.require('run-jobs');
  const trigger = await findTrigger(db, name);
  if (trigger) return trigger;
  throw notFound(`trigger ${name}`);
}

const specOf = (trigger: GlueTrigger) => ({
  ...causeOf(trigger),
  description: trigger.Description,
  paused: !isActive(trigger),
});

/** Puts a trigger in a workflow or, without `after`, takes it out. */
async function rewire(
  call: Call,
  workflow: string,
  name: string,
  after?: GlueTrigger,
  Tags?: Tags,
): Promise<void> {
  const { db } = call;
  const { spec } = await requireDefinition(db, 'workflow', workflow);
  const before = await triggersOf(db, workflow);
  const isFromTriggers = wiringsOf(spec.nodes, before) !== undefined;
  if (after && !isFromTriggers)
    throw invalid(
      `The workflow ${workflow} was not built from triggers; change it with \`firn apply\``,
    );
  const all = [...before.filter(({ Name }) => Name !== name), ...(after ? [after] : [])].sort(
    (a, b) => Buffer.compare(Buffer.from(a.Name), Buffer.from(b.Name)),
  );
  const nodes = isFromTriggers ? planWorkflow(all).nodes : spec.nodes;
  const catalog = withRider(call.catalog, async (trx) => {
    if (!isDeepStrictEqual(await triggersOf(trx, workflow), before))
      throw new FirnError('CONCURRENT_CHANGE', `The workflow ${workflow} was changed meanwhile`);
    await annotate(trx, onWorkflow(workflow), keyOf(name), after);
    await (after
      ? keep(trx, on({ kind, name }), after)
      : forgetAnnotations(trx, on({ kind, name })));
    await tag(trx, on({ kind, name }), Tags);
    if (!after)
      await trx
        .deleteFrom('definitions')
        .where((row) => row.and({ kind, name }))
        .execute();
  });
  const starter =
    after && after.Type !== 'CONDITIONAL'
      ? [{ ...specOf(after), actions: [{ workflow }], kind, name } as const]
      : [];
  const rewired = { ...spec, nodes, kind: 'workflow', name: workflow } as const;
  await applyDeclarations({ ...call, catalog }, [rewired, ...starter]);
}

async function requireSubjects(
  { db }: Call,
  { Actions = [], Predicate }: GlueTrigger,
): Promise<void> {
  if (Actions.length === 0) throw invalid('A trigger needs an action');
  for (const given of [
    ...Actions.map(actionOf),
    ...(Predicate?.Conditions ?? []).map(conditionOf),
  ]) {
    const subject = subjectOf(given);
    if (!subject) throw invalid('Each action and condition names a job or a crawler');
    await (subject.kind === 'job'
      ? requireJob(db, subject.name)
      : requireDefinition(db, subject.kind, subject.name));
  }
}

/** Changes take turns, since tools create the triggers of one workflow side by side. */
function changing<Result>({ access, catalog }: Call, work: () => Promise<Result>): Promise<Result> {
  access.require('create-jobs');
  return catalog.locks.with(['\0triggers'], work);
}

/** Only what is given changes, so what Glue cannot say of a trigger stays. */
const change = (call: Call, name: string, given: Partial<GlueTrigger>) =>
  changing(call, async () => {
    const after = { ...(await requireTrigger(call, name)), ...defined(given), Name: name };
    const cause = causeOf(after);
    checkActions(given.Actions);
    if (given.Actions ?? given.Predicate) await requireSubjects(call, after);
    if (after.WorkflowName && (await workflowOf(call.db, name)))
      return rewire(call, after.WorkflowName, name, after);
    const spec = {
      ...(await requireDefinition(call.db, kind, name)).spec,
      ...((given.Schedule ?? given.Predicate) && {
        whenAll: undefined,
        whenAny: undefined,
        ...cause,
      }),
      ...defined({
        description: given.Description,
        actions: given.Actions?.map(actionOf),
        paused: given.State && given.State !== 'ACTIVATED',
      }),
    };
    await declare(call, { kind, name }, { spec, given: after });
  });

async function pageOfTriggers(
  call: Call,
  { DependentJobName: job, ...input }: Input<'ListTriggers'>,
) {
  const names = new Set((await listDefinitions(call.db, kind)).map(({ name }) => name));
  for (const workflow of await listDefinitions(call.db, 'workflow'))
    for (const { Name } of await triggersOf(call.db, workflow.name)) names.add(Name);
  const { found } = await findEach([...names], async (name) => ({
    name,
    trigger: await requireTrigger(call, name),
  }));
  const starting = found.filter(({ trigger }) =>
    trigger.Actions?.some(({ JobName }) => job !== undefined && JobName === job),
  );
  // Glue gives them all where none starts the job.
  return pageOfTagged(call, kind, starting.length > 0 ? starting : found, input);
}

export const deleteTrigger = (call: Call, name: string) =>
  changing(call, async () => {
    const workflow = await workflowOf(call.db, name);
    await (workflow
      ? rewire(call, workflow.subject, name)
      : undeclare(call, { kind, name }).catch(unlessMissing));
  });

export const TRIGGER_OPERATIONS: Operations = {
  CreateTrigger: ({ StartOnCreation, Tags, ...given }, call) =>
    changing(call, async () => {
      const { Name, Type, WorkflowName, Actions } = given;
      requireValidName(Name);
      if (StartOnCreation && Type === 'ON_DEMAND')
        throw invalid('An ON_DEMAND trigger cannot start on creation');
      if (await findTrigger(call.db, Name)) throw alreadyThere(`trigger ${Name}`);
      const trigger: GlueTrigger = { ...given, State: StartOnCreation ? 'ACTIVATED' : 'CREATED' };
      const spec = { ...specOf(trigger), actions: Actions.map(actionOf) };
      checkActions(Actions);
      await requireSubjects(call, trigger);
      await (WorkflowName
        ? rewire(call, WorkflowName, Name, trigger, Tags)
        : declare(call, { kind, name: Name }, { spec, given: { ...trigger, Tags }, isNew: true }));
      return { Name };
    }),

  async UpdateTrigger({ Name, TriggerUpdate }, call) {
    await change(call, Name, TriggerUpdate);
    return { Trigger: await requireTrigger(call, Name) };
  },

  GetTrigger: async ({ Name }, call) => ({ Trigger: await requireTrigger(call, Name) }),

  async GetTriggers(input, call) {
    const { items, NextToken } = await pageOfTriggers(call, input);
    return { NextToken, Triggers: items.map(({ trigger }) => trigger) };
  },

  async ListTriggers(input, call) {
    const { names: TriggerNames, NextToken } = await pageOfTriggers(call, input);
    return { TriggerNames, NextToken };
  },

  async BatchGetTriggers({ TriggerNames }, call) {
    const { found: Triggers, missing: TriggersNotFound } = await findEach(TriggerNames, (name) =>
      requireTrigger(call, name),
    );
    return { Triggers, TriggersNotFound };
  },

  async DeleteTrigger({ Name }, call) {
    await deleteTrigger(call, Name);
    return { Name };
  },

  async StartTrigger({ Name }, call) {
    if ((await requireTrigger(call, Name)).Type !== 'ON_DEMAND')
      await change(call, Name, { State: 'ACTIVATED' });
    else
      await call.db
        .transaction()
        .execute(async (trx) =>
          fire(trx, await requireDefinition(trx, kind, Name), {}, call.settings.runTimeout),
        );
    call.runs.dispatch();
    return { Name };
  },

  async StopTrigger({ Name }, call) {
    const { Type } = await requireTrigger(call, Name);
    if (Type === 'ON_DEMAND' || Type === 'EVENT')
      throw invalid(`An ${Type} trigger cannot be stopped`);
    await change(call, Name, { State: 'DEACTIVATED' });
    return { Name };
  },
};
