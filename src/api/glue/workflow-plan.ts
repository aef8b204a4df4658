import {
  conditionsOf,
  subjectOf,
  type WorkflowNode,
  type WorkflowSpec,
} from '../../../jobs/workflows/specs.js';
import { invalid } from './operation.js';
import {
  actionOf,
  actionToGlue,
  conditionOf,
  conditionToGlue,
  type GlueTrigger,
  isActive,
} from './trigger-spec.js';

/** In Glue a workflow is its triggers. In Firn it is nodes that wait for each other. */

type Nodes = WorkflowSpec['nodes'];

/** A trigger with the nodes that it starts and watches. */
export interface Wiring {
  readonly trigger: GlueTrigger;
  readonly starts: readonly string[];
  readonly watches: readonly string[];
}

const subjectText = (given: Parameters<typeof subjectOf>[0]) =>
  Object.values(subjectOf(given) ?? {}).join(' ');

/** A trigger that cannot fire yet, since it is not started or watches what nothing starts, makes no node. */
export function planWorkflow(triggers: readonly GlueTrigger[]): {
  nodes: Nodes;
  wirings: Wiring[];
} {
  const starters = triggers.filter(({ Type }) => Type !== 'CONDITIONAL');
  if (starters.length > 1)
    throw invalid(
      `A workflow has one trigger that starts it, and ${starters.map(({ Name }) => Name).join(' and ')} both would`,
    );
  const conditionsIn = ({ Predicate }: GlueTrigger) =>
    (Predicate?.Conditions ?? []).map(conditionOf);
  const placed = new Map<GlueTrigger, string[]>();
  const nodes: Nodes = {};
  const idsOf = (subject: string) =>
    Object.entries(nodes).flatMap(([id, node]) => (subjectText(node) === subject ? id : []));
  const canFire = (trigger: GlueTrigger) =>
    starters.includes(trigger) ||
    (isActive(trigger) &&
      conditionsIn(trigger)[trigger.Predicate?.Logical === 'ANY' ? 'some' : 'every'](
        (each) => idsOf(subjectText(each)).length > 0,
      ));

  for (let next; (next = triggers.find((trigger) => !placed.has(trigger) && canFire(trigger)));) {
    const when = next.Predicate?.Logical === 'ANY' ? 'any' : 'all';
    const ids = (next.Actions ?? []).map(actionOf).map((action) => {
      const plain = (subjectOf(action)?.name ?? '')
        .replace(/[^\w-]/g, '_')
        .replace(/^(?![A-Za-z])/, 'n');
      let id = plain;
      for (let count = 2; Object.hasOwn(nodes, id); count++) id = `${plain}-${count}`;
      nodes[id] = { ...action, when, after: [] };
      return id;
    });
    placed.set(next, ids);
  }
  const wirings = triggers.map((trigger) => {
    const starts = placed.get(trigger) ?? [];
    const after = conditionsIn(trigger).flatMap((condition) => {
      const [node, ...others] = idsOf(subjectText(condition));
      if (others.length > 0)
        throw invalid(
          `The trigger ${trigger.Name} watches the ${subjectText(condition)}, which the workflow starts in more than one place`,
        );
      return node === undefined ? [] : { node, state: condition.state };
    });
    for (const id of starts) nodes[id] = { ...(nodes[id] as WorkflowNode), after };
    return { trigger, starts, watches: after.map(({ node }) => node) };
  });
  return { nodes, wirings };
}

const shapeOf = (nodes: Nodes) =>
  JSON.stringify(
    Object.entries(nodes).map(([id, node]) => [
      id,
      subjectText(node),
      node.args,
      node.timeout,
      node.when,
      conditionsOf(node),
    ]),
  );

/** Undefined unless the nodes are still those that these triggers make. */
export function wiringsOf(nodes: Nodes, triggers: readonly GlueTrigger[]): Wiring[] | undefined {
  const plan = planWorkflow(triggers);
  return shapeOf(plan.nodes) === shapeOf(nodes) ? plan.wirings : undefined;
}

/** For a workflow that was not built from triggers: those that it would have in Glue. */
export function impliedWirings(WorkflowName: string, nodes: Nodes): Wiring[] {
  const entries = Object.entries(nodes);
  const roots = entries.filter(([, { after }]) => after.length === 0);
  const Actions = roots.flatMap(([, node]) => actionToGlue(node));
  const start = {
    Name: `${WorkflowName}-start`,
    WorkflowName,
    Type: 'ON_DEMAND',
    State: 'CREATED',
    Actions,
  } as const;
  const others = entries
    .filter((entry) => !roots.includes(entry))
    .map(([id, node]): Wiring => {
      const Conditions = conditionsOf(node).map(({ node: earlier, state }) =>
        conditionToGlue({ ...nodes[earlier], state }),
      );
      const Predicate = { Logical: node.when === 'any' ? 'ANY' : 'AND', Conditions } as const;
      return {
        trigger: {
          Name: `${WorkflowName}-${id}`,
          WorkflowName,
          Type: 'CONDITIONAL',
          State: 'ACTIVATED',
          Actions: actionToGlue(node),
          Predicate,
        },
        starts: [id],
        watches: conditionsOf(node).map((condition) => condition.node),
      };
    });
  return [{ trigger: start, starts: roots.map(([id]) => id), watches: [] }, ...others];
}
