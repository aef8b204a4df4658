import { type ErrorCode, FirnError } from '../../../config/errors.js';

/** An error of a type that only Glue has. */
export class GlueError extends FirnError {
  constructor(
    readonly type: string,
    problem: string,
    code: ErrorCode = 'INVALID_ARGUMENT',
  ) {
    super(code, problem);
  }
}

export const notFound = (what: string) =>
  new GlueError('EntityNotFoundException', `There is no ${what}`);

export const alreadyThere = (what: string) =>
  new GlueError('AlreadyExistsException', `The ${what} already exists`);

const TYPES: [codes: RegExp, type: string][] = [
  [/^FILE_NOT_FOUND$/, 'InvalidInputException'],
  [/_NOT_FOUND$/, 'EntityNotFoundException'],
  [/_EXISTS$/, 'AlreadyExistsException'],
  [/^(COMMIT_CONFLICT|CONCURRENT_CHANGE)$/, 'ConcurrentModificationException'],
  [/^UNAUTHENTICATED$/, 'UnrecognizedClientException'],
  [/^(FORBIDDEN|REQUEST_REFUSED|LOCATION_NOT_ALLOWED)$/, 'AccessDeniedException'],
  [/^TOO_MANY_REQUESTS$/, 'ThrottlingException'],
  [/^LIMIT_EXCEEDED$/, 'ResourceNumberLimitExceededException'],
];

export function glueErrorOf(error: FirnError) {
  const fallback = error.status >= 500 ? 'InternalServiceException' : 'InvalidInputException';
  const type =
    error instanceof GlueError
      ? error.type
      : (TYPES.find(([codes]) => codes.test(error.code))?.[1] ?? fallback);
  return {
    // Glue says 400 for all that is the caller's fault. Refusals keep their own, for the audit log.
    status: /^(401|403|429|5..)$/.test(String(error.status)) ? error.status : 400,
    ErrorCode: type,
    // The remedies are for Firn's own command line.
    ErrorMessage: error.problem,
  };
}

export const isMissing = (error: unknown) =>
  error instanceof FirnError && glueErrorOf(error).ErrorCode === 'EntityNotFoundException';

/** For `.catch`, where Glue takes the lack of something for no error. */
export function unlessMissing(error: unknown): undefined {
  if (isMissing(error)) return undefined;
  throw error;
}

/** Does each in turn. One that the caller got wrong does not hold the others up. */
export async function inBatch<Item, Result>(
  items: readonly Item[],
  work: (item: Item) => Promise<Result>,
) {
  const results: Result[] = [];
  const failures: { item: Item; ErrorDetail: ReturnType<typeof glueErrorOf> }[] = [];
  for (const item of items) {
    try {
      results.push(await work(item));
    } catch (error) {
      if (!(error instanceof FirnError) || error.status >= 500) throw error;
      failures.push({ item, ErrorDetail: glueErrorOf(error) });
    }
  }
  return { results, failures };
}

/** Those that there are, and the names of the others. */
export async function findEach<Found>(
  names: readonly string[],
  find: (name: string) => Promise<Found>,
) {
  const found: Found[] = [];
  const missing: string[] = [];
  for (const name of names) {
    const one = await find(name).catch(unlessMissing);
    if (one === undefined) missing.push(name);
    else found.push(one);
  }
  return { found, missing };
}
