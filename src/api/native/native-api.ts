import swagger from '@fastify/swagger';
import type { FastifyInstance } from 'fastify';
import { jsonSchemaTransform } from 'fastify-type-provider-zod';
import type { z } from 'zod';
import { checked } from '../../../config/shapes.js';
import { packageVersion } from '../../package-info.js';
import type { Services } from '../../services.js';
import { requireShallow } from '../limits.js';
import { administrationRoutes } from './administration.js';
import { definitionRoutes } from './definitions.js';
import { externalTableRoutes } from './external-tables.js';
import { graphRoutes } from './graphs.js';
import { historyRoutes } from './histories.js';
import { jobStateRoutes } from './job-state.js';
import { jobRoutes } from './jobs.js';
import { optimizerRoutes } from './optimizers.js';
import { overviewRoutes } from './overview.js';
import { pipelineRoutes } from './pipelines.js';
import { runRoutes } from './runs.js';
import { sqlRoutes } from './sql.js';
import { tableRefRoutes } from './table-refs.js';
import { tableWriteRoutes } from './table-writes.js';
import { tableRoutes } from './tables.js';
import { viewRoutes } from './views.js';
import { workerRoutes } from './workers.js';

/** Firn's own API. Its 64-bit values are strings. */
export async function nativeApi(app: FastifyInstance, services: Services): Promise<void> {
  const parse = app.getDefaultJsonParser('error', 'error');
  app.removeAllContentTypeParsers();
  app.addContentTypeParser<string>(
    'application/json',
    { parseAs: 'string' },
    (request, body, done) => {
      try {
        requireShallow(body);
        void parse(request, body, done);
      } catch (error) {
        done(error as Error);
      }
    },
  );
  app.setValidatorCompiler<z.ZodType>(({ schema }) => (input: unknown) => {
    try {
      return { value: checked(schema, input ?? {}, 'INVALID_ARGUMENT', 'argument') };
    } catch (error) {
      return { error: error as Error };
    }
  });
  await app.register(swagger, {
    openapi: { openapi: '3.1.0', info: { title: 'Firn', version: packageVersion() } },
    transform: jsonSchemaTransform,
  });
  app.get('/openapi.json', { schema: { hide: true } }, () => app.swagger());

  const groups = [
    tableRoutes,
    tableRefRoutes,
    tableWriteRoutes,
    historyRoutes,
    viewRoutes,
    sqlRoutes,
    optimizerRoutes,
    jobRoutes,
    jobStateRoutes,
    graphRoutes,
    definitionRoutes,
    pipelineRoutes,
    externalTableRoutes,
    runRoutes,
    overviewRoutes,
    administrationRoutes,
    workerRoutes,
  ];
  for (const addRoutes of groups) addRoutes(app.withTypeProvider(), services);
}
