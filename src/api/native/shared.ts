import type { IncomingMessage, Server, ServerResponse } from 'node:http';
import type { FastifyBaseLogger, FastifyInstance } from 'fastify';
import type { ZodTypeProvider } from 'fastify-type-provider-zod';
import { z } from 'zod';
import { parseNameParts, parseTableName } from '../../../catalog/format/table-name.js';
import { type AsOf, parseTime, parseVersion } from '../../../catalog/format/time-travel.js';
import { FirnError } from '../../../config/errors.js';
import { durationText, parsedBy } from '../../../config/shapes.js';
import { parseDuration } from '../../../config/units.js';
import type { Access } from '../../auth/access.js';
import { moduleMembers } from '../../definitions/kinds.js';

export type App = FastifyInstance<
  Server,
  IncomingMessage,
  ServerResponse,
  FastifyBaseLogger,
  ZodTypeProvider
>;

export const tableName = parsedBy(parseTableName)
  .describe('NAMESPACE.TABLE')
  .transform(parseTableName);
export const tableParams = z.object({ table: tableName });
export const jobParams = z.object({ job: z.string() });
export const nameParams = z.object({ name: z.string() });
export const runParams = z.object({ run: z.string() });
export const { workingDir } = moduleMembers;
export const texts = z.record(z.string(), z.string());
export const terms = z.array(z.string().min(1));
export const flag = z.stringbool().default(false);
export const duration = durationText.transform(parseDuration).optional();

export const asOfMembers = {
  version: z.string().optional().describe('a snapshot id, a tag or a branch'),
  timestamp: z.string().optional().describe('an ISO 8601 time, in UTC unless it has an offset'),
};

export function asOfIn({
  version,
  timestamp,
}: {
  version?: string;
  timestamp?: string;
}): AsOf | undefined {
  if (version !== undefined && timestamp !== undefined) {
    throw new FirnError('INVALID_ARGUMENT', 'Give a version or a timestamp, not both');
  }
  return version !== undefined
    ? parseVersion(version)
    : timestamp === undefined
      ? undefined
      : parseTime(timestamp);
}

export const instant = z.iso
  .datetime({ offset: true })
  .transform((text) => Date.parse(text))
  .optional();

/** The namespace that a listing asks for, if it asks for one. */
export function namespaceIn(access: Access, { namespace }: { namespace?: string }) {
  const levels = namespace ? parseNameParts(namespace) : undefined;
  access.requireWithin('read', levels);
  return levels;
}

export const catalogQuery = z.object({
  catalog: z.string().default('').describe('another catalog from the settings'),
});
