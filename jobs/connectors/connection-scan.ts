import { isDeepStrictEqual } from 'node:util';
import { ALWAYS, type Predicate } from '../../catalog/format/predicate.js';
import type { Field } from '../../catalog/format/types.js';
import { FirnError, hasCode } from '../../config/errors.js';
import { KeyedLock } from '../../config/keyed-lock.js';
import { blaming } from '../frame/blame.js';
import type { Leaf, Opened } from '../frame/fragments.js';
import type { Rows } from '../frame/relation.js';
import type { Stage } from '../frame/stage.js';
import type { Connection } from './connections/connection.js';
import type { ReadResult, Selection } from './connections/connector.js';

/** A source that is used in this many ways is better read whole. */
const MAX_SELECTIONS = 3;

const REMEDY = 'set pushDown to false to read all rows at once';

type Fetch = (parts: ReadResult['parts']) => Promise<{ rows: Rows; count: number; bytes: number }>;

const covers = (had: Selection, wanted: Selection) =>
  wanted.fields.every((field) => had.fields.includes(field)) &&
  (had.filter === ALWAYS || isDeepStrictEqual(had.filter, wanted.filter));

/**
 * Fetches the rows and columns that each action of a job uses. All come from one snapshot, so a frame
 * means the same rows at every use. Once everything has been fetched, the connection is closed.
 */
export class ConnectionScan implements Leaf {
  readonly choosesColumns = true;
  bytes = Infinity;
  private whole?: Opened;
  private readonly fetched: (Selection & Opened)[] = [];
  private readonly lock = new KeyedLock();

  constructor(
    private readonly stage: Stage,
    private readonly connection: Connection,
    private readonly select: NonNullable<ReadResult['select']>,
    private readonly all: readonly Field[],
    private readonly fetch: Fetch,
  ) {}

  get fields(): readonly Field[] | undefined {
    return this.whole ? undefined : this.all;
  }

  open(filter: Predicate, fields = this.all): Promise<Opened> {
    const wanted = { filter, fields };
    return this.lock.with(
      ['scan'],
      async () =>
        this.whole ??
        this.fetched.find((had) => covers(had, wanted)) ??
        blaming(this.stage.relation, this.read(wanted)),
    );
  }

  private async read(wanted: Selection): Promise<Opened> {
    const { stage, connection } = this;
    const { heldReads, log, profile } = stage.context;
    if (!heldReads.has(connection))
      throw new FirnError(
        'CONNECTION_FAILED',
        `Cannot read more of ${connection.name}: its snapshot has ended; ${REMEDY}`,
      );
    const { parts, isWhole } = this.select(
      this.fetched.length < MAX_SELECTIONS ? wanted : undefined,
    );
    const { rows, count, bytes } = await connection
      .guard(() => this.fetch(parts))
      .catch(async (error: unknown) => {
        await heldReads.release(connection);
        if (!hasCode(error, 'CONNECTION_FAILED')) throw error;
        throw new FirnError(
          error.code,
          `${error.problem}. If the server ends idle transactions, ${REMEDY}`,
        );
      });
    const opened = { sql: await stage.using(`FROM ${rows.from}`, (sql) => Promise.resolve(sql)) };
    log.setBytes(stage.relation, bytes);
    if (!profile) log.setRows(stage.relation, count, { mayBeSome: !isWhole });
    this.fetched.push({ ...wanted, ...opened });
    if (isWhole) {
      this.whole = opened;
      this.bytes = bytes;
      await heldReads.release(connection);
    }
    return opened;
  }
}
