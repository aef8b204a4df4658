import { z } from 'zod';
import { isPrimitive } from '../../catalog/format/types.js';
import { sumOf } from '../../config/collections.js';
import { FirnError } from '../../config/errors.js';
import { counted } from '../../config/report.js';
import { parsedBy } from '../../config/shapes.js';
import { parseDuration } from '../../config/units.js';
import type { Bookmark } from '../bookmarks/bookmarks.js';
import { POSITION_KEY } from '../bookmarks/position.js';
import { connectionOption } from '../connectors/connection-source.js';
import { Connection } from '../connectors/connections/connection.js';
import { declaredFields } from '../connectors/declared-types.js';
import { KnownColumns } from '../connectors/known-columns.js';
import { typeOption } from '../formats/source-options.js';
import type { Relation } from '../frame/relation.js';
import { named } from '../frame/values.js';
import type { Session } from '../session.js';
import { nameOption } from '../transforms/transform.js';
import {
  type Batch,
  type BatchSource,
  deadLetterOption,
  type Node,
  parseStart,
  startOption,
  streamOptions,
  streamType,
} from './batch-source.js';
import { deadLettersText, writeDeadLetters } from './dead-letters.js';
import { RECORD_FORMATS, TOMBSTONE_COLUMN, TOMBSTONE_MODES } from './record-formats.js';
import { METADATA_COLUMNS, typeRecords } from './type-records.js';
import { type Window, Windows } from './windows.js';

const options = z
  .object({
    connection: connectionOption,
    topic: z
      .union([nameOption, z.array(nameOption).min(1).readonly()])
      .optional()
      .describe('Kafka topics or Kinesis streams'),
    topicPattern: parsedBy((text) => new RegExp(text))
      .optional()
      .describe('A regular expression for the whole names of topics, also future ones'),
    ...streamOptions.shape,
    startingPosition: startOption,
    maxRecords: z
      .int()
      .min(1)
      .default(250_000)
      .describe('A window ends early at this many, or at 64 MB'),
    format: z
      .enum(RECORD_FORMATS)
      .default('json')
      .describe('`text` and `binary` give one column, `value`'),
    columns: z
      .array(nameOption)
      .min(1)
      .readonly()
      .optional()
      .describe("For CSV: the fields' names"),
    delimiter: z.string().min(1).default(',').describe('For CSV'),
    types: z
      .record(z.string(), typeOption)
      .optional()
      .describe('Others are detected in JSON, and are text in CSV'),
    keepTypes: z
      .boolean()
      .default(true)
      .describe('A column keeps the type that it first had, and a record that does not fit is bad'),
    metadata: z
      .boolean()
      .default(false)
      .describe(`Add the columns \`${METADATA_COLUMNS.join('`, `')}\``),
    tombstones: z
      .enum(TOMBSTONE_MODES)
      .optional()
      .describe(
        `For records without a value. \`keep\` gives rows in which \`${TOMBSTONE_COLUMN}\` is true. For JSON and CSV the default is \`bad\` with a dead-letter table, and otherwise \`skip\``,
      ),
    deadLetterTable: deadLetterOption,
    onDataLoss: z
      .enum(['fail', 'continue'])
      .default('fail')
      .describe('When records were deleted before they were read'),
  })
  .refine((given) => !given.topic !== !given.topicPattern, 'give a topic or a topicPattern')
  .refine(
    (given) => (given.format === 'csv') === !!given.columns,
    'CSV, and nothing else, needs columns',
  )
  .refine(
    (given) => given.tombstones !== 'keep' || given.metadata,
    'a tombstone has only its key, so keeping it needs metadata',
  );

type Options = z.output<typeof options>;

class ConnectionStream implements BatchSource {
  private opened?: { connection: Connection; windows: Windows };

  constructor(
    private readonly session: Session,
    private readonly node: Node,
    private readonly given: Options,
    private readonly isSample: boolean,
  ) {}

  async next(): Promise<Batch> {
    const { given, session, node } = this;
    const bookmark = await session.context.bookmarks.claim(
      given.bookmark,
      `the stream of ${given.connection}`,
    );
    const before = bookmark?.get<[string, string][]>(POSITION_KEY) ?? [];
    const { connection, windows } = (this.opened ??= await this.open(new Map(before)));
    const window = await connection.guard(() => windows.next());
    const batch = await session.runner.act(node, () => this.batchOf(window, bookmark));
    if (window.positions.size > 0)
      bookmark?.set(POSITION_KEY, [...new Map([...before, ...window.positions])]);
    return batch;
  }

  async close(): Promise<void> {
    this.opened?.windows.close();
    await this.opened?.connection.close();
  }

  private async open(positions: ReadonlyMap<string, string>) {
    const {
      given,
      node,
      session: { context },
    } = this;
    const connection = await Connection.open(
      context.findConnection,
      given.connection,
      context.signal,
    );
    const polls = connection.thatCan('stream').stream({
      topics: given.topic === undefined ? undefined : [given.topic].flat(),
      topicPattern: given.topicPattern ? new RegExp(`^(?:${given.topicPattern})$`) : undefined,
      start: parseStart(given.startingPosition),
      positions,
      onDataLoss(problem) {
        if (given.onDataLoss === 'continue') return context.log.note(`${node.label}: ${problem}`);
        throw new FirnError(
          'INVALID_INPUT',
          `${problem}. To go on from what is left, set onDataLoss to continue`,
        );
      },
    });
    const limits = { ...given, windowMs: parseDuration(given.windowSize) };
    return {
      connection,
      windows: new Windows(polls[Symbol.asyncIterator](), given, limits),
    };
  }

  /** As text or bytes, a tombstone is by default a row whose value is null. */
  private withoutSkipped(entries: Window['entries']): Window['entries'] {
    const { format, tombstones, deadLetterTable } = this.given;
    const isParsed = format === 'json' || format === 'csv';
    const skips = tombstones ? tombstones === 'skip' : isParsed && !deadLetterTable;
    const kept = skips ? entries.filter(({ record }) => record.value !== null) : entries;
    if (kept.length < entries.length && !tombstones)
      this.session.context.log.note(
        `${this.node.label}: Tombstones were skipped; set tombstones to keep to see which keys were deleted`,
      );
    return kept;
  }

  private async batchOf(window: Window, bookmark?: Bookmark): Promise<Batch> {
    const { isCaughtUp } = window;
    const entries = this.withoutSkipped(window.entries);
    if (entries.length === 0) return { isCaughtUp };
    const {
      given,
      node,
      session: { context },
    } = this;
    const { engine, log } = context;
    const known = new KnownColumns(bookmark);
    const declared = declaredFields({
      ...(given.format === 'binary' && { value: 'binary' }),
      ...(given.tombstones === 'keep' && { [TOMBSTONE_COLUMN]: 'boolean' }),
      ...given.types,
    });
    const hints = known.fields.filter(
      ({ name }) => !(given.metadata && METADATA_COLUMNS.includes(name)),
    );
    const kept = hints.filter(
      ({ name, type }) => given.keepTypes && isPrimitive(type) && !named(declared, name),
    );
    const sql = await typeRecords(engine, entries, {
      fixed: [...declared, ...kept],
      hints,
      metadata: given.metadata,
      inferTypes: given.format === 'json',
      bytes: given.format === 'binary' ? ['value'] : [],
      note: (text) => log.note(`${node.label}: ${text}`),
    });
    const letters = entries.flatMap(({ topic, partition, record, problem }) =>
      problem === undefined
        ? []
        : { ...record, source: topic, partition, offset: String(record.offset), problem },
    );
    await writeDeadLetters(context, node, given.deadLetterTable, letters, this.isSample);
    const [report, bytes] = [
      log.node(node),
      sumOf(entries, ({ record }) => record.value?.length ?? 0),
    ];
    report.badRecords += letters.length;
    const summary = counted(entries.length, 'record') + deadLettersText(letters);
    if (!sql) return { summary, isCaughtUp };

    const marked = `SELECT * REPLACE (${TOMBSTONE_COLUMN} IS TRUE AS ${TOMBSTONE_COLUMN}) FROM (${sql})`;
    const whole = await known.completeSql(engine, given.tombstones === 'keep' ? marked : sql);
    known.remember(await engine.describe(whole));
    const topics = [...new Set(entries.map(({ topic }) => topic))];
    const relation: Relation = {
      ...node,
      inputs: [],
      build(stage) {
        stage.sources.push(...topics.map((topic) => `${given.connection}:${topic}`));
        return stage.leaf(whole, bytes);
      },
    };
    bookmark?.covers(relation);
    log.setBytes(relation, bytes);
    if (!context.profile) log.setRows(relation, entries.length - letters.length);
    return { rows: { relation }, summary, isCaughtUp };
  }
}

export const streamConnection = streamType({
  name: 'StreamConnection',
  description: 'Follows Kafka topics or Kinesis streams',
  options,
  main: 'connection',
  open: (session, node, given, isSample) => new ConnectionStream(session, node, given, isSample),
});
