import type { DuckDBValue } from '@duckdb/node-api';
import { fillTable } from '../../catalog/engine/create-table.js';
import { raiseSql } from '../../catalog/engine/engine-errors.js';
import type { Engine, EngineColumn } from '../../catalog/engine/engine.js';
import { quoteString } from '../../catalog/engine/sql-text.js';
import type { TableName } from '../../catalog/format/table-name.js';
import type { Verify } from '../../catalog/storage/watch-files.js';
import { FirnError } from '../../config/errors.js';
import { counted } from '../../config/report.js';
import type { JobContext } from '../job-context.js';
import {
  type BadRecord,
  badRecordsError,
  type Check,
  exceeded,
  SHOWN_RECORDS,
  tolerates,
} from './bad-records.js';
import type { Compiler } from './compile.js';
import type { Leaf, Opened } from './fragments.js';
import type { Relation, Rows } from './relation.js';
import { columnsOf, named, packSql } from './values.js';

type Rejected = Omit<BadRecord, 'node'>;

function requireDistinctNames(columns: readonly EngineColumn[]): void {
  const seen = new Set<string>();
  const twice = columns.find(({ name }) => seen.size === seen.add(name.toLowerCase()).size);
  if (twice)
    throw new FirnError('INVALID_ARGUMENT', `Two columns would be named ${twice.name}; rename one`);
}

/** What one relation builds its rows with. */
export class Stage {
  readonly engine: Engine;
  /** The tables and files that it reads, for lineage. */
  readonly sources: string[] = [];
  /** Tables of the engine with the bad records that it has set aside. */
  readonly badTables: string[] = [];
  badCount = 0;
  /** Those of its last rows. */
  columns: readonly EngineColumn[] = [];
  /** Whether it has left out any row. */
  hasDropped = false;
  /** Whether its rows change with the job's next commit. */
  readsTables = false;
  /** A table whose rows it keeps as they were, whatever commits. */
  bookmarkedTable?: TableName;

  constructor(
    private readonly compiler: Compiler,
    readonly context: JobContext,
    readonly relation: Relation,
  ) {
    this.engine = context.engine;
  }

  get isGuessing(): boolean {
    return this.compiler.isGuessing;
  }

  /** Whether a source that is built has such a column. */
  hasColumn(source: Relation, name: string): boolean {
    const [stage] = this.compiler.stagesUpTo(source);
    return named(stage?.columns ?? [], name) !== undefined;
  }

  /** A name for a column of its own, which needs no quoting. */
  name(prefix: string): string {
    return this.engine.uniqueName(prefix);
  }

  note(text: string): void {
    this.context.log.note(`${this.relation.label}: ${text}`);
  }

  /** Names a query, without running it. */
  async define(sql: string): Promise<Rows> {
    const columns = await this.engine.describe(this.compiler.fragments.withStandIns(sql));
    return this.add(columns, sql);
  }

  add(columns: readonly EngineColumn[], content: string | Leaf): Rows {
    requireDistinctNames(columns);
    this.columns = columns;
    return {
      columns,
      from: this.compiler.fragments.add({ owner: this.relation, columns, content }),
    };
  }

  /** For SQL that the engine can run as it is. */
  async leaf(
    sql: string,
    bytes = 0,
    verify?: Verify,
    findFault?: Leaf['findFault'],
  ): Promise<Rows> {
    const open = () => ({ sql, verify });
    return this.add(await this.engine.describe(sql), { bytes, findFault, open });
  }

  /** Gives `use` a query as the engine can run it. */
  using<T>(sql: string, use: (sql: string) => Promise<T>): Promise<T> {
    if (this.isGuessing)
      throw new FirnError('INTERNAL', 'Rows of guessed types can only be written');
    return this.compiler.using(sql, use);
  }

  /** The same, good until the job's next commit. */
  open(sql: string): Promise<Opened> {
    this.readsTables = true;
    return this.compiler.keepOpen(sql);
  }

  untilCommit(release: () => void): void {
    this.compiler.untilCommit(release);
  }

  /** What reading all of a query's sources takes. */
  bytesOf(sql: string): number {
    return this.compiler.bytesOf(sql);
  }

  /** Runs a query now, for a small result. */
  query(sql: string): Promise<DuckDBValue[][]> {
    return this.using(sql, (opened) => this.engine.rows(opened));
  }

  /** Runs a query now and keeps its rows, on disk if need be. They are the same at every use. */
  async store(sql: string): Promise<Rows & { count: number }> {
    const table = this.name('stored');
    const [[count] = []] = await this.using(sql, (opened) =>
      this.engine.rows(`CREATE TABLE ${table} AS ${opened}`),
    );
    return { ...(await this.leaf(`FROM ${table}`, this.bytesOf(sql))), count: Number(count) };
  }

  /**
   * The rows that pass every check. With `keep`, the others stay too: they have lost a value, and
   * are only counted. `shown` are the columns that a bad record is reported with.
   */
  async checked(
    rows: Rows,
    checks: readonly Check[],
    { keep = false, shown = rows } = {},
  ): Promise<Rows> {
    if (checks.length === 0) return rows;
    const fails = `coalesce(${checks.map((check) => `(${check.fails})`).join(' OR ')}, false)`;
    const problem = `CASE ${checks.map((check) => `WHEN ${check.fails} THEN ${check.problem}`).join(' ')} END`;
    const bad = `SELECT ${problem} AS problem, to_json(${packSql(columnsOf(shown))})::VARCHAR AS record
      FROM ${rows.from} WHERE ${fails}`;
    if (!keep && !tolerates(this.relation)) {
      const id = this.compiler.onBadRecord(async () => {
        const found = await this.query(`${bad} LIMIT ${SHOWN_RECORDS}`);
        return badRecordsError('It has bad records, such as', found.map(toRejected));
      }, this.relation);
      const stop = raiseSql('BAD_RECORDS', quoteString(id));
      return this.add(
        rows.columns,
        `SELECT * FROM ${rows.from} WHERE CASE WHEN ${fails} THEN ${stop} ELSE true END`,
      );
    }
    const table = this.name('bad');
    await this.using(bad, (opened) => this.engine.run(`CREATE TABLE ${table} AS ${opened}`));
    const count = await this.setAside(table, keep);
    return keep || count === 0
      ? rows
      : this.add(rows.columns, `SELECT * FROM ${rows.from} WHERE NOT ${fails}`);
  }

  /** Sets aside records that were found bad outside the engine. */
  async reject(records: readonly Rejected[]): Promise<void> {
    if (records.length === 0) return;
    if (this.isGuessing)
      throw new FirnError('INTERNAL', 'Bad records are counted without guessing');
    if (!tolerates(this.relation))
      throw badRecordsError('It has a bad record', records.slice(0, 1));
    const table = this.name('bad');
    await fillTable(
      this.engine,
      table,
      'problem VARCHAR, record VARCHAR',
      records.map(({ problem, record }) => [problem, record]),
    );
    await this.setAside(table, false);
  }

  private async setAside(table: string, kept: boolean): Promise<number> {
    const { relation, context, engine } = this;
    const [[found] = []] = await engine.rows(`SELECT count(*) FROM ${table}`);
    const count = Number(found);
    if (count === 0) return 0;
    const examples = (
      await engine.rows(`SELECT problem, record FROM ${table} LIMIT ${SHOWN_RECORDS}`)
    ).map(toRejected);
    this.badTables.push(table);
    this.badCount += count;
    this.hasDropped ||= !kept;
    const report = context.log.node(relation);
    if (report.badRecords === 0)
      context.log.badRecords.push(...examples.map((each) => ({ node: relation.label, ...each })));
    if (!this.compiler.repeats(relation)) report.badRecords += count;
    const over = exceeded(relation, this.badCount, this.compiler.badCountUpTo(relation));
    if (over) throw badRecordsError(`${over}. Among them`, examples);
    this.note(
      `${counted(count, 'record')} ${kept ? 'lost a value' : 'set aside'}, such as: ${examples[0]?.problem}`,
    );
    return count;
  }
}

const toRejected = ([problem, record]: DuckDBValue[]): Rejected => ({
  problem: String(problem),
  record: String(record),
});
