import type { TableName } from '../catalog/format/table-name.js';
import { FirnError, hasCode } from '../config/errors.js';
import { counted, type Report } from '../config/report.js';
import { formatSize } from '../config/units.js';
import { Bookmarks } from './bookmarks/bookmarks.js';
import type { BookmarkMode } from './bookmarks/modes.js';
import { ConnectionTargets } from './connectors/connection-target.js';
import { HeldReads } from './connectors/connections/held-reads.js';
import { FileTargets } from './connectors/file-target.js';
import { releaseCopies } from './connectors/find-files.js';
import { Purges } from './connectors/purge.js';
import { externalSource } from './crawlers/external-scan.js';
import { RunLog } from './frame/run-log.js';
import { FrameRunner } from './frame/runner.js';
import { VerifiedReads } from './frame/verified-reads.js';
import type { JobContext, JobHost } from './job-context.js';
import { reportOfWrites, TableWrites, type WriteContext } from './table-writes.js';

export interface SessionOptions {
  readonly bookmarks?: BookmarkMode;
  readonly profile?: boolean;
  /** With it, nothing is ever committed. */
  readonly dryRun?: boolean;
}

/** All that one run of a job has written and not yet committed. */
export class Session {
  readonly context: JobContext;
  readonly runner: FrameRunner;
  readonly purges: Purges;

  constructor(
    base: WriteContext,
    private readonly host: JobHost,
    private readonly options: SessionOptions = {},
  ) {
    const [writes, { findConnection }] = [new TableWrites(base), host];
    const findExternal = async (name: TableName) => {
      const table = await host.findExternal(name);
      return table && externalSource(table, findConnection);
    };
    this.context = {
      ...base,
      writes,
      tables: { ...writes.tables, findExternal },
      findConnection,
      connections: new ConnectionTargets(base, findConnection),
      heldReads: new HeldReads(),
      files: new FileTargets(base, host, options.dryRun === true),
      bookmarks: new Bookmarks(host, options.bookmarks ?? 'enable'),
      log: new RunLog(),
      reads: new VerifiedReads(),
      startedAtMs: Date.now(),
      profile: options.profile === true,
    };
    this.runner = new FrameRunner(this.context);
    this.purges = new Purges(this.context);
  }

  get hasUncommitted(): boolean {
    const { writes, files, connections } = this.context;
    return [writes, files, connections, this.purges].some(({ isPending }) => isPending);
  }

  /** Before the job's function runs: settles the files that killed runs of it have left. */
  async recover(): Promise<void> {
    const { files, log } = this.context;
    if (!this.options.dryRun) await files.exports.recover((text) => log.note(text));
  }

  commit({ last = false } = {}): Promise<void> {
    if (!this.context.bookmarks.isStreaming) return this.commitNow(last);
    // Half a batch would commit with the position after the whole of it.
    const problem = last
      ? 'The job returned while its stream was running; await forEachBatch'
      : 'A batch commits when its function returns, so job.commit() has no place in it';
    return Promise.reject(new FirnError('INVALID_ARGUMENT', problem));
  }

  /** If `work` fails, the batch that it was at is dropped, even if the script goes on. */
  async streaming<T>(bookmark: string, work: () => Promise<T>): Promise<T> {
    const { bookmarks } = this.context;
    if (bookmarks.isStreaming)
      throw new FirnError('INVALID_ARGUMENT', 'A job follows one stream at a time');
    bookmarks.stream = bookmark;
    try {
      return await work();
    } catch (error) {
      await this.abort();
      throw error;
    } finally {
      bookmarks.stream = undefined;
    }
  }

  /** Commits, and frees all that the batch took, since a stream goes on without end. */
  async commitBatch(): Promise<void> {
    if (this.options.dryRun)
      throw new FirnError('INVALID_ARGUMENT', 'To preview a stream, return its sample()');
    const { engine, storage, log } = this.context;
    await this.runner.drain();
    await this.commitNow(false);
    await this.runner.inTurn(async () => {
      this.runner.restart();
      releaseCopies(storage);
      log.trim();
      await engine.clear();
    });
  }

  /** Tables and bookmarks commit in one transaction. Rows are sent before it, and files appear and go after it. */
  private commitNow(last: boolean): Promise<void> {
    const { writes, files, connections, bookmarks, log, beforeLastCommit } = this.context;
    const commit = async () => {
      let hasBatch;
      try {
        this.context.reads.requireNoMisread();
        if (last || bookmarks.isStreaming) await this.context.heldReads.releaseAll();
        await connections.begin(bookmarks);
        hasBatch = connections.batches.isPending;
        const changesMore =
          (await bookmarks.stage((text) => log.note(text), files.exportId)) ||
          [files, connections, this.purges].some(({ isPending }) => isPending);
        // A run counts as done from its last commit on, which it is not while it has files to show or delete.
        if (last && !hasBatch && !files.isPending && !this.purges.isPending) beforeLastCommit?.();
        await files.storeHidden();
        await connections.send();
        if (!(await writes.commit()) && changesMore) await this.host.commitAlone();
      } catch (error) {
        await this.discard(hasCode(error, 'COMMIT_STATE_UNKNOWN'));
        throw error;
      }
      bookmarks.settle({ committed: true });
      files.markCommitted();
      await connections.batches.commit();
      await files.exports.finish();
      await this.purges.afterCommit();
      // One more commit records that the batch has been written, and completes the run.
      if (last && hasBatch) await commit();
    };
    return this.options.dryRun
      ? Promise.resolve()
      : this.runner.inTurn(() => this.runner.committing(commit));
  }

  /** Deletes what has been written and not committed. */
  abort(): Promise<void> {
    return this.runner.inTurn(() =>
      this.context.heldReads
        .releaseAll()
        .then(() => this.discard())
        .finally(() => this.runner.release()),
    );
  }

  report(): Report {
    const {
      writes,
      files,
      log,
      connections: { rowsSent },
    } = this.context;
    const { summary, metrics } = reportOfWrites(writes);
    const { rowsWritten, filesWritten, bytesWritten } = files.totals;
    const { filesPurged } = this.purges;
    const badRecords = log.details().nodes.reduce((sum, node) => sum + node.badRecords, 0);
    const parts = [
      ...(filesWritten + rowsSent === 0 ||
      writes.totals.filesWritten + writes.totals.rowsRemoved > 0
        ? [summary]
        : []),
      ...(filesWritten > 0
        ? [
            `Exported ${counted(rowsWritten, 'row')} (${counted(filesWritten, 'file')}, ${formatSize(bytesWritten)})`,
          ]
        : []),
      ...(rowsSent > 0 ? [`Sent ${counted(rowsSent, 'row')}`] : []),
      ...(filesPurged > 0 ? [`Purged ${counted(filesPurged, 'file')}`] : []),
    ];
    const more = {
      rowsExported: rowsWritten,
      filesExported: filesWritten,
      rowsSent,
      filesPurged,
      badRecords,
    };
    return { summary: parts.join('. '), notes: [...log.notes], metrics: { ...metrics, ...more } };
  }

  private async discard(mayHaveCommitted = false): Promise<void> {
    const { writes, files, bookmarks } = this.context;
    bookmarks.settle({ committed: false });
    this.purges.abort();
    await Promise.all([
      this.context.connections.abort({ mayHaveCommitted }),
      writes.abort(),
      files.abort({ mayHaveCommitted }),
    ]);
  }
}
