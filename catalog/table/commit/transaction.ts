import { setTimeout as sleep } from 'node:timers/promises';
import { FirnError, hasCode } from '../../../config/errors.js';
import { applyUpdates } from '../../format/apply-updates.js';
import type { ContentFile } from '../../format/content-file.js';
import { requireUnencrypted } from '../../format/encryption.js';
import { creationUpdates } from '../../format/new-table.js';
import type { TableMetadata } from '../../format/table-metadata.js';
import { type TableName, tableNameText } from '../../format/table-name.js';
import type { TableDefinition, TableUpdate } from '../../format/updates.js';
import { joinLocation } from '../../storage/location.js';
import type { Table, TableChange, Warehouse } from '../catalog.js';
import { metadataFolder } from '../write/file-names.js';
import { discardFiles } from '../write/discard-files.js';
import { requirementsFor } from './requirements-for.js';
import type { Guard, Step } from './step.js';

/** One table's part in a transaction. */
interface Draft {
  readonly name: TableName;
  readonly isNew: boolean;
  readonly steps: Step[];
  /** Checks of the table as loaded, before any step. */
  readonly guards: Guard[];
  base: TableMetadata;
  /** `base` after the first `builtSteps` steps. */
  built: TableMetadata;
  builtSteps: number;
  updates: TableUpdate[];
  attemptFiles: string[];
}

/** Far above Iceberg's 4: an attempt is cheap, and giving up wastes a whole write. */
const DEFAULT_RETRIES = 100;
const ATTEMPTS_BEFORE_HOLD = 2;

/**
 * Changes to one or more tables that commit together or not at all.
 *
 * Invariant: files are deleted only after the catalog has definitely refused them. A lost reply
 * may hide a commit that landed, and then those files are the table.
 */
export class Transaction {
  private readonly drafts = new Map<string, Draft>();
  private readonly ownedFiles: string[] = [];
  private queue: Promise<unknown> = Promise.resolve();
  private ended = false;

  constructor(
    private readonly warehouse: Warehouse,
    private readonly signal?: AbortSignal,
  ) {}

  /**
   * The table as it was when first opened, without this transaction's steps. With `define`, a
   * missing table is created by the commit; its namespace is created at once.
   */
  open(name: TableName, define?: () => TableDefinition | Promise<TableDefinition>): Promise<Table> {
    return this.inTurn(async () => ({ name, metadata: (await this.draftOf(name, define)).base }));
  }

  /** Whether an earlier call has opened it. */
  isOpen(name: TableName): Promise<boolean> {
    return this.inTurn(() => Promise.resolve(this.drafts.has(tableNameText(name))));
  }

  /** Opens a table that the caller has already loaded. */
  adopt({ name, metadata }: Table): void {
    this.drafts.set(tableNameText(name), {
      name,
      isNew: false,
      steps: [],
      guards: [],
      ...unbuilt(metadata),
    });
  }

  /** The table with the steps that were added before this call. */
  preview(name: TableName): Promise<Table> {
    const steps = this.drafts.get(tableNameText(name))?.steps.length ?? 0;
    return this.inTurn(async () => {
      const draft = await this.draftOf(name);
      await this.build(draft, steps);
      return { name, metadata: draft.built };
    });
  }

  /** Adds a step to an opened table. `written` are new files to delete if nothing commits. */
  add(name: TableName, step: Step, written: readonly ContentFile[] = []): void {
    this.opened(name).steps.push(step);
    for (const { path } of written) this.ownedFiles.push(path);
  }

  /** Whether a commit would change anything. */
  get isPending(): boolean {
    return (
      !this.ended && [...this.drafts.values()].some(({ isNew, steps }) => isNew || steps.length > 0)
    );
  }

  /** Returns a function that takes back all that is done to one table from now on. */
  savepoint(name: TableName): () => Promise<void> {
    const key = tableNameText(name);
    const before = this.drafts.get(key);
    const [steps, guards, files] = [
      before?.steps.length,
      before?.guards.length,
      this.ownedFiles.length,
    ];
    return () =>
      this.inTurn(async () => {
        const draft = this.drafts.get(key);
        if (!draft) return;
        draft.steps.length = steps ?? 0;
        draft.guards.length = guards ?? 0;
        // The files of earlier builds stay until the end: a scan that was planned may still read them.
        Object.assign(draft, unbuilt(draft.base), { attemptFiles: draft.attemptFiles });
        const dropped = !before && draft.isNew && this.drafts.delete(key) ? draft.attemptFiles : [];
        await discardFiles(this.warehouse.storage, [...this.ownedFiles.splice(files), ...dropped]);
      });
  }

  /** Adds a check that an opened table must pass, as others have left it, for the commit to land. */
  guard(name: TableName, guard: Guard): void {
    this.opened(name).guards.push(guard);
  }

  /**
   * Rebuilds and retries when another writer wins. With `hold`, other writers wait from the first
   * attempt on, not only once it has lost some. Returns the tables it changed.
   */
  commit({ hold = false } = {}): Promise<Table[]> {
    return this.inTurn(async () => {
      this.ended = true;
      try {
        return await this.commitWithRetry(hold ? 0 : ATTEMPTS_BEFORE_HOLD);
      } catch (error) {
        if (!hasCode(error, 'COMMIT_STATE_UNKNOWN')) await this.discard();
        throw error;
      }
    });
  }

  /** Deletes what was written. After `commit`, whatever its outcome, it does nothing. */
  abort(): Promise<void> {
    return this.inTurn(async () => {
      if (this.ended) return;
      this.ended = true;
      await this.discard();
    });
  }

  private opened(name: TableName): Draft {
    const draft = this.drafts.get(tableNameText(name));
    if (draft && !this.ended) return draft;
    throw new FirnError('INTERNAL', `${tableNameText(name)} is not open in this transaction`);
  }

  private inTurn<T>(work: () => Promise<T>): Promise<T> {
    const done = this.queue.then(work);
    this.queue = done.catch(() => undefined);
    return done;
  }

  private async draftOf(
    name: TableName,
    define?: () => TableDefinition | Promise<TableDefinition>,
  ) {
    const known = this.drafts.get(tableNameText(name));
    if (known) return known;
    const { catalog } = this.warehouse;
    let base: TableMetadata;
    let isNew = false;
    try {
      base = (await catalog.loadTable(name)).metadata;
    } catch (error) {
      if (!define || !hasCode(error, 'TABLE_NOT_FOUND', 'NAMESPACE_NOT_FOUND')) throw error;
      const definition = await define();
      await catalog.ensureNamespace(name.namespace);
      base = await catalog.stageTable(name, definition);
      isNew = true;
    }
    const draft: Draft = { name, isNew, steps: [], guards: [], ...unbuilt(base) };
    this.drafts.set(tableNameText(name), draft);
    return draft;
  }

  private async build(draft: Draft, steps = draft.steps.length): Promise<void> {
    const { storage } = this.warehouse;
    for (const step of draft.steps.slice(draft.builtSteps, steps)) {
      this.signal?.throwIfAborted();
      const table = draft.built;
      const own = (location: string) => void draft.attemptFiles.push(location);
      const writeMetadataFile = async (fileName: string, bytes: Uint8Array) => {
        requireUnencrypted(table);
        const location = joinLocation(metadataFolder(table), fileName);
        own(location);
        await storage.create(location, bytes);
        return location;
      };
      const tableName = tableNameText(draft.name);
      const updates = await step({ tableName, table, storage, writeMetadataFile, own });
      draft.built = applyUpdates(table, updates, { nowMs: Date.now() });
      draft.updates.push(...updates);
      draft.builtSteps++;
    }
  }

  private async commitWithRetry(holdFrom: number): Promise<Table[]> {
    const drafts = [...this.drafts.values()].filter(
      ({ isNew, steps }) => isNew || steps.length > 0,
    );
    const setting = (key: string, fallback: number) =>
      Math.max(0, ...drafts.map(({ base }) => retrySetting(base, key, fallback)));
    const retries = setting('num-retries', DEFAULT_RETRIES);
    const [minWaitMs, maxWaitMs] = [setting('min-wait-ms', 10), setting('max-wait-ms', 1000)];

    const { catalog } = this.warehouse;
    const names = drafts.map(({ name }) => name);
    for (let attempt = 0; ; attempt++) {
      const release = attempt >= holdFrom ? await catalog.hold?.(names) : undefined;
      try {
        return await this.attempt(drafts);
      } catch (error) {
        if (!hasCode(error, 'COMMIT_CONFLICT') || attempt >= retries) throw error;
      } finally {
        // A hold runs out by itself, and a failure here must not pass for the commit's.
        await release?.().catch(() => undefined);
      }
      await sleep(Math.random() * Math.min(maxWaitMs, minWaitMs * 2 ** attempt));
    }
  }

  private async attempt(drafts: readonly Draft[]): Promise<Table[]> {
    for (const draft of drafts) await this.refresh(draft);
    for (const draft of drafts) await this.build(draft);
    const changed = drafts.filter(({ isNew, updates }) => isNew || updates.length > 0);
    this.signal?.throwIfAborted();
    if (changed.length > 0) await this.send(changed);
    return changed.map(({ name, built }) => ({ name, metadata: built }));
  }

  /** Starts over from the table as it is now. */
  private async refresh(draft: Draft): Promise<void> {
    const loaded = await this.warehouse.catalog.loadTable(draft.name).catch((error: unknown) => {
      if (!draft.isNew || !hasCode(error, 'TABLE_NOT_FOUND')) throw error;
    });
    if (!loaded) return;
    if (draft.base.tableUuid && loaded.metadata.tableUuid !== draft.base.tableUuid) {
      const how = draft.isNew ? 'created' : 'dropped and created again';
      const problem = `Another writer has ${how} the table ${tableNameText(draft.name)}`;
      throw new FirnError('CONCURRENT_CHANGE', problem);
    }
    const tableName = tableNameText(draft.name);
    for (const guard of draft.guards) guard({ table: loaded.metadata, tableName });
    await discardFiles(this.warehouse.storage, draft.attemptFiles);
    Object.assign(draft, unbuilt(loaded.metadata));
  }

  /** Throws COMMIT_STATE_UNKNOWN unless the outcome is certain. */
  private async send(drafts: readonly Draft[]): Promise<void> {
    try {
      await this.warehouse.catalog.commit(drafts.map(changeOf));
    } catch (cause) {
      if (cause instanceof FirnError && cause.code !== 'COMMIT_STATE_UNKNOWN') throw cause;
      for (const draft of drafts) if (await this.hasLanded(draft)) return;
      const names = drafts.map(({ name }) => tableNameText(name)).join(', ');
      throw new FirnError('COMMIT_STATE_UNKNOWN', `No reply to the commit on ${names}`, { cause });
    }
  }

  /** Not finding the commit proves nothing: it may still be on its way. */
  private async hasLanded({ name, isNew, base, updates }: Draft): Promise<boolean> {
    const now = await this.warehouse.catalog.loadTable(name).catch(() => undefined);
    if (!now) return false;
    if (isNew) return now.metadata.tableUuid === base.tableUuid;
    return updates.some(
      (update) =>
        update.action === 'add-snapshot' && now.metadata.snapshots.has(update.snapshot.snapshotId),
    );
  }

  private discard(): Promise<void> {
    const attemptFiles = [...this.drafts.values()].flatMap((draft) => draft.attemptFiles);
    return discardFiles(this.warehouse.storage, [...this.ownedFiles, ...attemptFiles]);
  }
}

/** A value that is no number is ignored, or no commit could correct it. */
function retrySetting({ properties }: TableMetadata, key: string, fallback: number): number {
  const text = properties[`commit.retry.${key}`] ?? '';
  return /^\+?\d+$/.test(text.trim()) ? Number(text) : fallback;
}

function unbuilt(base: TableMetadata) {
  return { base, built: base, builtSteps: 0, updates: [], attemptFiles: [] };
}

function changeOf({ name, isNew, base, updates }: Draft): TableChange {
  if (!isNew) return { name, requirements: requirementsFor(base, updates), updates };
  const requirements = [{ type: 'assert-create' }] as const;
  return { name, requirements, updates: [...creationUpdates(base), ...updates] };
}

/** Commits one step to the table that `table` was loaded from, and returns the table after it. */
export async function commitStep(
  warehouse: Warehouse,
  table: Table,
  step: Step,
  options: { written?: readonly ContentFile[]; signal?: AbortSignal; hold?: boolean } = {},
): Promise<TableMetadata> {
  const transaction = new Transaction(warehouse, options.signal);
  transaction.adopt(table);
  transaction.add(table.name, step, options.written);
  const [changed] = await transaction.commit(options);
  return (changed ?? table).metadata;
}
