import { keepPreviousData, useQuery } from '@tanstack/react-query';
import { ReactFlowProvider } from '@xyflow/react';
import { Network, Plus, Redo2, Trash2, Undo2 } from 'lucide-react';
import { useEffect, useEffectEvent, useMemo, useState } from 'react';
import type { GraphProblem } from '../../../jobs/graph/graph.js';
import type { NodeTypeJson } from '../../api/native/graphs.js';
import { call, useApi } from '../api.js';
import { useRights } from '../session.js';
import { Card } from '../ui/layout.js';
import { Empty, Loaded } from '../ui/states.js';
import { type Draft, freeId, parseDraft, printDraft, referencesTo, removeNode } from './draft.js';
import { GraphCanvas, type NodeTypes } from './graph-canvas.js';
import { NodeForm } from './node-form.js';
import { NodePalette } from './node-palette.js';
import { knownColumns, NodePreview } from './node-preview.js';
import type { PreviewContext } from './previews.js';
import type { History } from './use-history.js';

const SETTLE_MS = 250;

/** The daemon's own check, once typing pauses. */
export function useProblems(source: string, isAllowed: boolean): readonly GraphProblem[] {
  const { data } = useQuery({
    queryKey: ['check', source],
    async queryFn({ signal }) {
      await new Promise((resolve) => setTimeout(resolve, SETTLE_MS));
      return call<{ problems: GraphProblem[] }>('POST', '/graphs/check', { source }, signal);
    },
    enabled: isAllowed,
    placeholderData: keepPreviousData,
    staleTime: 'static',
    gcTime: 0,
  });
  return data?.problems ?? [];
}

/** In a text field these keys are the field's own. */
function useUndoKeys({ undo, redo }: History<string>): void {
  const onKey = useEffectEvent((event: KeyboardEvent) => {
    if (
      !(event.ctrlKey || event.metaKey) ||
      (event.target as HTMLElement).matches('input, textarea')
    )
      return;
    const key = event.key.toLowerCase();
    if (key === 'y' || (key === 'z' && event.shiftKey)) redo?.();
    else if (key === 'z') undo?.();
  });
  useEffect(() => {
    const listener = (event: KeyboardEvent) => onKey(event);
    addEventListener('keydown', listener);
    return () => removeEventListener('keydown', listener);
  }, []);
}

interface EditorProps {
  readonly history: History<string>;
  readonly context: PreviewContext;
}

function Editor({
  history,
  context,
  draft,
  types,
}: EditorProps & { draft: Draft; types: NodeTypes }) {
  const isAllowed = useRights().may('create-jobs');
  const [selected, setSelected] = useState<string>();
  const [isAdding, setIsAdding] = useState(false);
  const select = (id?: string) => {
    setSelected(id);
    setIsAdding(false);
  };
  const change = isAllowed
    ? (next: Draft, field?: string) => history.set(printDraft(next), field)
    : undefined;
  const drawing = { draft, types, change, problems: useProblems(history.value, isAllowed) };
  const node = draft.nodes.find(({ id }) => id === selected);
  useUndoKeys(history);

  /** It reads the node that is selected, if it can. */
  function add({ name: type, maxInputs }: NodeTypeJson) {
    const id = freeId(draft, type);
    const parentType = types.get(node?.type ?? '');
    const inputs =
      node && maxInputs !== 0 && parentType?.role !== 'target'
        ? referencesTo(node, parentType?.outputs).slice(0, 1)
        : [];
    const placed = draft.nodes.flatMap(({ position }) => position ?? []);
    const position =
      placed.length > 0
        ? { x: node?.position?.x ?? 0, y: Math.max(...placed.map(({ y }) => y)) + 96 }
        : undefined;
    change?.({ ...draft, nodes: [...draft.nodes, { id, type, inputs, position, options: {} }] });
    select(id);
  }
  const tools = change && (
    <>
      <button onClick={() => setIsAdding(true)}>
        <Plus /> Add node
      </button>
      <button className="quiet" disabled={!history.undo} onClick={history.undo}>
        <Undo2 /> Undo
      </button>
      <button className="quiet" disabled={!history.redo} onClick={history.redo}>
        <Redo2 /> Redo
      </button>
      <button
        className="quiet"
        onClick={() =>
          change({ ...draft, nodes: draft.nodes.map((each) => ({ ...each, position: undefined })) })
        }
      >
        <Network /> Arrange
      </button>
    </>
  );
  return (
    <div className="graph-editor">
      <Card className="board" title={tools} actions={<small>{draft.description}</small>}>
        {draft.nodes.length === 0 ? (
          <Empty title="Start with a source">
            Choose one on the right. Each node that you add then reads the one that is selected.
          </Empty>
        ) : (
          <ReactFlowProvider>
            <GraphCanvas {...drawing} selected={selected} onSelect={select} />
          </ReactFlowProvider>
        )}
      </Card>
      {node && !isAdding ? (
        <Card
          key={node.id}
          className="panel"
          title={node.type}
          actions={
            change && (
              <button className="quiet" onClick={() => change(removeNode(draft, node.id))}>
                <Trash2 /> Delete node
              </button>
            )
          }
        >
          <NodeForm
            {...drawing}
            node={node}
            context={context}
            onSelect={select}
            columns={node.inputs.flatMap((input) => knownColumns(draft, input, context))}
          />
        </Card>
      ) : (
        <Card
          className="panel"
          title={change ? 'Add a node' : 'Node'}
          actions={node && <small>after {node.id}</small>}
        >
          {change ? (
            <NodePalette types={types} onAdd={add} />
          ) : (
            <Empty title="Select one to see its options" />
          )}
        </Card>
      )}
      {node ? (
        <NodePreview key={`of ${node.id}`} {...drawing} node={node} context={context} />
      ) : (
        <Card className="preview" title="Preview">
          <Empty title="Select a node to preview it" />
        </Card>
      )}
    </div>
  );
}

export function GraphEditor(props: EditorProps) {
  const types = useApi<NodeTypeJson[]>('/node-types', { staleTime: 'static' });
  const { value: source } = props.history;
  const draft = useMemo(() => parseDraft(source), [source]);
  if (!draft)
    return (
      <Empty title="This graph cannot be drawn">
        The Source tab shows what is wrong with its text.
      </Empty>
    );
  return (
    <Loaded of={types}>
      {(all) => (
        <Editor {...props} draft={draft} types={new Map(all.map((type) => [type.name, type]))} />
      )}
    </Loaded>
  );
}
