import { setTimeout as sleep } from 'node:timers/promises';
import { z } from 'zod';
import { counted } from '../../config/report.js';
import { durationText } from '../../config/shapes.js';
import { parseDuration } from '../../config/units.js';
import { FILE_SOURCES, filesOptions, newFiles } from '../connectors/file-source.js';
import { readTable, tableOption } from '../connectors/table-source.js';
import { anyFormatOptions, FILE_FORMATS } from '../formats/source-options.js';
import { Frame } from '../frame/frame.js';
import type { Session } from '../session.js';
import { relationOf } from '../transforms/transform.js';
import {
  type Batch,
  type BatchSource,
  deadLetterOption,
  parseStart,
  startOption,
  type StreamOptions,
  streamOptions,
  streamType,
} from './batch-source.js';
import { deadLettersText, writeDeadLetters } from './dead-letters.js';

/** Streams that are a bookmarked source, read again and again. */

const [SHORTEST_PAUSE_MS, LONGEST_SLEEP_MS] = [100, 1000];

/** Looks once in each window, and at once while there is a backlog. */
function polled(
  { context }: Session,
  { windowSize }: StreamOptions,
  look: () => Promise<Batch>,
): BatchSource {
  let dueMs = 0;
  return {
    async next() {
      for (let leftMs; (leftMs = dueMs - performance.now()) > 0;)
        await sleep(Math.min(leftMs, LONGEST_SLEEP_MS), undefined, { signal: context.signal });
      const startMs = performance.now();
      const batch = await look();
      dueMs = batch.isCaughtUp
        ? startMs + Math.max(parseDuration(windowSize), SHORTEST_PAUSE_MS)
        : 0;
      return batch;
    },
  };
}

export const streamFiles = streamType({
  name: 'StreamFiles',
  description:
    'Watches a folder, here or under `s3://`, for new files. It also takes the options of their format',
  options: z.object({
    format: z.enum(FILE_FORMATS),
    ...filesOptions.shape,
    ...streamOptions.shape,
    maxFiles: z.int().min(1).default(1000).describe('The most in one batch'),
    minAge: durationText
      .default('5s')
      .describe('A file waits until it has not changed for this long'),
    deadLetterTable: deadLetterOption,
    ...anyFormatOptions.shape,
  }),
  main: 'paths',
  open(session, node, given, isSample) {
    const { format, windowSize, stopWhenCaughtUp, deadLetterTable, ...own } = given;
    const { runner, context } = session;
    const options = { ...own, label: node.label, stageThreshold: deadLetterTable && 'unlimited' };
    return polled(session, given, async () => {
      const relation = relationOf(
        {
          ...FILE_SOURCES[format],
          name: node.type,
          mayGuess: !deadLetterTable && format === 'csv',
        },
        [],
        options,
      );
      const count = await newFiles(runner, relation, format, own);
      if (count === 0) return { isCaughtUp: true };
      const bad = deadLetterTable
        ? await new Frame(runner, { relation }).errors({ label: node.label }).collect()
        : [];
      const source = [given.paths].flat().join(', ');
      const letters = bad.map(({ problem, record }) => ({
        source,
        problem,
        value: Buffer.from(record),
      }));
      await runner.act(node, () =>
        writeDeadLetters(context, node, deadLetterTable, letters, isSample),
      );
      const summary = counted(count, 'file') + deadLettersText(letters);
      return { rows: { relation }, summary, isCaughtUp: count < given.maxFiles };
    });
  },
});

export const streamTable = streamType({
  name: 'StreamTable',
  description: 'Follows the rows that are appended to a table',
  options: z.object({
    table: tableOption,
    ...streamOptions.shape,
    startingPosition: startOption,
    skipChanges: readTable.options.shape.skipChanges,
  }),
  main: 'table',
  open(session, node, given) {
    const { table, bookmark, skipChanges, startingPosition } = given;
    return polled(session, given, async () => {
      // A later start is a first batch that is passed over.
      const isBefore =
        startingPosition !== 'earliest' && !(await session.context.bookmarks.has(bookmark));
      const timestamp =
        isBefore && typeof parseStart(startingPosition) === 'number' ? startingPosition : undefined;
      const options = { table, bookmark, skipChanges, timestamp, label: node.label };
      const rows = { relation: relationOf({ ...readTable, name: node.type }, [], options) };
      const frame = new Frame(session.runner, rows);
      const count = await (isBefore ? frame.limit(0) : frame).count();
      return count > 0
        ? { rows, summary: counted(count, 'row'), isCaughtUp: true }
        : { isCaughtUp: !isBefore };
    });
  },
});
