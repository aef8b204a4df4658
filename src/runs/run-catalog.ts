import type { TableName } from '../../catalog/format/table-name.js';
import { RestCatalog } from '../../catalog/remote/rest-catalog.js';
import type { Identified } from '../../catalog/service/unlanded-commits.js';
import { folderOf } from '../../catalog/storage/location.js';
import type { OwnershipRecord } from '../../catalog/table/ownership/record.js';
import { packBy } from '../../config/collections.js';
import { FirnError, problemOf } from '../../config/errors.js';
import type { Counter } from '../../jobs/bookmarks/counter-store.js';
import type { Export, RecordedExport } from '../../jobs/bookmarks/export-store.js';
import type { BookmarkChange, BookmarkState } from '../../jobs/bookmarks/store.js';
import type { JobHost } from '../../jobs/job-context.js';
import type { JobWorkflow } from '../../jobs/job.js';
import { callDaemon } from './daemon-link.js';
import { daemonLookups } from './daemon-lookups.js';
import { type Assignment, LAST_COMMIT_HEADER, RUN_HEADER } from './task.js';

const FILES_PER_REQUEST = 500;

/** The daemon's catalog as one run uses it. The daemon refuses its commits once the run has ended. */
export class RunCatalog extends RestCatalog implements JobHost {
  private readonly headers: Record<string, string>;
  readonly findConnection: JobHost['findConnection'];
  readonly findExternal: JobHost['findExternal'];

  constructor(private readonly assignment: Assignment) {
    const { runId, token, daemonUrl, engine } = assignment;
    const headers: Record<string, string> = {
      [RUN_HEADER]: runId,
      authorization: `Bearer ${token}`,
    };
    super({ url: daemonUrl, headers: () => headers });
    this.headers = headers;
    const lookups = daemonLookups((route) => callDaemon(assignment, 'GET', route), engine.tempDir);
    [this.findConnection, this.findExternal] = [lookups.findConnection, lookups.findExternal];
  }

  /** Has the next commit mark the run as done, in the same transaction. */
  markLastCommit(): void {
    this.headers[LAST_COMMIT_HEADER] = 'true';
  }

  async hold(tables: readonly TableName[]): Promise<() => Promise<void>> {
    // Without the hold, a commit may lose its race, and that is all.
    const put = (held: readonly TableName[]) =>
      this.own<void>('PUT', 'hold', { tables: held }).catch(() => undefined);
    await put(tables);
    return () => put([]);
  }

  /** Of the run's own table, in whichever catalog it is. */
  ownershipOf({ tableUuid, location }: Identified): Promise<OwnershipRecord> {
    return this.own('POST', 'ownership', { tableUuid, location });
  }

  /** The run's `Clearance`. A long list goes in parts, to stay below the limit on a request's size. */
  async clearFiles(files: readonly string[]): Promise<string[]> {
    const cleared = new Set<string>();
    for (const part of packBy(files, FILES_PER_REQUEST, () => 1)) {
      const locations = part.filter((file) => !cleared.has(folderOf(file)));
      if (locations.length === 0) continue;
      for (const folder of await this.own<string[]>('POST', 'clearance', { locations }))
        cleared.add(folder);
    }
    return [...cleared];
  }

  loadBookmarks(): Promise<BookmarkState> {
    return this.own('GET', 'bookmarks');
  }

  stageBookmarks(change: BookmarkChange): Promise<void> {
    return this.own('PUT', 'bookmarks', change);
  }

  loadCounters(): Promise<Counter[]> {
    return this.own('GET', 'counters');
  }

  recordExport(files: Export): Promise<void> {
    return this.own('POST', 'exports', files);
  }

  forgetExport(id: string): Promise<void> {
    return this.own('DELETE', `exports/${id}`);
  }

  abandonedExports(): Promise<RecordedExport[]> {
    return this.own('GET', 'exports');
  }

  async commitAlone(): Promise<void> {
    await this.own('POST', 'commit', { last: LAST_COMMIT_HEADER in this.headers }).catch(
      (cause: unknown) => {
        if (cause instanceof FirnError && cause.status < 500) throw cause;
        throw new FirnError('COMMIT_STATE_UNKNOWN', problemOf(cause), { cause });
      },
    );
  }

  requireNoTable(folder: string): Promise<void> {
    return callDaemon(this.assignment, 'POST', '/storage/free', { folder });
  }

  /** The workflow as its job sees it. */
  joined({ properties: given, ...workflow }: NonNullable<Assignment['workflow']>): JobWorkflow {
    const properties = { ...given };
    const setProperty = async (key: string, value: string) => {
      await callDaemon(this.assignment, 'PATCH', `/runs/${workflow.runId}/properties`, {
        [key]: value,
      });
      properties[key] = value;
    };
    return { ...workflow, properties, setProperty };
  }

  /** Calls a route of this run's own. */
  own<Reply>(method: string, route: string, body?: object): Promise<Reply> {
    return callDaemon(this.assignment, method, `/runs/${this.assignment.runId}/${route}`, body);
  }
}
