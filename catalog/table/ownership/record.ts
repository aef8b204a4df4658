/** Another table of the catalog that has files in one of this table's folders. */
export interface Neighbour {
  readonly folder: string;
  readonly metadataLocation: string;
}

/** The metadata files up to a version that were written by a time. */
export interface CommitLimit {
  readonly version: number;
  readonly timeMs: number;
}

/** What only the catalog knows about who owns a table's files. It crosses to a run as JSON. */
export interface OwnershipRecord {
  /** Why this catalog may not be the one that owns the warehouse. */
  readonly doubt?: string;
  /** The identities of the folders that the catalog has given to the table. */
  readonly folders?: readonly string[];
  /** Where the table's metadata went after the state's backup was taken. */
  readonly laterFolder?: string;
  readonly neighbours?: readonly Neighbour[];
  /** The metadata files of commits that are under way, have failed or were discarded. */
  readonly unlanded?: readonly string[];
  /** Within any of these, a commit may have failed without the catalog's knowledge. */
  readonly unrecorded?: readonly CommitLimit[];
  /** Set where clients write metadata files themselves, and name them to the catalog afterwards. */
  readonly hasClientCommits?: boolean;
}
