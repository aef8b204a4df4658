import type { BookmarkMode } from '../../jobs/bookmarks/modes.js';

/** The argument by which Glue says what a run does with its job's bookmarks. */
export const BOOKMARK_OPTION = 'job-bookmark-option';

export const MODES_BY_OPTION: Readonly<Record<string, BookmarkMode>> = {
  'job-bookmark-enable': 'enable',
  'job-bookmark-disable': 'disable',
  'job-bookmark-pause': 'pause',
};

/** Any other value is only an argument: a firing commits with the end of a run, and must not fail. */
export const bookmarksAskedBy = ({
  [BOOKMARK_OPTION]: option = '',
}: Readonly<Record<string, string>>) =>
  Object.hasOwn(MODES_BY_OPTION, option) ? MODES_BY_OPTION[option] : undefined;
