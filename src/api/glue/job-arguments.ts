import { BOOKMARK_OPTION, MODES_BY_OPTION } from '../../runs/bookmark-option.js';
import { chosen, mapKeys } from './operation.js';

/** Glue writes an argument as `--name`, and Firn as `name`. */

type Arguments = Readonly<Record<string, string>>;

export const argsOf = (given?: Arguments) => mapKeys(given, (key) => key.replace(/^--/, ''));

/** One that was given without dashes is handed back so. */
export const argumentsOf = (args?: Arguments, given: Arguments = {}) =>
  mapKeys(args, (key) => (Object.hasOwn(given, key) ? key : `--${key}`));

export function bookmarksIn({ [BOOKMARK_OPTION]: option }: Arguments) {
  return option === undefined ? undefined : chosen(MODES_BY_OPTION, option, `--${BOOKMARK_OPTION}`);
}
