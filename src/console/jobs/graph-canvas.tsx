import { type Connection, type Edge, type NodeChange, useReactFlow } from '@xyflow/react';
import { useEffect, useState } from 'react';
import type { GraphProblem } from '../../../jobs/graph/graph.js';
import type { NodeTypeJson } from '../../api/native/graphs.js';
import { arrange, type BoxNode, boxNode, Canvas, FIT } from '../ui/canvas.js';
import {
  arrowsOf,
  changeNode,
  type Draft,
  type DraftNode,
  referencesTo,
  removeNode,
  wouldLoop,
} from './draft.js';

export type NodeTypes = ReadonlyMap<string, NodeTypeJson>;

export interface Drawing {
  readonly draft: Draft;
  readonly types: NodeTypes;
  readonly problems: readonly GraphProblem[];
  /** Unset for one who may only look. `field` names what is being typed in. */
  readonly change?: (draft: Draft, field?: string) => void;
}

const TONES = { source: 'good', transform: 'busy', target: 'warn' };

/** Its type, and its first option that is a word or two. */
function subtitleOf({ type, options }: DraftNode): string {
  const main = Object.values(options)
    .flat()
    .find((value) => typeof value === 'string');
  return main ? `${type} · ${main}` : type;
}

/** A node that has all the inputs it can take gives up its last one. */
function connect({ draft, types }: Drawing, { source, target }: Connection): Draft {
  const [from, to] = [source, target].map((id) => draft.nodes.find((node) => node.id === id));
  if (!from || !to) return draft;
  const [reference = source] = referencesTo(from, types.get(from.type)?.outputs);
  return changeNode(draft, target, {
    inputs: [...to.inputs.slice(0, (types.get(to.type)?.maxInputs ?? Infinity) - 1), reference],
  });
}

export function GraphCanvas({
  selected,
  onSelect,
  ...drawing
}: Drawing & { selected?: string; onSelect: (id?: string) => void }) {
  const { draft, types, problems, change } = drawing;
  const [dragged, setDragged] = useState<Pick<BoxNode, 'id' | 'position'>>();
  const [chosenEdge, setChosenEdge] = useState<string>();
  const arrows = arrowsOf(draft);
  const places = arrange(
    draft.nodes.map(({ id }) => id),
    arrows,
  );
  const { fitView } = useReactFlow();
  const shape = draft.nodes.some(({ position }) => position)
    ? draft.nodes.length
    : JSON.stringify([...places.values()]);
  useEffect(() => void fitView(FIT), [fitView, shape]);

  const nodes = draft.nodes.map((node) => {
    const { id, type, position } = node;
    const { role = 'transform', maxInputs } = types.get(type) ?? {};
    const problem = problems.find((each) => each.node === id)?.problem;
    const box = {
      title: id,
      subtitle: subtitleOf(node),
      tone: TONES[role],
      problem,
      hasInput: maxInputs !== 0,
      hasOutput: role !== 'target',
    };
    return {
      ...boxNode(id, box, dragged?.id === id ? dragged.position : (position ?? places.get(id))),
      selected: id === selected,
    };
  });
  const edges = arrows.map(({ source, target, index, input }): Edge => {
    const id = `${target} ${index}`;
    const place =
      draft.nodes.find((node) => node.id === target)?.inputs.length === 1 ? '' : String(index + 1);
    return {
      id,
      source,
      target,
      selected: id === chosenEdge,
      label: input.slice(source.length + 1) || place || undefined,
    };
  });

  function onNodesChange(changes: NodeChange<BoxNode>[]) {
    for (const each of changes) {
      if (each.type === 'select' && each.selected) onSelect(each.id);
      if (each.type !== 'position' || !each.position) continue;
      const position = { x: Math.round(each.position.x), y: Math.round(each.position.y) };
      setDragged(each.dragging ? { id: each.id, position } : undefined);
      // Once one has been moved by hand, all stay where they are.
      const pinned = {
        ...draft,
        nodes: draft.nodes.map((node) => ({
          ...node,
          position: node.position ?? places.get(node.id),
        })),
      };
      if (!each.dragging) change?.(changeNode(pinned, each.id, { position }), `place ${each.id}`);
    }
  }
  const withoutEdges = (gone: readonly Edge[]): Draft => ({
    ...draft,
    nodes: draft.nodes.map((node) => ({
      ...node,
      inputs: node.inputs.filter(
        (_, index) => !gone.some(({ id }) => id === `${node.id} ${index}`),
      ),
    })),
  });
  return (
    <Canvas
      nodes={nodes}
      edges={edges}
      nodesDraggable={Boolean(change)}
      nodesConnectable={Boolean(change)}
      multiSelectionKeyCode={null}
      selectionKeyCode={null}
      deleteKeyCode={['Backspace', 'Delete']}
      onNodesChange={onNodesChange}
      onEdgeClick={(_, { id }) => {
        setChosenEdge(id);
        onSelect();
      }}
      onPaneClick={() => {
        setChosenEdge(undefined);
        onSelect();
      }}
      isValidConnection={({ source, target }) => !wouldLoop(draft, source, target)}
      onConnect={(connection) => change?.(connect(drawing, connection))}
      onDelete={({ nodes: [node], edges: gone }) =>
        change?.(node ? removeNode(draft, node.id) : withoutEdges(gone))
      }
    />
  );
}
