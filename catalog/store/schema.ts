/** The state database. Times are milliseconds since 1970; structured values are JSON text. */

export interface NamespaceRow {
  /** The levels, joined by the unit separator that the REST protocol uses. */
  key: string;
  parent: string;
  properties: string;
}

/** Tables, views and external tables share one set of names. */
export interface EntryRow {
  /** Outlives a rename, and is never used again after a purge. */
  id: string;
  kind: 'table' | 'view' | 'external';
  namespace: string;
  name: string;
  metadata_location: string;
  /** How often the pointer has been swapped. */
  commits: number;
}

/** The folders that an entry owns, by their storage identity with a closing slash. */
export interface FolderRow {
  entry_id: string;
  folder: string;
  /** 1 for a data path that other tables may have too. */
  shared: number;
}

/** Where a table lists files that lie outside its own folders. */
export interface BorrowedFolderRow extends Omit<FolderRow, 'shared'> {
  /** 1 if they were added by someone with the right to read them. */
  granted: number;
}

/** A metadata file that is in no history: its commit is under way, has failed or was discarded. */
export interface UnlandedCommitRow {
  /** The table's UUID or, without one, its location. */
  table_key: string;
  location: string;
  /** The metadata file that it was built on; null once it cannot land. */
  base: string | null;
}

export interface DroppedTableRow extends Omit<EntryRow, 'kind'> {
  dropped_at_ms: number;
  /** Until then it can be restored. */
  keep_until_ms: number;
  /** 1 if its files are to be deleted after that. */
  purge: number;
}

export interface IdempotencyRow {
  key: string;
  request: string;
  /** The code and problem of a refusal; null after a success. */
  refusal: string | null;
  created_at_ms: number;
}

export interface PolicyRow {
  /** The name of another catalog, or '' for Firn's own. */
  catalog: string;
  level: 'catalog' | 'namespace' | 'table';
  /** '' for a catalog, a namespace's key, or a table's id. */
  subject: string;
  optimizer: string;
  /** 0 switches off what would be inherited. */
  enabled: number;
  trigger: string;
  options: string;
  source: 'api' | 'settings';
  set_at_ms: number;
}

/** What the scheduler remembers of one optimizer on one table. */
export interface ScheduleRow {
  table_id: string;
  optimizer: string;
  /** The row counts only for the policy that was set at this time. */
  policy_set_at_ms: number;
  fired_at_ms: number;
  commits: number;
  /** The table's metadata file when the last run that succeeded was fired. */
  settled_location: string | null;
  revisit_at_ms: number | null;
  /** Scheduled runs that have failed in a row. */
  failures: number;
}

export interface JobRow {
  name: string;
  file_name: string;
  source: string;
  /** The source, compiled and with its imports. */
  code: string;
  working_dir: string | null;
  timeout_ms: number | null;
  settings: string;
  updated_at_ms: number;
}

/** One move of a job's bookmarks. */
export interface BookmarkCommitRow {
  job: string;
  version: number;
  /** Unlike the version, it is never used again after a rewind. */
  head: string;
  run_id: string;
  committed_at_ms: number;
}

export interface BookmarkEntryRow {
  job: string;
  version: number;
  source: string;
  key: string;
  value: string;
}

/** The last run in which a job wrote to `target` from `source`. Each is a table's name or a location. */
export interface LineageRow {
  job: string;
  source: string;
  target: string;
  run_id: string;
  at_ms: number;
}

export interface RunRow {
  id: string;
  kind: string;
  /** The name of its table or job when it began. */
  target: string;
  table_id: string | null;
  task: string;
  trigger: 'manual' | 'schedule' | 'trigger' | 'workflow';
  state: string;
  /** Higher starts first. */
  priority: number;
  timeout_ms: number;
  created_at_ms: number;
  started_at_ms: number | null;
  ended_at_ms: number | null;
  commits: number;
  /** 1 once the commit that completes its work has landed. */
  work_done: number;
  report: string | null;
  error: string | null;
  /** A job's figures by node, rule outcomes and bad records. */
  details: string | null;
  /** The change of bookmarks that its next commit is to make. */
  staged: string | null;
  retried_by: string | null;
  /** The run of the workflow that it is a node of. */
  parent_id: string | null;
  trigger_name: string | null;
  /** For a workflow: its graph, its nodes' states and its properties. */
  flow: string | null;
  /** The daemon or worker that has taken it. */
  node_id: string | null;
  /** Of the token that its process calls the daemon with. */
  token_hash: string | null;
  /** Kept here only where several daemons share the state. */
  progress: string | null;
  started_by: string | null;
}

/** A daemon or a worker that shares the state with others. */
export interface NodeRow {
  id: string;
  role: 'daemon' | 'worker';
  host: string;
  pid: number;
  slots: number;
  /** It grows while the node lives. A counter needs no two clocks to agree. */
  beats: number;
  started_at_ms: number;
}

export interface CredentialRow {
  id: string;
  kind: 'token' | 'client' | 'access-key' | 'session';
  name: string;
  /** A hash. An access key's is encrypted instead, since checking a signature takes the secret. */
  secret: string;
  roles: string;
  /** For a session: what it was issued for, and goes with. */
  parent_id: string | null;
  created_at_ms: number;
  expires_at_ms: number | null;
}

export interface AuditRow {
  id: string;
  at_ms: number;
  principal: string | null;
  action: string;
  detail: string | null;
  status: number;
  address: string;
  request_id: string;
}

/** An event on its way to webhooks. */
export interface NoticeRow {
  id: string;
  event: string;
  body: string;
  /** The places, in the settings, of the webhooks that have it. */
  delivered: string;
  attempts: number;
  due_at_ms: number;
}

/** A connection, crawler, trigger, workflow, role, or anything else that `firn apply` declares but a job. */
export interface DefinitionRow {
  kind: string;
  name: string;
  spec: string;
  /** What the daemon remembers of it, such as the last slot of its schedule. */
  state: string;
  updated_at_ms: number;
}

export interface Schema {
  namespaces: NamespaceRow;
  entries: EntryRow;
  folders: FolderRow;
  borrowed_folders: BorrowedFolderRow;
  unlanded_commits: UnlandedCommitRow;
  /** The changes of entries' names and places that the warehouse has not been told of yet. */
  unrecorded_names: { id: string; entry_id: string };
  dropped_tables: DroppedTableRow;
  idempotency_keys: IdempotencyRow;
  policies: PolicyRow;
  schedules: ScheduleRow;
  jobs: JobRow;
  runs: RunRow;
  bookmark_commits: BookmarkCommitRow;
  bookmark_entries: BookmarkEntryRow;
  lineage: LineageRow;
  definitions: DefinitionRow;
  nodes: NodeRow;
  /** The tables whose other writers wait for a run, where several daemons share the state. */
  holds: { key: string; run_id: string; until_ms: number };
  /** Runs' output, in base64, where several daemons share the state. */
  run_logs: { run_id: string; end_offset: number; bytes: string };
  credentials: CredentialRow;
  audit: AuditRow;
  notices: NoticeRow;
  annotations: { kind: string; subject: string; key: string; value: string };
  /** Which folder or blueprint declared a job or a definition. */
  applied: { kind: string; name: string; owner: string };
  /** By the id of its entry. */
  external_tables: { id: string; definition: string };
  /** The files that a crawler has seen. */
  crawls: { crawler: string; ledger: string };
  /** The locations of external tables that have become Iceberg tables. */
  converted_tables: { location: string; entry_id: string };
}
