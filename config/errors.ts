interface ErrorKind {
  /** Only the HTTP layer reads `status` and `restType`. */
  readonly status: number;
  readonly restType: string;
  readonly remedy: string;
}

const kind = (status: number, restType: string, remedy: string): ErrorKind => ({
  status,
  restType,
  remedy,
});
const badRequest = (remedy: string) => kind(400, 'BadRequestException', remedy);
const notFound = (remedy: string) => kind(404, 'NotFoundException', remedy);
const exists = (remedy: string) => kind(409, 'AlreadyExistsException', remedy);
const forbidden = (remedy: string) => kind(403, 'ForbiddenException', remedy);
const failure = (remedy: string) => kind(500, 'ServiceFailureException', remedy);

/** Every error Firn raises on purpose. Codes are public: callers branch on them. */
export const ERRORS = {
  INVALID_ARGUMENT: badRequest(''),
  INVALID_SETTING: badRequest('config/firn.example.yaml describes every setting.'),
  INVALID_SCHEMA: badRequest(''),
  INVALID_METADATA: badRequest('Firn changed nothing; check what wrote this metadata.'),
  INVALID_UPDATE: kind(400, 'IllegalArgumentException', 'Nothing was committed.'),
  INVALID_SQL: badRequest(''),
  INVALID_INPUT: badRequest('Nothing was committed.'),
  VALUE_DOES_NOT_FIT: badRequest('Nothing was committed; correct the value or cast it first.'),
  SCHEMA_MISMATCH: badRequest('Nothing was committed; rename, drop or add the column first.'),
  INVALID_GRAPH: badRequest(''),
  BAD_RECORDS: badRequest('Nothing was committed.'),
  QUALITY_FAILED: badRequest('Nothing was committed.'),
  BOOKMARK_MISMATCH: badRequest('`firn job bookmark reset` makes the job read everything again.'),
  BOOKMARK_BEHIND: badRequest(
    'Once it cannot repeat rows, `firn job bookmark release` lets the job run again.',
  ),
  SQL_NOT_ALLOWED: badRequest('SQL is read-only and sees only the catalog tables it names.'),
  QUERY_FAILED: badRequest(''),
  UNSUPPORTED: badRequest('Firn changed nothing.'),
  LIMIT_EXCEEDED: badRequest(''),
  CANCELLED: badRequest(''),
  TIMED_OUT: badRequest('Pass --timeout to allow longer.'),
  CONTRADICTORY_REQUEST: kind(422, 'UnprocessableEntityException', ''),

  NAMESPACE_NOT_FOUND: kind(404, 'NoSuchNamespaceException', ''),
  TABLE_NOT_FOUND: kind(404, 'NoSuchTableException', '`firn table list` shows the tables.'),
  VIEW_NOT_FOUND: kind(404, 'NoSuchViewException', '`firn view list` shows the views.'),
  DROPPED_TABLE_NOT_FOUND: notFound('`firn table list --dropped` shows those that can.'),
  PLAN_NOT_FOUND: kind(404, 'NoSuchPlanIdException', 'Plan the scan again.'),
  PLAN_TASK_NOT_FOUND: kind(404, 'NoSuchPlanTaskException', 'Plan the scan again.'),
  SNAPSHOT_NOT_FOUND: notFound('`firn table history` shows the snapshots, tags and branches.'),
  FILE_NOT_FOUND: notFound(''),
  JOB_NOT_FOUND: notFound('`firn job list` shows the jobs.'),
  RUN_NOT_FOUND: notFound('`firn run list` shows the runs.'),
  DEFINITION_NOT_FOUND: notFound(''),
  EXTERNAL_NOT_FOUND: notFound('`firn external list` shows them.'),
  ROUTE_NOT_FOUND: notFound(''),
  NAMESPACE_EXISTS: exists(''),
  TABLE_EXISTS: exists(''),
  FILE_EXISTS: exists('Files are written once.'),
  JOB_EXISTS: exists('Pass --replace to replace it.'),
  DEFINITION_EXISTS: exists('Pass --replace to replace it.'),
  DEFINITION_IN_USE: badRequest('Change or delete that first.'),
  NAMESPACE_NOT_EMPTY: kind(409, 'NamespaceNotEmptyException', 'Drop its contents first.'),

  UNAUTHENTICATED: kind(
    401,
    'NotAuthorizedException',
    'Pass a valid token with --token or FIRN_TOKEN.',
  ),
  FORBIDDEN: forbidden(''),
  CREDENTIAL_NOT_FOUND: notFound('`firn token list` shows them.'),
  TOO_MANY_REQUESTS: kind(429, 'TooManyRequestsException', 'Try again in a second.'),
  REQUEST_REFUSED: forbidden('Firn answers local clients and its own pages only.'),
  LOCATION_NOT_ALLOWED: forbidden(
    'Start the daemon with --allow-location to allow it or, if the files were moved, use `firn table register --moved`.',
  ),
  DATA_DIR_IN_USE: failure(
    'Stop it, or pass another --data-dir. Daemons can share a catalog only through PostgreSQL: see --state-url.',
  ),
  TABLE_MOVED: badRequest('If it was copied or moved, use `firn table register --moved`.'),
  LOCATION_IN_USE: badRequest('Give each table a folder of its own.'),

  COMMIT_CONFLICT: kind(409, 'CommitFailedException', 'Nothing was committed; try again.'),
  CONCURRENT_CHANGE: kind(
    409,
    'CommitFailedException',
    'Nothing was committed; run again to work from the current table.',
  ),
  COMMIT_STATE_UNKNOWN: kind(
    500,
    'CommitStateUnknownException',
    'Look for the snapshot in the table history before retrying; a retry may repeat rows.',
  ),
  TABLE_DIVERGED: badRequest('`firn table reconcile` shows both histories, and lets you choose.'),
  DELETE_REFUSED: badRequest('No file was deleted.'),
  CORRUPT_FILE: failure('Firn changed nothing; restore the file or roll the table back.'),
  STORAGE_FAILED: failure(''),
  VERIFICATION_FAILED: failure('That rewrite was not committed; check the files it names.'),

  JOB_FAILED: badRequest('Nothing was committed.'),
  CONNECTION_FAILED: failure(''),
  WORKFLOW_FAILED: badRequest('`firn workflow resume` goes on from there.'),
  RUN_FAILED: failure('`firn run logs` shows its output.'),
  RUN_INTERRUPTED: failure('Nothing was committed; start it again.'),
  WORKER_LOST: failure('Nothing was committed.'),
  RUN_NOT_ACTIVE: badRequest(''),
  DAEMON_UNREACHABLE: kind(
    503,
    'ServiceUnavailableException',
    'Start it with `firn serve`, or point --url or FIRN_URL at it.',
  ),
  INTERNAL: failure("The daemon's log has the details."),
} as const satisfies Record<string, ErrorKind>;

export type ErrorCode = keyof typeof ERRORS;

export class FirnError extends Error {
  override readonly name = 'FirnError';
  readonly code: ErrorCode;
  /** The message without its remedy. */
  readonly problem: string;

  /** `problem` names the object and the offending value; the code supplies the remedy. */
  constructor(code: ErrorCode, problem: string, options?: ErrorOptions) {
    const { remedy } = ERRORS[code];
    super(remedy ? `${problem.replace(/\.$/, '')}. ${remedy}` : problem, options);
    this.code = code;
    this.problem = problem;
  }

  get status(): number {
    return ERRORS[this.code].status;
  }
}

/** An error as it crosses a process or the network. */
export interface ErrorJson {
  readonly code: ErrorCode;
  readonly problem: string;
  readonly message: string;
}

export function errorToJson(error: unknown, fallback: ErrorCode = 'INTERNAL'): ErrorJson {
  const known = error instanceof FirnError ? error : new FirnError(fallback, problemOf(error));
  return { code: known.code, problem: known.problem, message: known.message };
}

export function errorFromJson(json: unknown): FirnError | undefined {
  const { code, problem } = (json ?? {}) as Partial<ErrorJson>;
  const known = code !== undefined && Object.hasOwn(ERRORS, code) && typeof problem === 'string';
  return known ? new FirnError(code, problem) : undefined;
}

export function hasCode(error: unknown, ...codes: ErrorCode[]): error is FirnError {
  return error instanceof FirnError && codes.includes(error.code);
}

/** The cause as text that can be placed inside another error's problem. */
export function problemOf(error: unknown): string {
  if (error instanceof FirnError) return error.problem;
  return error instanceof Error ? error.message : String(error);
}

/** For a value that the code's own invariants guarantee. */
export function required<T>(value: T | null | undefined, what: string): T {
  if (value === undefined || value === null) throw new FirnError('INTERNAL', `Missing ${what}`);
  return value;
}
