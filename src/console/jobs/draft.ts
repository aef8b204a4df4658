import { parseDocument, stringify } from 'yaml';
import { roundedNumbersIn } from '../../../jobs/graph/rounded-numbers.js';

/** A graph while it is being drawn. Every change gives a new one, which is what undo relies on. */

export interface DraftNode {
  readonly id: string;
  readonly type: string;
  /** Each is an id, or `id.frame`. */
  readonly inputs: readonly string[];
  readonly position?: { readonly x: number; readonly y: number };
  readonly options: Readonly<Record<string, unknown>>;
}

export interface Draft {
  readonly description?: string;
  readonly nodes: readonly DraftNode[];
}

type Written = {
  description?: string;
  nodes: (Pick<DraftNode, 'id' | 'type' | 'position'> & { input?: string | string[] })[];
};

/** Undefined for a text that cannot be drawn. */
export function parseDraft(source: string): Draft | undefined {
  try {
    const document = parseDocument(source, { logLevel: 'error' });
    if (document.errors.length > 0 || roundedNumbersIn(document).length > 0) return undefined;
    const { nodes, ...rest } = document.toJS() as Written;
    const own = nodes.map(({ id, type, input = [], position, ...options }) => ({
      id,
      type,
      inputs: [input].flat(),
      position,
      options,
    }));
    const isDrawable = own.every(({ id, type, inputs }) =>
      [id, type, ...inputs].every((each) => typeof each === 'string'),
    );
    return isDrawable && new Set(own.map(({ id }) => id)).size === own.length
      ? { ...rest, nodes: own }
      : undefined;
  } catch {
    return undefined;
  }
}

export const printDraft = ({ nodes, ...rest }: Draft) =>
  stringify(
    {
      ...rest,
      nodes: nodes.map(({ id, type, inputs, options, position }) => ({
        id,
        type,
        input: inputs.length > 1 ? inputs : inputs[0],
        ...options,
        position,
      })),
    },
    { aliasDuplicateObjects: false, lineWidth: 0 },
  );

export const nodeIn = (reference: string) => reference.split('.')[0] ?? '';

export const arrowsOf = ({ nodes }: Draft) =>
  nodes.flatMap(({ id, inputs }) =>
    inputs.map((input, index) => ({ source: nodeIn(input), target: id, index, input })),
  );

export const changeNode = (draft: Draft, id: string, change: Partial<DraftNode>): Draft => ({
  ...draft,
  nodes: draft.nodes.map((node) => (node.id === id ? { ...node, ...change } : node)),
});

export function freeId({ nodes }: Draft, type: string): string {
  const stem = type.replace(/([a-z])([A-Z])/g, '$1_$2').toLowerCase();
  let id = stem;
  for (let count = 2; nodes.some((node) => node.id === id); count++) id = `${stem}_${count}`;
  return id;
}

export const renameNode = (draft: Draft, from: string, to: string): Draft => ({
  ...draft,
  nodes: draft.nodes.map((node) => ({
    ...node,
    id: node.id === from ? to : node.id,
    inputs: node.inputs.map((input) =>
      nodeIn(input) === from ? to + input.slice(from.length) : input,
    ),
  })),
});

/** Those that read it read its own first input instead, so a chain closes up. */
export function removeNode(draft: Draft, id: string): Draft {
  const parent = draft.nodes.find((node) => node.id === id)?.inputs.slice(0, 1) ?? [];
  const nodes = draft.nodes.filter((node) => node.id !== id);
  return {
    ...draft,
    nodes: nodes.map((node) => ({
      ...node,
      inputs: node.inputs.flatMap((input) => (nodeIn(input) === id ? parent : input)),
    })),
  };
}

/** A node with all that it is made from. */
export function upTo(draft: Draft, id: string): Draft {
  const needed = new Set([id]);
  for (const each of needed)
    for (const input of draft.nodes.find((node) => node.id === each)?.inputs ?? [])
      needed.add(nodeIn(input));
  return {
    nodes: draft.nodes
      .filter((node) => needed.has(node.id))
      .map((node) => ({ ...node, position: undefined })),
  };
}

export const wouldLoop = (draft: Draft, source: string, target: string) =>
  upTo(draft, source).nodes.some(({ id }) => id === target);

/** How a node's rows can be named: by its id, or by each of its frames as far as they are known. */
export function referencesTo(
  { id, options }: DraftNode,
  outputs?: readonly string[] | string | null,
): string[] {
  if (!outputs) return [id];
  const frames =
    typeof outputs !== 'string'
      ? outputs
      : options.groups
        ? [...Object.keys(options.groups), 'default']
        : [typeof options.name === 'string' ? options.name : 'root'];
  return frames.map((frame) => `${id}.${frame}`);
}
