import dagre from '@dagrejs/dagre';
import {
  Background,
  Controls,
  type Edge,
  Handle,
  type Node,
  type NodeProps,
  Position,
  ReactFlow,
  type ReactFlowProps,
} from '@xyflow/react';
import '@xyflow/react/dist/style.css';
import type { ReactNode } from 'react';
import { Link } from 'react-router';

/** Boxes and arrows: a job, a workflow, or where a table comes from. */

export type Box = {
  readonly title: string;
  readonly subtitle: string;
  readonly tone?: string;
  readonly to?: string;
  readonly beside?: ReactNode;
  readonly problem?: string;
  readonly hasInput?: boolean;
  readonly hasOutput?: boolean;
};

export type BoxNode = Node<Box, 'box'>;

const SIZE = { width: 200, height: 54 };

function BoxView({
  data: { title, subtitle, tone = 'plain', to, beside, problem, hasInput = true, hasOutput = true },
  isConnectable,
}: NodeProps<BoxNode>) {
  return (
    <div className={`box ${problem ? 'bad' : tone}`}>
      {hasInput && <Handle type="target" position={Position.Top} isConnectable={isConnectable} />}
      <div className="row">
        <strong title={title}>{to ? <Link to={to}>{title}</Link> : title}</strong>
        {beside}
      </div>
      <small title={subtitle}>{subtitle}</small>
      {problem && (
        <p className="fault" title={problem}>
          {problem}
        </p>
      )}
      {hasOutput && (
        <Handle type="source" position={Position.Bottom} isConnectable={isConnectable} />
      )}
    </div>
  );
}

const TYPES = { box: BoxView };

export const boxNode = (id: string, data: Box, position = { x: 0, y: 0 }): BoxNode => ({
  id,
  type: 'box',
  data,
  position,
  ariaLabel: data.title,
  ...SIZE,
});

/** From top to bottom, by the ids of the nodes. */
export function arrange(ids: readonly string[], edges: readonly Pick<Edge, 'source' | 'target'>[]) {
  const graph = new dagre.graphlib.Graph()
    .setGraph({ nodesep: 36, ranksep: 42 })
    .setDefaultEdgeLabel(() => ({}));
  // By place, since the library keeps its nodes in a plain object.
  const keyOf = (id: string) => `n${ids.indexOf(id)}`;
  for (const id of ids) graph.setNode(keyOf(id), { ...SIZE });
  for (const { source, target } of edges)
    if (ids.includes(source) && ids.includes(target)) graph.setEdge(keyOf(source), keyOf(target));
  dagre.layout(graph);
  return new Map(
    ids.map((id) => {
      const { x, y } = graph.node(keyOf(id)) as { x: number; y: number };
      return [id, { x: Math.round(x), y: Math.round(y) }];
    }),
  );
}

export const FIT = { maxZoom: 1, padding: 0.12 };

export const Canvas = (props: Omit<ReactFlowProps<BoxNode>, 'children'>) => (
  <div className="canvas">
    <ReactFlow nodeTypes={TYPES} fitView fitViewOptions={FIT} minZoom={0.2} {...props}>
      <Background gap={20} />
      <Controls showInteractive={false} fitViewOptions={FIT} />
    </ReactFlow>
  </div>
);

/** One that is only looked at. */
export function Diagram({
  boxes,
  arrows,
}: {
  boxes: ReadonlyMap<string, Box>;
  arrows: readonly Omit<Edge, 'id'>[];
}) {
  const places = arrange([...boxes.keys()], arrows);
  return (
    <Canvas
      nodes={[...boxes].map(([id, box]) => ({
        ...boxNode(id, box, places.get(id)),
        style: { pointerEvents: 'all' },
      }))}
      edges={arrows.map((arrow, index) => ({ ...arrow, id: String(index) }))}
      nodesDraggable={false}
      nodesConnectable={false}
      nodesFocusable={false}
      edgesFocusable={false}
      elementsSelectable={false}
      zoomOnScroll={false}
      preventScrolling={false}
    />
  );
}
