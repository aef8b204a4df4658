import type { EngineOptions } from '../../catalog/engine/engine-options.js';
import type { TableName } from '../../catalog/format/table-name.js';
import type { StorageOptions } from '../../catalog/storage/open-storage.js';
import type { ErrorJson } from '../../config/errors.js';
import type { Report } from '../../config/report.js';
import type { RemoteCatalogSettings } from '../../config/settings.js';
import type { SourceFile } from '../../jobs/formats/source-file.js';
import type { BookmarkMode } from '../../jobs/bookmarks/modes.js';
import type { RunDetails } from '../../jobs/frame/run-log.js';
import type { Runtime } from '../../jobs/definitions.js';
import type { JobWorkflow } from '../../jobs/job.js';
import type { QualityCheck } from '../../jobs/quality/ruleset.js';
import type { LoadOptions } from '../../jobs/load.js';
import type { Part } from '../../optimizers/compaction/parts.js';
import type { OptimizerKind } from '../../optimizers/option-list.js';

/** What the scheduler knew when it fired a run. */
export interface Firing {
  readonly enabledAtMs: number;
  readonly metadataLocation: string;
}

type OnTable<Members> = Members & { table: TableName; catalog?: string };

/** What users' code may reach. A job's are those that it has when its run starts. */
export interface RunRights {
  readonly roles?: readonly string[];
  readonly secrets?: readonly string[];
  readonly connections?: readonly string[];
}

type Script<Members> = Members & {
  rights?: RunRights;
  name: string;
  args: Record<string, string>;
  workingDir?: string;
};

/** What a run is to do. It is stored as JSON. */
export type Task = {
  /** How many workers have died with it. */
  readonly losses?: number;
} & Readonly<
  | OnTable<{ kind: 'compaction-part'; of: string; part: Part }>
  | OnTable<{ kind: OptimizerKind; options: object; dryRun?: boolean; firing?: Firing }>
  | OnTable<{ kind: 'restore-orphans'; dryRun?: boolean }>
  | OnTable<{
      kind: 'load';
      files: readonly SourceFile[];
      options: LoadOptions;
      rights?: RunRights;
    }>
  | OnTable<QualityCheck & { kind: 'quality'; rights: RunRights }>
  | OnTable<{ kind: 'delete'; where: string; branch?: string }>
  | OnTable<{ kind: 'update'; set: Record<string, string>; where: string; branch?: string }>
  | OnTable<{ kind: 'add-files'; locations: readonly string[]; branch?: string }>
  | OnTable<{ kind: 'register'; location: string }>
  | OnTable<{ kind: 'purge'; metadataLocation: string; folderOwner?: string; commits?: number }>
  | OnTable<{ kind: 'convert'; draft: TableName; location: string }>
  | { kind: 'crawler'; name: string; dryRun?: boolean; full?: boolean }
  | { kind: 'connection-test'; name: string }
  | { kind: 'workflow'; name: string; args: Record<string, string>; resumes?: string }
  | {
      kind: 'blueprint';
      rights?: RunRights;
      name: string;
      workflow: string;
      args: Record<string, unknown>;
      workingDir?: string;
      replace?: boolean;
      dryRun?: boolean;
    }
  | Script<{
      kind: 'job';
      bookmarks?: BookmarkMode;
      profile?: boolean;
      streaming?: boolean;
      attempt?: number;
      notBeforeMs?: number;
    }>
  | Script<{ kind: 'preview'; code: string; limit: number }>
>;

export interface SparkSettings {
  readonly home: string;
  readonly master?: string;
  readonly conf: Readonly<Record<string, string>>;
  /** Executors on other machines may have to reach it too. */
  readonly catalogUrl: string;
  readonly hasSts: boolean;
}

/** All that a worker process is told. */
export interface Assignment {
  readonly runId: string;
  readonly task: Task;
  readonly daemonUrl: string;
  readonly token: string;
  readonly env: NodeJS.ProcessEnv;
  readonly python: string;
  readonly spark?: SparkSettings;
  /** How many runs other daemons and workers can have at once. */
  readonly helperSlots: number;
  readonly startedAtMs: number;
  readonly writingSinceMs?: number;
  readonly storage: StorageOptions;
  readonly engine: EngineOptions;
  /** Set where the daemon must clear each file before the run opens it. */
  readonly isFenced?: boolean;
  /** For a run that evaluates a user's expression: the local folders that hold only its table's files. */
  readonly tableFolders?: readonly string[];
  readonly remoteCatalog?: RemoteCatalogSettings;
  readonly jobCode?: string;
  readonly script?: { readonly runtime: Runtime; readonly fileName: string };
  readonly workflow?: Omit<JobWorkflow, 'setProperty'>;
}

export type WorkerOutcome = ({ readonly report: Report } | { readonly error: ErrorJson }) & {
  readonly details?: RunDetails;
};

export type WorkerMessage = WorkerOutcome | { readonly progress: string };

/** On a run's requests to the daemon: its id, and whether a commit completes its work. */
export const RUN_HEADER = 'x-firn-run';
export const LAST_COMMIT_HEADER = 'x-firn-last-commit';
