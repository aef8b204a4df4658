import { resolve } from 'node:path';
import { z } from 'zod';
import { bundleJob, scriptOf } from '../../../jobs/bundle.js';
import { findJob, settingsOf } from '../../../jobs/definitions.js';
import type { JsonSchema, NodeType } from '../../../jobs/graph/node-types.js';
import { requireMayChange } from '../../definitions/jobs.js';
import type { Services } from '../../services.js';
import { type App, duration, texts, workingDir } from './shared.js';

function nodeTypeToJson(type: NodeType, options: JsonSchema) {
  const {
    name,
    description,
    role,
    method,
    inputs: [minInputs, most],
    outputs = null,
  } = type;
  return {
    name,
    description,
    role,
    method,
    minInputs,
    maxInputs: Number.isFinite(most) ? most : null,
    outputs,
    options,
  };
}

export type NodeTypeJson = ReturnType<typeof nodeTypeToJson>;

const fileShape = z.strictObject({
  source: z.string(),
  fileName: z.string().default('graph.yaml'),
});

const previewShape = fileShape.extend({
  code: z.string().optional().describe('the source, compiled for this node'),
  node: z
    .string()
    .optional()
    .describe('in a graph: an id, or `id.frame`. A script returns its frame'),
  limit: z.int().min(0).max(10_000).default(20),
  job: z.string().optional().describe('a job whose arguments, secrets and connections to use'),
  args: texts.default({}),
  connections: z.array(z.string()).default([]).describe("those that it may use, beside its job's"),
  workingDir,
  timeout: duration,
});

/** For graphs that are being written, and need not be stored. */
export function graphRoutes(app: App, { db, runs }: Services): void {
  app.get(
    '/node-types',
    { schema: { summary: 'List the types of node, with a JSON Schema for the options of each' } },
    async () => {
      const { jsonSchemaOf, NODE_TYPES } = await import('../../../jobs/graph/node-types.js');
      return [...NODE_TYPES.values()].map((type) => nodeTypeToJson(type, jsonSchemaOf(type)));
    },
  );

  app.post(
    '/graphs/check',
    {
      schema: { summary: "List a graph's problems, each with its node and line", body: fileShape },
    },
    async ({ body }) => {
      const { checkGraph } = await import('../../../jobs/graph/graph.js');
      return { problems: checkGraph(body.source).problems };
    },
  );

  app.post(
    '/graphs/script',
    { schema: { summary: 'Convert a graph to a script', body: fileShape } },
    async ({ body }) => ({
      script: await scriptOf(body.source, body.fileName),
    }),
  );

  app.post(
    '/previews',
    {
      schema: {
        summary: "Start a run that commits nothing, and keeps a node's schema and first rows",
        body: previewShape,
      },
    },
    async ({ body, access }) => {
      const { fileName, source, node, limit, job, timeout } = body;
      const code =
        body.code ??
        (await bundleJob(resolve(body.workingDir ?? '', fileName), source, node ?? ''));
      const stored = job === undefined ? undefined : await findJob(db, job);
      requireMayChange(access, stored);
      const { defaultArgs, fixedArgs, secrets, connections } = settingsOf(stored);
      const rights = {
        roles: access.principal.roles,
        secrets,
        connections: [...connections, ...body.connections],
      };
      const args = { ...defaultArgs, ...body.args, ...fixedArgs };
      return runs.submit({
        task: {
          kind: 'preview',
          name: job ?? fileName,
          code,
          limit,
          args,
          workingDir: body.workingDir,
          rights,
        },
        startedBy: access.name,
        timeoutMs: timeout,
      });
    },
  );
}
