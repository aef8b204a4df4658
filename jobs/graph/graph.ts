import { transformSync } from 'esbuild';
import { isNode, LineCounter, parseDocument } from 'yaml';
import { z } from 'zod';
import { isJsonObject } from '../../catalog/format/wire.js';
import { FirnError } from '../../config/errors.js';
import { clearest } from '../../config/shapes.js';
import { NODE_TYPES, type NodeType } from './node-types.js';
import { hasPlaceholder, mapTexts, placeholderInQuotes } from './option-texts.js';
import { roundedNumbersIn } from './rounded-numbers.js';

/** A node's only frame, or one of its collection. */
export interface Reference {
  readonly node: GraphNode;
  readonly frame?: string;
}

export interface GraphNode {
  readonly id: string;
  readonly type: NodeType;
  readonly inputs: Reference[];
  readonly options: Readonly<Record<string, unknown>>;
}

export interface Graph {
  readonly description?: string;
  /** Each after its inputs, and otherwise in the order of the file. */
  readonly nodes: readonly GraphNode[];
}

export interface GraphProblem {
  readonly node?: string;
  readonly line: number;
  readonly column: number;
  readonly problem: string;
}

const nodeShape = z.looseObject({
  id: z
    .string()
    .regex(/^[A-Za-z_][\w-]*$/, 'an id is letters, digits, _ and -, starting with a letter'),
  type: z.string(),
  input: z.union([z.string(), z.array(z.string())]).optional(),
  /** Where an editor draws it. */
  position: z.object({ x: z.number(), y: z.number() }).optional(),
});

const graphShape = z.strictObject({
  description: z.string().optional(),
  nodes: z.array(nodeShape).min(1),
});

type Path = readonly PropertyKey[];

const valueAt = (value: unknown, path: Path) =>
  path.reduce((inner, key) => (inner as Record<PropertyKey, unknown> | undefined)?.[key], value);

function syntaxFault(code: string): string | undefined {
  try {
    transformSync(`(${code}\n);`, { loader: 'ts' });
    return undefined;
  } catch (error) {
    return (error as { errors?: { text: string }[] }).errors?.[0]?.text ?? String(error);
  }
}

function checkOptions(
  { type, options }: GraphNode,
  report: (path: Path, problem: string) => void,
): void {
  const standIns = mapTexts(type, options, (text, format, path) => {
    const fault = format === 'code' ? syntaxFault(text) : undefined;
    if (fault) report(path, `${path.join('.')} does not compile: ${fault}`);
    if (format === 'sql' && placeholderInQuotes(text))
      report(
        path,
        `${path.join('.')} has an argument inside quotes; it becomes a quoted value by itself`,
      );
    return format === 'code' ? () => undefined : text;
  });
  for (const issue of type.options.safeParse(standIns).error?.issues.map(clearest) ?? []) {
    const value = valueAt(options, issue.path);
    if (issue.code === 'unrecognized_keys' && issue.path.length === 0)
      report(
        issue.keys.slice(0, 1),
        `There is no option ${issue.keys[0]}; ${type.name} has ${Object.keys(type.options.shape).join(', ') || 'none'}`,
      );
    else if (value === undefined && issue.path.length > 0)
      report(issue.path, `${issue.path.join('.')} is missing`);
    // What an argument will hold is checked when the job runs.
    else if (issue.code === 'invalid_type' || typeof value !== 'string' || !hasPlaceholder(value))
      report(
        issue.path,
        `${issue.path.length > 0 ? `${issue.path.join('.')}: ` : ''}${issue.message}`,
      );
  }
}

function referenceFault(user: GraphNode, { node, frame }: Reference): string | undefined {
  const { role, outputs, isOpen } = node.type;
  if (role === 'target') return `${node.id} is a target, and gives no rows`;
  if (isOpen) return undefined;
  const picks = user.type.name === 'SelectFromCollection';
  if (!outputs)
    return frame !== undefined || picks
      ? `${node.id} gives one frame, not a collection`
      : undefined;
  const wanted = picks ? String(user.options.frame) : frame;
  const groups = isJsonObject(node.options.groups)
    ? [...Object.keys(node.options.groups), 'default']
    : undefined;
  const names = typeof outputs === 'string' ? groups : outputs;
  if (wanted === undefined)
    return `${node.id} gives several frames; write ${node.id}.${names?.[0] ?? 'NAME'}${names ? `, or another of ${names.join(', ')}` : ''}`;
  return names && !names.includes(wanted)
    ? `${node.id} has no frame ${wanted}; it has ${names.join(', ')}`
    : undefined;
}

function inOrder(
  nodes: readonly GraphNode[],
  onCycle: (node: GraphNode, ids: string) => void,
): GraphNode[] {
  const done = new Set<GraphNode>();
  const visit = (node: GraphNode, trail: readonly GraphNode[]) => {
    if (trail.includes(node))
      return onCycle(
        node,
        [...trail.slice(trail.indexOf(node)), node].map(({ id }) => id).join(' ← '),
      );
    if (done.has(node)) return;
    for (const input of node.inputs) visit(input.node, [...trail, node]);
    done.add(node);
  };
  for (const node of nodes) visit(node, []);
  return [...done];
}

/** Reads YAML or JSON. There is a graph only if there is no problem. */
export function checkGraph(source: string): { graph?: Graph; problems: GraphProblem[] } {
  const lineCounter = new LineCounter();
  const document = parseDocument(source, { lineCounter, prettyErrors: false });
  const problems: GraphProblem[] = [];
  const reportAt = (offset: number, problem: string, node?: string) => {
    const { line, col: column } = lineCounter.linePos(offset);
    problems.push({ node, line, column, problem });
  };
  for (const { pos, message } of document.errors) reportAt(pos[0], message);
  for (const { range, source } of roundedNumbersIn(document))
    reportAt(range?.[0] ?? 0, `${source} would be rounded; put it in quotes`);
  if (problems.length > 0) return { problems };

  const content: unknown = document.toJS();
  const report = (path: Path, problem: string) => {
    const nearest = path
      .map((_, index) => document.getIn(path.slice(0, index + 1), true))
      .findLast(isNode);
    const id = valueAt(content, [...path.slice(0, 2), 'id']);
    reportAt(nearest?.range?.[0] ?? 0, problem, typeof id === 'string' ? id : undefined);
  };
  const parsed = graphShape.safeParse(content);
  for (const { path, message } of parsed.error?.issues ?? [])
    report(path, `${String(path.at(-1) ?? 'The graph')}: ${message}`);
  if (!parsed.data) return { problems };

  const entries = parsed.data.nodes.flatMap(
    ({ id, type: name, input = [], position, ...options }, index, all) => {
      const fault = (path: Path, problem: string) => report(['nodes', index, ...path], problem);
      const type = NODE_TYPES.get(name);
      if (all.findIndex((other) => other.id === id) < index)
        fault(['id'], 'Another node has this id');
      if (!type) fault(['type'], `There is no type ${name}; \`firn job node-types\` lists them`);
      const node: GraphNode | undefined = type && { id, type, inputs: [], options };
      return node ? [{ node, given: [input].flat(), fault }] : [];
    },
  );
  for (const { node, given, fault } of entries) {
    checkOptions(node, fault);
    const stream = entries.find((other) => other.node.type.isStream)?.node;
    if (node.type.isStream && node !== stream)
      fault(['type'], `A job follows one stream, and ${stream?.id} is one`);
    const [least, most] = node.type.inputs;
    if (given.length < least || given.length > most)
      fault(
        ['input'],
        `${node.type.name} takes ${most > least ? 'at least ' : ''}${least} input${least === 1 ? '' : 's'}, not ${given.length}`,
      );
    for (const text of given) {
      const [, id, frame] = /^([^.]*)(?:\.(.*))?$/s.exec(text) ?? [];
      const source = entries.find((other) => other.node.id === id)?.node;
      if (source) node.inputs.push({ node: source, frame });
      const isKnown = parsed.data.nodes.some((other) => other.id === id);
      const problem = source
        ? referenceFault(node, { node: source, frame })
        : isKnown
          ? undefined
          : `There is no node ${id}`;
      if (problem) fault(['input'], problem);
    }
  }
  const nodes = inOrder(
    entries.map(({ node }) => node),
    (first, ids) =>
      entries.find(({ node }) => node === first)?.fault(['input'], `It depends on itself: ${ids}`),
  );
  return problems.length > 0
    ? { problems }
    : { graph: { description: parsed.data.description, nodes }, problems };
}

export function parseGraph(source: string, fileName: string): Graph {
  const { graph, problems } = checkGraph(source);
  if (graph) return graph;
  const lines = problems.map(
    ({ node, line, column, problem }) =>
      `${fileName}:${line}:${column}: ${node ? `node ${node}: ` : ''}${problem}`,
  );
  throw new FirnError('INVALID_GRAPH', lines.join('\n'));
}
