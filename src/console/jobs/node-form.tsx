import { useMutation } from '@tanstack/react-query';
import { useState } from 'react';
import { KnownColumns } from '../ui/scalar-input.js';
import { Help, SchemaForm } from '../ui/schema-form.js';
import { formOfParameters, type Schema, without } from '../ui/schema.js';
import { Problem, Spinner } from '../ui/states.js';
import { changeNode, type DraftNode, referencesTo, renameNode, wouldLoop } from './draft.js';
import type { Drawing } from './graph-canvas.js';
import { parametersOf, type PreviewContext } from './previews.js';

interface NodeProps extends Drawing {
  readonly node: DraftNode;
  readonly context: PreviewContext;
  /** Those of its inputs, as far as previews have shown them. */
  readonly columns: readonly string[];
  readonly onSelect: (id: string) => void;
}

/** It is renamed when the field is left, since on the way its name may be another's. */
function NodeName({ draft, node: { id }, change, onSelect }: NodeProps) {
  const [typed, setTyped] = useState(id);
  const fault = !/^[A-Za-z_][\w-]*$/.test(typed)
    ? 'Letters, digits, _ and -, starting with a letter'
    : typed !== id && draft.nodes.some((node) => node.id === typed) && 'Another node has this name';
  function rename() {
    if (fault) return setTyped(id);
    if (typed === id) return;
    change?.(renameNode(draft, id, typed));
    onSelect(typed);
  }
  return (
    <label className="field">
      <span>Node name</span>
      <input
        value={typed}
        onChange={({ target }) => setTyped(target.value)}
        onBlur={rename}
        onKeyDown={({ key }) => key === 'Enter' && rename()}
      />
      {fault && <small role="alert">{fault}</small>}
    </label>
  );
}

function Inputs({ draft, types, node, change }: NodeProps) {
  const { minInputs = 0, maxInputs } = types.get(node.type) ?? {};
  const offered = draft.nodes
    .filter(
      (other) => types.get(other.type)?.role !== 'target' && !wouldLoop(draft, other.id, node.id),
    )
    .flatMap((other) =>
      node.type === 'SelectFromCollection'
        ? other.id
        : referencesTo(other, types.get(other.type)?.outputs),
    );
  const count = Math.max(
    node.inputs.length,
    Math.min(maxInputs ?? Infinity, Math.max(minInputs, node.inputs.length + 1)),
  );
  const names = Array.from({ length: count }, (_, index) =>
    count === 1 ? 'input' : `input ${index + 1}`,
  );
  const schema = {
    properties: Object.fromEntries(names.map((name) => [name, { enum: offered, default: 'none' }])),
    required: names.slice(0, minInputs),
  };
  return (
    <SchemaForm
      schema={schema}
      values={Object.fromEntries(names.map((name, index) => [name, node.inputs[index]]))}
      onChange={(values) =>
        change?.(
          changeNode(draft, node.id, {
            inputs: names.flatMap((name) => (values[name] as string | undefined) ?? []),
          }),
        )
      }
    />
  );
}

export function NodeForm(props: NodeProps) {
  const { draft, types, problems, node, context, columns, change } = props;
  const { description, options = {} } = types.get(node.type) ?? {};
  const declared = useMutation({ mutationFn: (module: string) => parametersOf(module, context) });
  const { module } = node.options;
  const own = options as Schema;
  const schema = declared.data
    ? {
        ...own,
        properties: {
          ...without(own, 'parameters').properties,
          parameters: formOfParameters(declared.data),
        },
      }
    : own;
  return (
    <fieldset className="stack" disabled={!change}>
      <Help text={description} />
      <Problem
        error={problems.flatMap((each) => (each.node === node.id ? each.problem : [])).join('\n')}
      />
      <NodeName {...props} />
      <Inputs {...props} />
      <KnownColumns value={columns}>
        <SchemaForm
          schema={schema}
          values={node.options}
          onChange={(next) =>
            change?.(changeNode(draft, node.id, { options: next }), `options ${node.id}`)
          }
        />
      </KnownColumns>
      {node.type === 'CustomTransform' && (
        <button
          className="alone"
          disabled={typeof module !== 'string' || declared.isPending}
          onClick={() => declared.mutate(String(module))}
        >
          {declared.isPending && <Spinner />} Show the parameters that it declares
        </button>
      )}
      <Problem error={declared.error} />
    </fieldset>
  );
}
