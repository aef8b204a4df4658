import { z } from 'zod';
import { connectionOption } from '../connectors/connection-source.js';
import { writeConnectionOptions } from '../connectors/connection-target.js';
import { writeFilesOptions } from '../connectors/file-target.js';
import { purgeOptions } from '../connectors/purge.js';
import { SOURCES } from '../connectors/sources.js';
import { tableOption } from '../connectors/table-source.js';
import type { Frame } from '../frame/frame.js';
import type { StreamType } from '../streaming/batch-source.js';
import { STREAM_TYPES } from '../streaming/stream-types.js';
import { query } from '../transforms/query.js';
import { TRANSFORMS } from '../transforms/registry.js';
import { type AnyTransform, codeOption, optionsOf } from '../transforms/transform.js';
import { writeOptions } from '../write-options.js';

/** A node as pieces of a script. */
export interface Call {
  readonly inputs: readonly string[];
  /** The names that a query or a rule knows the inputs by. */
  readonly names: readonly string[];
  /** One option. */
  readonly option: (name: string) => string;
  /** An object with the node's label, `more`, and all its options but these. */
  readonly others: (except?: readonly string[], more?: readonly string[]) => string;
  /** The name under which the script imports a module's default export. */
  readonly imported: () => string;
}

export interface NodeType {
  readonly name: string;
  readonly description: string;
  readonly role: 'source' | 'transform' | 'target';
  /** How a script does the same. */
  readonly method: string;
  readonly options: z.ZodObject;
  /** The least and the most. */
  readonly inputs: readonly [number, number];
  /** For a collection: the names of its frames, or what decides them. */
  readonly outputs?: readonly string[] | string;
  /** Whether only a run can tell if it gives a frame or a collection. */
  readonly isOpen?: boolean;
  /** Whether its code gives a stream, for each of whose batches the other nodes run. */
  readonly isStream?: boolean;
  code(call: Call): string;
}

const objectOf = (names: readonly string[], values: readonly string[]) =>
  `{ ${names.map((name, index) => (name === values[index] ? name : `${JSON.stringify(name)}: ${values[index]}`)).join(', ')} }`;

const described = (definition: AnyTransform) => ({
  name: definition.name,
  description: definition.description,
  options: optionsOf(definition),
  outputs: definition.outputs,
});

const INPUTS = { another: [2, 2], others: [2, Infinity], references: [1, Infinity] } as const;

function transformType([method, definition]: [string, AnyTransform]): NodeType {
  const { inputs: kind, main } = definition;
  return {
    ...described(definition),
    role: 'transform',
    method,
    inputs: kind ? INPUTS[kind] : [1, 1],
    code({ inputs: [first, ...rest], names, option, others }) {
      const frames = kind === 'another' ? rest : kind === 'others' ? [`[${rest.join(', ')}]`] : [];
      const references =
        kind === 'references' && rest.length > 0
          ? [`references: ${objectOf(names.slice(1), rest)}`]
          : [];
      const own =
        main === 'function'
          ? [option(main), others([main])]
          : [others(kind === 'references' ? ['names'] : [], references)];
      return `${first}.${method}(${[...frames, ...own].join(', ')})`;
    },
  };
}

function sourceType([method, definition]: [string, AnyTransform]): NodeType {
  const { main = '' } = definition;
  const code = ({ option, others }: Call) =>
    `job.read.${method}(${option(main)}, ${others([main])})`;
  return {
    ...described(definition),
    role: 'source',
    method: `job.read.${method}`,
    inputs: [0, 0],
    code,
  };
}

function streamNodeType([method, { name, description, options, main }]: [
  string,
  StreamType,
]): NodeType {
  return {
    name,
    description,
    options: options.strict(),
    role: 'source',
    method: `job.stream.${method}`,
    inputs: [0, 0],
    isStream: true,
    code: ({ option, others }) => `job.stream.${method}(${option(main)}, ${others([main])})`,
  };
}

const MAIN_OPTIONS = {
  table: tableOption,
  path: z.string().min(1).describe('A folder, here or under `s3://`'),
  connection: connectionOption,
};

function targetType(
  name: string,
  description: string,
  method: string,
  main: keyof typeof MAIN_OPTIONS,
  options: z.ZodObject,
): NodeType {
  const ofFrame = !method.startsWith('job.');
  return {
    name,
    description,
    role: 'target',
    method,
    options: z.strictObject({
      [main]: MAIN_OPTIONS[main],
      ...options.shape,
    }),
    inputs: ofFrame ? [1, 1] : [0, 0],
    code: ({ inputs, option, others }) =>
      `await ${[...inputs, method].join('.')}(${option(main)}, ${others([main])})`,
  };
}

const OTHERS: NodeType[] = [
  {
    ...described(query),
    role: 'transform',
    method: 'job.sql',
    inputs: [0, Infinity],
    code: ({ inputs, names, option, others }) =>
      `job.sql(${option('query')}, ${objectOf(names, inputs)}, ${others(['query', 'names'])})`,
  },
  {
    name: 'SelectFromCollection',
    description: 'Takes one frame of a collection. An input written as `node.frame` does the same',
    role: 'transform',
    method: 'get',
    options: z.strictObject({ frame: z.string().min(1) }),
    inputs: [1, 1],
    code: ({ inputs, option }) => `${inputs[0]}.get(${option('frame')})`,
  },
  {
    name: 'ErrorRecords',
    description:
      'The bad records that its input and all before it have set aside, as `node`, `problem` and `record`',
    role: 'transform',
    method: 'errors',
    options: z.strictObject({}),
    inputs: [1, 1],
    code: ({ inputs, others }) => `${inputs[0]}.errors(${others()})`,
  },
  {
    name: 'CustomCode',
    description:
      'A function from its input frames to a frame, or to a `Map` of frames. It can use `job` and `sql`',
    role: 'transform',
    method: '',
    options: z.strictObject({ function: codeOption<(...frames: Frame[]) => unknown>() }),
    inputs: [0, Infinity],
    isOpen: true,
    code: ({ inputs, option }) => `await ${option('function')}(${inputs.join(', ')})`,
  },
  {
    name: 'CustomTransform',
    description: 'Applies a transform made with `defineTransform`',
    role: 'transform',
    method: 'transform',
    options: z.strictObject({
      module: z.string().min(1).describe('The file or package that has it as its default export'),
      parameters: z.record(z.string(), z.unknown()).default({}),
    }),
    inputs: [1, 1],
    isOpen: true,
    code: ({ inputs, option, imported }) =>
      `await ${inputs[0]}.transform(${imported()}, ${option('parameters').replace(/^undefined$/, '{}')})`,
  },
  targetType('WriteTable', 'Writes its input to a table', 'writeTo', 'table', writeOptions),
  targetType(
    'WriteFiles',
    'Writes its input as files in a folder',
    'writeFiles',
    'path',
    writeFilesOptions,
  ),
  targetType(
    'WriteConnection',
    'Writes its input to a database or a stream',
    'writeConnection',
    'connection',
    writeConnectionOptions,
  ),
  targetType(
    'PurgeTable',
    'Takes the rows of old files out of a table',
    'job.purgeTable',
    'table',
    purgeOptions,
  ),
  targetType(
    'PurgePath',
    'Deletes the old files of a folder',
    'job.purgePath',
    'path',
    purgeOptions,
  ),
];

export const NODE_TYPES: ReadonlyMap<string, NodeType> = new Map(
  [
    ...Object.entries<AnyTransform>(SOURCES).map(sourceType),
    ...Object.entries<StreamType>(STREAM_TYPES).map(streamNodeType),
    ...Object.entries<AnyTransform>(TRANSFORMS).map(transformType),
    ...OTHERS,
  ].map((type) => [type.name, type]),
);

export type JsonSchema = z.core.JSONSchema.JSONSchema;

/** What a graph may say, for forms and docs. A `format` tells SQL, code and paths from other text. */
export function jsonSchemaOf({ options }: NodeType): JsonSchema {
  return z.toJSONSchema(options, {
    io: 'input',
    unrepresentable: 'any',
    override({ jsonSchema }) {
      if (!/^(sql|remote|code|text)$/.test(jsonSchema.format ?? '')) return;
      delete jsonSchema.anyOf;
      jsonSchema.type = 'string';
    },
  });
}
