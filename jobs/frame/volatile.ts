import { tokenize } from '../../catalog/sql/tokens.js';

/** A frame's SQL runs again at every use, so what it would not repeat must be stored. */

const RANDOM = /\b((random|uuid(v\d)?|gen_random_uuid) \(|tablesample\b|using sample\b)/i;
const CLOCK =
  /\b((now|today|ago|age|(get_current|transaction)_\w+) \(|(current_|local)(date|time|timestamp)\b)/i;

/** Texts, quoted names and comments cannot pass for a call. */
const codeOf = (sql: string) =>
  tokenize(sql)
    .map(({ kind, value }) => (kind === 'word' || kind === 'symbol' ? value : '?'))
    .join(' ');

export const isRandom = (sql: string) => RANDOM.test(codeOf(sql));

export const readsClock = (sql: string) => CLOCK.test(codeOf(sql));
