import { VARCHAR } from '@duckdb/node-api';
import { sqlFields } from '../../catalog/engine/sql-names.js';
import { parseTableName, tableNameText } from '../../catalog/format/table-name.js';
import { jsonLinesSql } from '../../catalog/sql/result-text.js';
import { KeyedLock } from '../../config/keyed-lock.js';
import { checked } from '../../config/shapes.js';
import { writeConnectionOptions } from '../connectors/connection-target.js';
import { writeFilesOptions, type WriteFilesResult } from '../connectors/file-target.js';
import { writeTable } from '../connectors/table-target.js';
import type { JobContext } from '../job-context.js';
import { type CommonOptions, labelOf } from '../transforms/transform.js';
import { writeOptions, type WriteResult } from '../write-options.js';
import { blaming } from './blame.js';
import { Callbacks } from './callbacks.js';
import { Compiler } from './compile.js';
import { countRows } from './count-rows.js';
import { portWithTexts, stringPaths } from './own-text.js';
import { schemaText } from './print.js';
import { type FieldPath, type Port, type Relation, type Rows, upstreamOf } from './relation.js';
import { collectRows, type Row, toJson } from './rows.js';
import { isText, requireNoChoice, typeName } from './types.js';
import { named } from './values.js';

type Node = Pick<Relation, 'label' | 'type'>;

type Write<T> = (
  rows: Rows,
  compiler: Compiler,
  port: Port,
) => Promise<{ result: T; target: string; rows: number; bytes: number }>;

/** Runs the actions of a job's frames, one at a time, in the order they were asked for. */
export class FrameRunner {
  private compiler: Compiler;
  private readonly turns = new KeyedLock();
  private readonly pending = new Set<Promise<unknown>>();
  /** Relations that do something besides giving rows. They run even if nothing reads them. */
  private readonly effects: Relation[] = [];

  constructor(private readonly context: JobContext) {
    this.compiler = new Compiler(context);
  }

  inTurn<T>(work: () => Promise<T>): Promise<T> {
    const take = () => this.turns.with(['job'], work);
    const done = Callbacks.admit(this.context)?.then(take) ?? take();
    this.pending.add(done);
    // Not handled here: a failure that the script never awaits must still fail the job.
    return done.finally(() => this.pending.delete(done));
  }

  /** An action whose time and failure go by the name of `node`. */
  act<T>(node: Node, work: () => Promise<T>): Promise<T> {
    return this.inTurn(() => blaming(node, this.context.log.timed(node, work)));
  }

  /** Waits for the actions that the script did not. */
  async drain(): Promise<void> {
    while (this.pending.size > 0) await Promise.all(this.pending);
  }

  register(relation: Relation, { hasEffect = false }): Relation {
    if (hasEffect) this.effects.push(relation);
    return relation;
  }

  /** In a turn: runs what has an effect, then `commit`. */
  async committing(commit: () => Promise<void>): Promise<void> {
    for (const relation of this.effects) await this.compiler.outputsOf(relation);
    this.effects.length = 0;
    await commit().finally(() => this.release());
  }

  release(): void {
    this.compiler.forgetTables();
  }

  /** Forgets all that it has built. A frame that is used again is built again. */
  restart(): void {
    this.release();
    this.compiler = new Compiler(this.context);
  }

  errorsOf(port: Port, options: CommonOptions): Relation {
    const build = () => this.compiler.badRecordsSql(port.relation);
    return {
      type: 'ErrorRecords',
      label: labelOf(options),
      inputs: [port],
      build: (stage) => stage.leaf(build()),
    };
  }

  outputNames(relation: Relation): Promise<string[]> {
    return this.looking(relation, async () => [
      ...(await this.compiler.outputsOf(relation)).keys(),
    ]);
  }

  schema(port: Port): Promise<{ name: string; type: string }[]> {
    return this.reading(port, ({ columns }) =>
      columns.map(({ name, type }) => ({ name, type: typeName(type) })),
    );
  }

  schemaText(port: Port): Promise<string> {
    return this.reading(port, ({ columns }) => schemaText(columns));
  }

  collect(port: Port): Promise<Row[]> {
    const { engine, bookmarks } = this.context;
    return this.reading(port, async ({ from, columns }) => {
      const rows = await this.compiler.using(`FROM ${from}`, (sql) =>
        collectRows(engine, sql, columns),
      );
      bookmarks.deliveries.collected(port.relation);
      return rows;
    });
  }

  async lines(port: Port): Promise<string[]> {
    return (await this.collect(port)).map(toJson);
  }

  /** Rows as the native API gives them. */
  json(port: Port): Promise<object[]> {
    return this.reading(port, async ({ from, columns }) => {
      const lines = await this.compiler.using(jsonLinesSql(`FROM ${from}`, columns), (sql) =>
        this.context.engine.rows(sql),
      );
      return lines.map(([line]) => JSON.parse(String(line)) as object);
    });
  }

  writeTable(port: Port, table: string, { label, ...given }: CommonOptions): Promise<WriteResult> {
    const node = { type: 'WriteTable', label: labelOf({ label }) };
    const write: Write<WriteResult> = async (rows, compiler, { relation }) => {
      const [name, options] = [
        parseTableName(table),
        checked(writeOptions, given, 'INVALID_ARGUMENT', 'option'),
      ];
      const { totals } = this.context.writes;
      const before = totals.bytesWritten;
      const stages = compiler.stagesUpTo(relation);
      for (const { bookmarkedTable } of stages)
        if (bookmarkedTable) this.context.writes.useCommitted(bookmarkedTable);
      const result = await compiler.using(`FROM ${rows.from}`, (sql) =>
        writeTable(this.context, name, { ...rows, from: `(${sql})` }, options, stages),
      );
      return {
        result,
        target: tableNameText(name),
        rows: result.rowsAdded,
        bytes: totals.bytesWritten - before,
      };
    };
    return this.inTurn(async () =>
      this.writeInTurn(await this.forTable(port, table), node, table, write),
    );
  }

  /** What goes into a table's string is wanted as text. A table that cannot be loaded fails the write. */
  private async forTable(port: Port, table: string): Promise<Port> {
    if (!port.relation.withTexts) return port;
    const { writes } = this.context;
    const load = async () => sqlFields((await writes.peek(parseTableName(table))).metadata);
    const paths = stringPaths(await load().catch(() => []));
    if (!this.compiler.has(port.relation)) return portWithTexts(port, paths);
    const { columns } = await this.compiler.rowsOf(port).catch(() => ({ columns: [] }));
    const isTyped = ([name = '']: FieldPath) => !isText(named(columns, name)?.type ?? VARCHAR);
    return portWithTexts(port, paths.filter(isTyped));
  }

  writeFiles(
    port: Port,
    path: string,
    { label, ...given }: CommonOptions,
  ): Promise<WriteFilesResult> {
    return this.writing(
      port,
      { type: 'WriteFiles', label: labelOf({ label }) },
      path,
      async (rows, compiler) => {
        const options = checked(writeFilesOptions, given, 'INVALID_ARGUMENT', 'option');
        const result = await compiler.using(`FROM ${rows.from}`, (sql) =>
          this.context.files.write(path, { ...rows, from: `(${sql})` }, options),
        );
        return {
          result,
          target: result.location,
          rows: result.rowsWritten,
          bytes: result.bytesWritten,
        };
      },
    );
  }

  writeConnection(port: Port, connection: string, { label, ...given }: CommonOptions) {
    const node = { type: 'WriteConnection', label: labelOf({ label }) };
    const target = `${connection}:${(given as { table?: string }).table}`;
    return this.writing(port, node, target, async (rows, compiler) => {
      const options = checked(writeConnectionOptions, given, 'INVALID_ARGUMENT', 'option');
      const rowsWritten = await compiler.using(`FROM ${rows.from}`, (sql) =>
        this.context.connections.write({ ...rows, from: `(${sql})`, node, connection, options }),
      );
      return {
        result: { rowsWritten },
        target,
        rows: rowsWritten,
        bytes: 0,
      };
    });
  }

  private looking<T>(relation: Relation, work: () => Promise<T>): Promise<T> {
    return this.inTurn(() =>
      work().catch((error: unknown) => {
        this.context.bookmarks.deliveries.readFailed(relation);
        throw error;
      }),
    );
  }

  private reading<T>(port: Port, use: (rows: Rows) => T | Promise<T>): Promise<T> {
    return this.looking(port.relation, async () => {
      const rows = await this.compiler.rowsOf(port);
      return blaming(
        port.relation,
        this.context.log.timed(port.relation, async () => use(rows)),
      );
    });
  }

  /** Where every row of a file goes straight to the target, its types are proved while it is written. */
  private mayGuess({ relation }: Port): boolean {
    const streams = (each: Relation) =>
      each.inputs.length === 0 ? each.mayGuess : each.keepsRows && each.inputs.length === 1;
    return (
      !this.context.profile &&
      [...upstreamOf(relation)].every((each) => streams(each) && !this.compiler.has(each))
    );
  }

  private writing<T>(port: Port, node: Node, destination: string, write: Write<T>): Promise<T> {
    return this.inTurn(() => this.writeInTurn(port, node, destination, write));
  }

  /** `destination` is the target as the script names it, which is known also if the write fails. */
  private async writeInTurn<T>(
    port: Port,
    node: Node,
    destination: string,
    write: Write<T>,
  ): Promise<T> {
    const { log, signal, bookmarks } = this.context;
    const attempt = async (compiler: Compiler) => {
      const rows = await compiler.rowsOf(port);
      requireNoChoice(rows.columns);
      return { compiler, ...(await log.timed(node, () => write(rows, compiler, port))) };
    };
    // A failed write leaves nothing behind, and the careful attempt gives the true error.
    const guessed =
      this.mayGuess(port) &&
      (await attempt(new Compiler(this.context, true)).catch(() => undefined));
    signal.throwIfAborted();
    const { compiler, result, target, rows, bytes } =
      guessed ||
      (await blaming(node, attempt(this.compiler)).catch((error: unknown) => {
        bookmarks.deliveries.writeFailed(port.relation, destination);
        throw error;
      }));
    bookmarks.deliveries.written(port.relation, destination, rows);
    log.setRows(node, rows);
    log.setBytes(node, bytes);
    for (const source of compiler.stagesUpTo(port.relation).flatMap(({ sources }) => sources))
      log.addLineage({ source, target });
    await countRows(this.context, compiler, port, rows);
    return result;
  }
}
