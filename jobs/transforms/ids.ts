import { z } from 'zod';
import type { Rows } from '../frame/relation.js';
import type { Stage } from '../frame/stage.js';

/** The options of a transform that makes ids. `byDefault` says when they continue unasked. */
export const idOptions = (byDefault: string) => ({
  start: z.int().default(1).describe('The lowest id'),
  continueIds: z
    .boolean()
    .optional()
    .describe(
      `Whether ids go on from the last that the job has committed. The default is ${byDefault}`,
    ),
});

export const IF_INCREMENTAL = 'true for the rows of a bookmark or a stream';

interface Numbering {
  /** Steps that name the same counter share no id. It must outlast an edit of the job. */
  readonly counter: string;
  /** Tells apart the numberings of one step. */
  readonly output?: string;
  readonly start: number;
  readonly continueIds?: boolean;
}

/** Stores rows with their places, so that every use agrees on them. `id` is SQL for a row's id. */
export async function storeWithIds(
  stage: Stage,
  sql: string,
  { counter, output = '', start, continueIds }: Numbering,
): Promise<{ stored: Rows; id: string }> {
  const { relation, context } = stage;
  const place = stage.name('place');
  const { count, ...stored } = await stage.store(
    `SELECT *, row_number() OVER () - 1 AS ${place} FROM (${sql})`,
  );
  const wanted = { start: BigInt(start), count };
  const first =
    (continueIds ?? context.bookmarks.isIncremental(relation))
      ? await context.bookmarks.counters.take(counter, { relation, output }, wanted)
      : wanted.start;
  return { stored, id: `(${place} + (${first}))` };
}
