import { FirnError } from '../../config/errors.js';
import type { Graph, GraphNode, Reference } from './graph.js';
import { hasPlaceholder, mapTexts, PLACEHOLDER } from './option-texts.js';

/** A graph runs as the script that it converts to, so the two cannot differ. */

class Code {
  constructor(readonly text: string) {}
}

const RESERVED =
  /^(job|sql|defineJob|require|arguments|await|break|case|catch|class|const|continue|debugger|default|delete|do|else|enum|eval|export|extends|false|finally|for|function|if|implements|import|in|instanceof|interface|let|new|null|package|private|protected|public|return|static|super|switch|this|throw|true|try|typeof|undefined|var|void|while|with|yield|[A-Z].*)$/;

const WIDTH = 100;

const quoted = (text: string) =>
  `'${JSON.stringify(text).slice(1, -1).replaceAll('\\"', '"').replaceAll("'", "\\'")}'`;
const unescaped = (text: string) => text.replaceAll('$${', '${');
const inTemplate = (text: string) =>
  unescaped(text)
    .replace(/\\|`|\$(?=\{|$)/g, '\\$&')
    .replaceAll('\r', '\\r');

function textCode(text: string, format?: string): Code {
  if (format === 'code')
    return new Code(`(${text.trim().replace(/;$/, '')}${text.includes('//') ? '\n' : ''})`);
  const takesArguments = format !== 'dqdl' && hasPlaceholder(text);
  if (!takesArguments)
    return new Code(text.includes('\n') ? `\`${inTemplate(text)}\`` : quoted(unescaped(text)));
  const parts = text
    .split(PLACEHOLDER)
    .map((part, index) => (index % 2 === 1 ? `\${job.arg(${quoted(part)})}` : inTemplate(part)));
  const whole = parts.join('');
  if (format === 'sql') return new Code(`sql\`${whole}\``);
  if (format === 'remote' && whole !== parts[1]) return new Code(`sql.remote\`${whole}\``);
  return new Code(whole === parts[1] ? whole.slice(2, -1) : `\`${whole}\``);
}

function listed(open: string, items: readonly string[], close: string, depth: number): string {
  const gap = open === '{' && items.length > 0 ? ' ' : '';
  const line = open + gap + items.join(', ') + gap + close;
  if (line.length + 2 * depth < WIDTH - 40 || (depth > 1 && line.length + 2 * depth < WIDTH - 10))
    return line;
  return `${open}\n${items.map((item) => `${'  '.repeat(depth + 1)}${item},\n`).join('')}${'  '.repeat(depth)}${close}`;
}

/** A plain `__proto__` key would set the prototype. */
const keyCode = (key: string) =>
  key === '__proto__' ? "['__proto__']" : /^[A-Za-z_]\w*$/.test(key) ? key : quoted(key);

const entriesCode = (value: object, depth: number) =>
  Object.entries(value).map(([key, each]) => `${keyCode(key)}: ${valueCode(each, depth + 1)}`);

function valueCode(value: unknown, depth: number): string {
  if (value instanceof Code) return value.text;
  if (Array.isArray(value))
    return listed(
      '[',
      value.map((item) => valueCode(item, depth + 1)),
      ']',
      depth,
    );
  return typeof value === 'object' && value !== null
    ? listed('{', entriesCode(value, depth), '}', depth)
    : String(value);
}

function withInputs(node: GraphNode, found = new Set<GraphNode>()): Set<GraphNode> {
  if (!found.has(node)) for (const input of node.inputs) withInputs(input.node, found);
  return found.add(node);
}

function previewed({ nodes }: Graph, text: string): Reference {
  const [, id, frame] = /^([^.]*)(?:\.(.*))?$/s.exec(text) ?? [];
  const node = nodes.find((each) => each.id === id);
  const reference = node?.type.role === 'target' ? node.inputs[0] : node && { node, frame };
  if (reference) return reference;
  throw new FirnError(
    'INVALID_ARGUMENT',
    `There is no node ${id} with rows; the nodes are ${nodes.map((each) => each.id).join(', ')}`,
  );
}

/** With `preview`, the script builds only that node, and returns its frame. */
export function toScript(graph: Graph, { preview }: { preview?: string } = {}): string {
  const taken = new Set<string>();
  const freeName = (text: string) => {
    let name = text.replace(/\W+(.?)/g, (_, next: string) => next.toUpperCase());
    while (RESERVED.test(name) || taken.has(name)) name = `_${name}`;
    taken.add(name);
    return name;
  };
  const variables = new Map(graph.nodes.map((node) => [node, freeName(node.id)]));
  const referenceCode = ({ node, frame }: Reference) =>
    `${variables.get(node)}${frame === undefined ? '' : `.get(${quoted(frame)})`}`;
  const imports: string[] = [];

  const statementFor = (node: GraphNode) => {
    const options = mapTexts(node.type, node.options, textCode);
    const own = Array.isArray(node.options.names) ? node.options.names.map(String) : [];
    // The rules call the first input `primary`, so their names begin at the second.
    const given = node.type.name === 'EvaluateDataQuality' ? ['', ...own] : own;
    const code = node.type.code({
      inputs: node.inputs.map(referenceCode),
      names: node.inputs.map((input, index) => given[index] ?? input.frame ?? input.node.id),
      option: (name) => valueCode(options[name], 1),
      others(except = [], more = []) {
        const rest = Object.fromEntries(
          Object.entries(options).filter(([name]) => !except.includes(name)),
        );
        return listed('{', [...entriesCode(rest, 1), ...more, `label: ${quoted(node.id)}`], '}', 1);
      },
      imported() {
        const name = freeName(`${node.id}-transform`);
        imports.push(`import ${name} from ${quoted(String(node.options.module))};\n`);
        return name;
      },
    });
    if (node.type.isStream)
      return shown
        ? `  const ${variables.get(node)} = await ${code}.sample();\n`
        : `  await ${code}.forEachBatch(async (${variables.get(node)}) => {\n`;
    return `  ${stream && !shown ? '  ' : ''}${node.type.role === 'target' ? '' : `const ${variables.get(node)} = `}${code};\n`;
  };
  const shown = preview === undefined ? undefined : previewed(graph, preview);
  const stream = graph.nodes.find(({ type }) => type.isStream);
  const body = shown
    ? `${[...withInputs(shown.node)].map(statementFor).join('')}  return ${referenceCode(shown)};\n`
    : [...new Set([stream ?? [], graph.nodes].flat())].map(statementFor).join('') +
      (stream ? '  });\n' : '');
  const comment =
    graph.description
      ?.trim()
      .split(/\r\n|[\n\r\u2028\u2029]/)
      .map((line) => `// ${line}\n`) ?? [];
  const names = /\bsql[`.]/.test(body) ? 'defineJob, sql' : 'defineJob';
  return `${comment.join('')}import { ${names} } from 'firn';\n${imports.join('')}\nexport default defineJob(async (job) => {\n${body}});\n`;
}
