import { z } from 'zod';
import { parseTime } from '../../catalog/format/time-travel.js';
import { durationText, parsedBy } from '../../config/shapes.js';
import { tableOption } from '../connectors/table-source.js';
import type { Port, Relation } from '../frame/relation.js';
import type { Session } from '../session.js';
import { nameOption } from '../transforms/transform.js';

export const streamOptions = z.object({
  bookmark: nameOption.default('stream').describe('The name under which its position is kept'),
  windowSize: durationText.default('10s').describe('How long records gather for one batch'),
  stopWhenCaughtUp: z
    .boolean()
    .default(false)
    .describe('End when the source has nothing more, as a job on a schedule would'),
});

export type StreamOptions = z.output<typeof streamOptions>;

const isEnd = (text: string) => text === 'earliest' || text === 'latest';

export const startOption = parsedBy((text) => isEnd(text) || parseTime(text))
  .default('earliest')
  .describe('Where the first run begins: `earliest`, `latest` or an ISO 8601 time');

export function parseStart(text: string): 'earliest' | 'latest' | number {
  return isEnd(text) ? text : (parseTime(text) as { timestampMs: number }).timestampMs;
}

export const deadLetterOption = tableOption
  .optional()
  .describe('A table for records that cannot be read. Without it, the first one fails the run');

export type Node = Pick<Relation, 'label' | 'type'>;

export interface Batch {
  /** Unset if there are no rows. */
  readonly rows?: Port;
  /** What came, such as `12 files`. Unset if nothing did. */
  readonly summary?: string;
  readonly isCaughtUp: boolean;
}

export interface BatchSource {
  /** Waits for the next window. Its bookmark moves with the session's next commit. */
  next(): Promise<Batch>;
  close?(): Promise<void>;
}

/** The one definition from which a stream's method, graph node and docs follow. */
export interface StreamType<Shape extends z.ZodObject = z.ZodObject> {
  readonly name: string;
  readonly description: string;
  readonly options: Shape;
  readonly main: string;
  /** A sample's position is forgotten, so it must write nothing. */
  open(session: Session, node: Node, options: z.output<Shape>, isSample: boolean): BatchSource;
}

export const streamType = <Shape extends z.ZodObject>(type: StreamType<Shape>) => type;
