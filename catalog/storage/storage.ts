export interface FileInfo {
  readonly location: string;
  readonly sizeBytes: number;
  /** 0 when the store does not know. */
  readonly modifiedMs: number;
}

export interface DeleteFailure {
  readonly location: string;
  readonly problem: string;
}

export interface Move {
  readonly from: string;
  readonly to: string;
}

/** Local copies of stored files. They stay in place until `release`. */
export interface LocalFiles {
  /** In the order they were asked for. */
  readonly paths: readonly string[];
  release(): void;
}

/**
 * Files by location. A location is opaque text: it is never percent-decoded. A location outside
 * the allowed roots is never touched: all methods but `identifyMany` throw LOCATION_NOT_ALLOWED.
 */
export interface Storage {
  /** Throws FILE_NOT_FOUND. */
  read(location: string): Promise<Buffer>;

  /** Throws FILE_NOT_FOUND, or CORRUPT_FILE if the file ends before the range does. */
  readRange(location: string, offset: number, length: number): Promise<Buffer>;

  /** Undefined if there is no such file; a folder is not a file. */
  stat(location: string): Promise<FileInfo | undefined>;

  /** Writes a new file, durable on return. Of callers racing for a name, all but one get FILE_EXISTS. */
  create(location: string, bytes: Uint8Array): Promise<void>;

  /** For other engines that need it. An object store has no folders, and does nothing. */
  makeFolder(location: string): Promise<void>;

  /** Moves a finished local file to a new, unique location, durable on return. */
  moveIn(localPath: string, location: string): Promise<void>;

  /**
   * Gives the engine something it can open. Throws FILE_NOT_FOUND. A table's files never change, so
   * an earlier copy serves; for other files, `mayChange` has the store asked first.
   */
  localize(locations: readonly string[], options?: { mayChange?: boolean }): Promise<LocalFiles>;

  /**
   * Every file at any depth under a folder, or those that `wanted` picks by their identity.
   * Symbolic links below the folder are neither followed nor listed.
   */
  list(folder: string, wanted?: (location: string) => boolean): AsyncIterable<FileInfo>;

  /** Moves files within one store. It never replaces a file; a failure names the move's source. */
  move(moves: readonly Move[]): Promise<DeleteFailure[]>;

  /** A file that is already gone counts as deleted. */
  delete(locations: readonly string[]): Promise<DeleteFailure[]>;

  /**
   * One spelling for all that name the same file or folder, whether or not it exists yet.
   * `isInside` compares identities, and an identity is itself a valid location.
   */
  identify(location: string): Promise<string>;

  /** The identities of those files that are quicker to tell together. The rest are left out. */
  identifyMany?(locations: readonly string[]): Promise<Map<string, string>>;

  /** Set where the reader may open only some files. A cache of `inner` must `check` before it answers. */
  readonly guard?: { readonly inner: Storage; check(locations: readonly string[]): Promise<void> };
}
