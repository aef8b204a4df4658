import { setMaxListeners } from 'node:events';
import { mkdir, mkdtemp, readdir, rm } from 'node:fs/promises';
import { availableParallelism } from 'node:os';
import { join, resolve } from 'node:path';
import {
  type DuckDBAppender,
  type DuckDBConnection,
  type DuckDBDataChunk,
  DuckDBInstance,
  type DuckDBType,
  type DuckDBValue,
} from '@duckdb/node-api';
import { fromEngineError } from './engine-errors.js';
import { defaultMemoryLimit, type EngineOptions } from './engine-options.js';
import { onPoolThread } from './pool-threads.js';
import { literalPattern, quoteIdentifier, quoteString } from './sql-text.js';

export interface EngineColumn {
  readonly name: string;
  readonly type: DuckDBType;
}

export interface EngineResult {
  readonly columns: readonly EngineColumn[];
  readonly chunks: AsyncIterable<DuckDBDataChunk>;
}

/** DuckDB counts only its own buffers. The rest is for Parquet's, the allocator's slack and Node. */
const COUNTED_SHARE = 0.45;

const WIDE_COLUMNS = 250;
/** What one thread sets aside for a column, over all the steps of a load. */
const BYTES_PER_COLUMN = 256 * 1024;
/** With one thread, less goes uncounted. */
const WIDE_SHARE = 0.75;

const INTERRUPT_EVERY_MS = 20;
const SPILL_FOLDER = 'spill';

/** One in-memory DuckDB database with a scratch folder. Statements may run side by side. */
export class Engine {
  private readonly connections = new Set<DuckDBConnection>();
  private readonly running = new Set<Promise<unknown>>();
  private readonly prepared = new Map<string, Promise<void>>();
  private readonly closing = new AbortController();
  /** Fires when the caller gives up or the engine closes. */
  readonly signal: AbortSignal;
  private lastName = 0;
  private closed?: Promise<void>;

  private constructor(
    private readonly instance: DuckDBInstance,
    private readonly scratchDir: string,
    readonly memoryLimitBytes: number,
    private readonly threads: number,
    signal?: AbortSignal,
  ) {
    this.signal = this.closing.signal;
    setMaxListeners(0, this.signal);
    if (signal?.aborted) this.closing.abort(signal.reason);
    signal?.addEventListener('abort', () => this.closing.abort(signal.reason), {
      signal: this.signal,
    });
    this.signal.addEventListener('abort', () => this.interrupt());
  }

  /** When `signal` fires, running statements stop and throw its reason. */
  static async open(options: EngineOptions, signal?: AbortSignal): Promise<Engine> {
    await mkdir(options.tempDir, { recursive: true });
    const scratchDir = await mkdtemp(resolve(options.tempDir, 'engine-'));
    const { memoryLimitBytes = defaultMemoryLimit() } = options;
    const instance = await DuckDBInstance.create(':memory:', {
      autoinstall_known_extensions: 'false',
      autoload_known_extensions: 'false',
      enable_external_file_cache: 'false',
      temp_directory: join(scratchDir, SPILL_FOLDER),
      memory_limit: `${Math.floor(memoryLimitBytes * COUNTED_SHARE)}B`,
      ...(options.threads && { threads: String(options.threads) }),
    });
    const threads = options.threads ?? availableParallelism();
    const engine = new Engine(instance, scratchDir, memoryLimitBytes, threads, signal);
    try {
      await engine.run(`SET GLOBAL TimeZone = 'UTC'; SET GLOBAL Calendar = 'gregorian';
        SET GLOBAL enable_geoparquet_conversion = false`);
    } catch (error) {
      await engine.close();
      throw error;
    }
    return engine;
  }

  /** Opens an engine for the length of one piece of work. */
  static async with<T>(
    options: EngineOptions,
    signal: AbortSignal | undefined,
    work: (engine: Engine) => Promise<T>,
  ): Promise<T> {
    const engine = await Engine.open(options, signal);
    try {
      return await work(engine);
    } finally {
      await engine.close();
    }
  }

  /** Rows of so many columns may not fit on every thread. The engine then goes on with one. */
  async makeRoomFor(columns: number): Promise<void> {
    const { memoryLimitBytes: limit, threads } = this;
    if (threads * columns * BYTES_PER_COLUMN < limit * COUNTED_SHARE || columns < WIDE_COLUMNS)
      return;
    await this.runOnce(`SET threads = 1; SET memory_limit = '${Math.floor(limit * WIDE_SHARE)}B'`);
  }

  /** A name that is new to this engine and needs no quoting. */
  uniqueName(prefix: string): string {
    return `firn_${prefix}_${++this.lastName}`;
  }

  /** A new path for a file or folder that goes when the engine closes. */
  scratchPath(prefix: string): string {
    return join(this.scratchDir, this.uniqueName(prefix));
  }

  async run(sql: string, values?: Record<string, DuckDBValue>): Promise<void> {
    await this.connected((connection) => connection.run(sql, values));
  }

  /** Runs set-up SQL the first time it is asked for. */
  runOnce(sql: string): Promise<void> {
    const done = this.prepared.get(sql) ?? this.run(sql);
    this.prepared.set(sql, done);
    return done;
  }

  /** For small results: every row comes into JavaScript. */
  rows(sql: string, values?: Record<string, DuckDBValue>): Promise<DuckDBValue[][]> {
    return this.connected(async (connection) => {
      const reader = await connection.runAndReadAll(sql, values);
      return reader.getRows();
    });
  }

  /** The columns of a query, without running it. */
  describe(sql: string): Promise<EngineColumn[]> {
    return this.connected(async (connection) => {
      const statement = await connection.prepare(sql);
      const columns = Array.from({ length: statement.columnCount }, (_, index) => ({
        name: statement.columnName(index),
        type: statement.columnType(index),
      }));
      statement.destroySync();
      return columns;
    });
  }

  /** Runs a query as its chunks are read. */
  async stream(sql: string): Promise<EngineResult> {
    const connection = await this.connect();
    const step = <T>(native: () => Promise<T>) =>
      this.call(native).catch((error: unknown) => {
        this.disconnect(connection);
        throw error;
      });
    const result = await step(() => connection.stream(sql));
    const next = () => step(() => result.fetchChunk());
    const finish = async () => {
      // The binding ends a stream that failed part-way just as it ends a whole one.
      const ended = Number(result.returnType);
      this.disconnect(connection);
      if (ended === 0) await this.run(`SELECT count(COLUMNS(*)) FROM (${sql}\n)`);
      if (ended === 0) throw fromEngineError('The query failed part-way through its result');
    };
    async function* chunks() {
      for (let chunk = await next(); chunk?.rowCount; chunk = await next()) yield chunk;
      await finish();
    }
    const names = result.columnNames();
    const columns = names.map((name, index) => ({ name, type: result.columnType(index) }));
    return { columns, chunks: chunks() };
  }

  /** Fills an existing table from JavaScript. */
  async append(table: string, fill: (appender: DuckDBAppender) => Promise<void>): Promise<void> {
    const connection = await this.connect();
    try {
      const appender = await connection.createAppender(table);
      await fill(appender);
      appender.closeSync();
    } finally {
      this.disconnect(connection);
    }
  }

  dropTable(table: string): Promise<void> {
    return this.run(`DROP TABLE IF EXISTS ${quoteIdentifier(table)}`);
  }

  /** The files that have been made at a `scratchPath`. */
  async scratchFiles(): Promise<string[]> {
    const names = (await readdir(this.scratchDir)).filter((name) => name !== SPILL_FOLDER);
    return names.map((name) => join(this.scratchDir, name));
  }

  /** Drops every table, attached database and scratch file, for work that goes on without end. */
  async clear(): Promise<void> {
    const statements = await this.rows(`
      SELECT 'DROP TABLE ' || table_name FROM duckdb_tables() WHERE database_name = 'memory'
      UNION ALL SELECT 'DETACH ' || database_name FROM duckdb_databases()
        WHERE starts_with(database_name, 'firn_')`);
    if (statements.length > 0) await this.run(statements.flat().join('; '));
    for (const path of await this.scratchFiles()) await rm(path, { recursive: true, force: true });
  }

  /**
   * From now on SQL reaches only these files and cannot change a setting. The files stay
   * writable, so the caller must also check that a statement only reads.
   */
  confine(paths: readonly string[]): Promise<void> {
    const allowed = new Set(paths.flatMap((path) => [path, literalPattern(path)]));
    return this.run(`SET allowed_paths = [${[...allowed].map(quoteString).join(', ')}];
      SET enable_external_access = false; SET lock_configuration = true`);
  }

  /** From now on SQL reaches only files in these folders. It is for expressions, which set nothing. */
  confineToFolders(folders: readonly string[]): Promise<void> {
    const allowed = new Set(folders.flatMap((folder) => [folder, literalPattern(folder)]));
    return this.run(`SET allowed_directories = [${[...allowed].map(quoteString).join(', ')}];
      SET enable_external_access = false`);
  }

  close(): Promise<void> {
    return (this.closed ??= this.shutDown());
  }

  private async shutDown(): Promise<void> {
    this.closing.abort();
    await Promise.allSettled(this.running);
    for (const connection of this.connections) this.disconnect(connection);
    this.instance.closeSync();
    await rm(this.scratchDir, { recursive: true, force: true });
  }

  /** An interrupt that arrives just before its statement starts is lost, so it is repeated. */
  private interrupt(): void {
    if (this.running.size === 0) return;
    for (const connection of this.connections) connection.interrupt();
    setTimeout(() => this.interrupt(), INTERRUPT_EVERY_MS);
  }

  private async connect(): Promise<DuckDBConnection> {
    const connection = await this.call(() => this.instance.connect());
    this.connections.add(connection);
    return connection;
  }

  private disconnect(connection: DuckDBConnection): void {
    if (this.connections.delete(connection)) connection.closeSync();
  }

  private async connected<T>(use: (connection: DuckDBConnection) => Promise<T>): Promise<T> {
    const connection = await this.connect();
    try {
      return await this.call(() => use(connection));
    } finally {
      this.disconnect(connection);
    }
  }

  private async call<T>(native: () => Promise<T>): Promise<T> {
    const done = onPoolThread(native, this.signal);
    this.running.add(done);
    try {
      const value = await done;
      this.signal.throwIfAborted();
      return value;
    } catch (error) {
      this.signal.throwIfAborted();
      throw fromEngineError(error);
    } finally {
      this.running.delete(done);
    }
  }
}
