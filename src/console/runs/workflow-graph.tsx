import type { NodeStatus } from '../../../jobs/workflows/flow.js';
import type { WorkflowSpec } from '../../../jobs/workflows/specs.js';
import { path } from '../api.js';
import { stepText } from '../format.js';
import { type Box, Diagram } from '../ui/canvas.js';
import { Badge, Empty, toneOf } from '../ui/states.js';

/** With `states`, each node leads to its run. */
export function WorkflowGraph({
  nodes,
  states,
}: {
  nodes: WorkflowSpec['nodes'];
  states?: Readonly<Record<string, NodeStatus>>;
}) {
  const entries = Object.entries(nodes);
  if (entries.length === 0) return <Empty title="It has no node yet" />;
  const boxes = entries.map(([id, node]): [string, Box] => {
    const { job, crawler, table = '' } = node;
    const { state, run } = states?.[id] ?? {};
    const own = job
      ? path`/jobs/${job}`
      : crawler
        ? path`/crawlers/${crawler}`
        : path`/tables/${table}/optimizers`;
    return [
      id,
      {
        title: id,
        subtitle: stepText(node),
        to: run ? path`/runs/${run}` : own,
        tone: toneOf(state ?? ''),
        beside: state && <Badge>{state === 'started' ? 'running' : state}</Badge>,
      },
    ];
  });
  const arrows = entries.flatMap(([target, { after }]) =>
    after.map((each) => ({
      target,
      animated: states?.[target]?.state === 'started',
      ...(typeof each === 'string'
        ? { source: each }
        : {
            source: each.node,
            label: each.state === 'succeeded' ? undefined : `if ${each.state}`,
          }),
    })),
  );
  return <Diagram boxes={new Map(boxes)} arrows={arrows} />;
}
