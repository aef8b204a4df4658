import type { FileRows } from '../reader.js';
import { NULL_WORDS } from '../typing/survey.js';
import { isBlank, type Layout } from './layout.js';

/** Whether the line that would be a header has the numbers and dates of the columns below it. */

export type FirstLine = NonNullable<FileRows['firstLine']>;

const KINDS = {
  date: /^\d{1,4}([-/.])\d\d?\1\d{1,4}([ T].*)?$/,
  number: /^[-+]?(\d[\d.,]*|\.\d+)([eE][-+]?\d+)?$/,
  time: /^\d\d?:\d\d(:[\d.]+)?$/,
  boolean: /^(true|false)$/i,
  uuid: /^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$/i,
};

function kindOf(field = ''): string | undefined {
  const text = field.trim();
  if (isBlank(text) || NULL_WORDS.includes(text)) return undefined;
  return Object.entries(KINDS).find(([, form]) => form.test(text))?.[0] ?? 'text';
}

const isYear = (field = '') => /^(19|20)\d\d$/.test(field.trim());

/** A column for each year is a common layout, and its values are no years. */
function namesYears({ names, firstRows }: Layout): boolean {
  const years = names.flatMap((name, index) => (kindOf(name) === 'number' ? { name, index } : []));
  const rises = years
    .slice(1)
    .map(({ name }, at) => Math.sign(Number(name) - Number(years[at]?.name)));
  return (
    years.length > 1 &&
    years.every(({ name }) => isYear(name)) &&
    Math.abs(rises.reduce((sum, each) => sum + each)) === rises.length &&
    (firstRows.length === 0 ||
      !firstRows.every((row) => years.every(({ index }) => isYear(row[index]))))
  );
}

export function firstLineOf(layout: Layout): FirstLine {
  const { names, firstRows } = layout;
  const columns = names.map((name, index) => {
    const below = new Set(firstRows.flatMap((row) => kindOf(row[index]) ?? []));
    const [kind] = below.size === 1 && !below.has('text') ? below : [];
    return { own: kindOf(name), below: kind, isEmpty: below.size === 0 };
  });
  if (namesYears(layout) || columns.some(({ own, below }) => own && below && own !== below))
    return 'header';
  const isData = columns.some(
    ({ own, below, isEmpty }) => own && own !== 'text' && (isEmpty || own === below),
  );
  return isData ? 'data' : 'either';
}
