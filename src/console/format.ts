import { parseNameParts } from '../../catalog/format/table-name.js';
import type { Action } from '../../jobs/workflows/specs.js';

export { counted } from '../../config/report.js';
export { formatSize } from '../../config/units.js';

export const NONE = '–';

export const countText = (count: number | string | null | undefined) =>
  count === null || count === undefined
    ? NONE
    : (typeof count === 'string' ? BigInt(count) : count).toLocaleString('en-US');

/** Times are in UTC everywhere, as schedules and SQL have them. */
export const timeText = (iso: string) => `${iso.slice(0, 10)} ${iso.slice(11, 19)}`;

export function spanText(ms: number): string {
  if (ms < 1000) return `${Math.round(ms)} ms`;
  if (ms < 60_000) return `${(ms / 1000).toFixed(1)} s`;
  const minutes = Math.floor(ms / 60_000);
  return minutes < 60
    ? `${minutes} min ${Math.floor(ms / 1000) % 60} s`
    : `${Math.floor(minutes / 60)} h ${minutes % 60} min`;
}

const UNITS = [
  ['year', 31_536_000],
  ['month', 2_592_000],
  ['day', 86_400],
  ['hour', 3600],
  ['minute', 60],
] as const;
const relative = new Intl.RelativeTimeFormat('en');

export function relativeText(iso: string): string {
  const seconds = (Date.parse(iso) - Date.now()) / 1000;
  const [unit, size] = UNITS.find(([, length]) => Math.abs(seconds) >= length) ?? [];
  return unit && size
    ? relative.format(Math.trunc(seconds / size), unit)
    : seconds > 0
      ? 'in a moment'
      : 'just now';
}

/** `minInputFiles` is "Min input files". */
export const labelOf = (key: string) =>
  key
    .replace(/([a-z])([A-Z])/g, '$1 $2')
    .replaceAll('-', ' ')
    .toLowerCase()
    .replace(/^./, (letter) => letter.toUpperCase());

export const valueText = (value: unknown) =>
  typeof value === 'string' ? value : JSON.stringify(value);

/** What a trigger or a workflow's node starts or waits for. */
export function stepText({ job, crawler, workflow, optimizer, table }: Action): string {
  if (job) return `job ${job}`;
  if (crawler) return `crawler ${crawler}`;
  return workflow ? `workflow ${workflow}` : `${optimizer} of ${table}`;
}

export const sqlIdentifier = (name: string) => `"${name.replaceAll('"', '""')}"`;

/** A dotted name as SQL. After a dot any word will do, but the first must not be a keyword. */
export const sqlName = (name: string) =>
  parseNameParts(name)
    .map((part, index) =>
      /^[a-z_][a-z\d_]*$/.test(part) && (index > 0 || !KEYWORD.test(part))
        ? part
        : sqlIdentifier(part),
    )
    .join('.');

const KEYWORD =
  /^(all|analy[sz]e|and|anti|any|array|as|asc|asof|at|both|by|case|cast|check|column|create|cross|default|desc|describe|do|else|end|except|false|fetch|for|foreign|from|full|glob|group|having|in|inner|into|is|join|lambda|left|like|limit|not|null|offset|on|only|or|order|outer|pivot|primary|references|right|select|semi|show|some|table|then|to|true|union|unique|using|when|where|window|with)$/;
