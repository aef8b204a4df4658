import type { Predicate } from '../../catalog/format/predicate.js';
import type { Field } from '../../catalog/format/types.js';
import type { Value } from '../../catalog/format/values.js';
import { addTime, DatePattern, parseTimeUnit } from './date-pattern.js';

/** The values that Athena's partition projection gives one column. */

export interface ProjectedValue {
  /** As a folder's name has it. */
  readonly inPath: string;
  /** As the column's type is spelled. */
  readonly text: string;
}

export interface ProjectedColumn {
  readonly field: Field;
  /** The table's parameter `projection.COLUMN.NAME`. */
  readonly setting: (name: string) => string | undefined;
  readonly filter: Predicate;
  readonly nowMs: number;
}

type Projection = (column: ProjectedColumn) => Iterable<ProjectedValue>;

function requiredSetting({ field, setting }: ProjectedColumn, name: string): string {
  const value = setting(name);
  if (value === undefined) throw new Error(`projection.${field.name}.${name} is not set`);
  return value;
}

function countOf({ field, setting }: ProjectedColumn, name: string): number {
  const text = setting(name)?.trim() ?? '1';
  if (/^0*[1-9]\d{0,14}$/.test(text)) return Number(text);
  throw new Error(`projection.${field.name}.${name} is "${text}", not a positive integer`);
}

function rangeOf<Bound>(column: ProjectedColumn, parse: (text: string) => Bound): [Bound, Bound] {
  const [low, high, more] = requiredSetting(column, 'range').split(',');
  if (low === undefined || high === undefined || more !== undefined)
    throw new Error(`projection.${column.field.name}.range needs two values and a comma`);
  return [parse(low), parse(high)];
}

/** The only values that a filter lets a column have. Undefined if it does not name them. */
function namedValues(filter: Predicate, id: number): Value[] | undefined {
  if (!('children' in filter))
    return filter.op === 'eq' && filter.fieldId === id ? [filter.value] : undefined;
  const lists = filter.children.map((child) => namedValues(child, id));
  if (filter.op === 'and') return lists.find((list) => list !== undefined);
  return lists.every((list) => list !== undefined) ? lists.flat() : undefined;
}

/** Narrows a range of integers by the comparisons that every row must meet. */
function narrowed(filter: Predicate, id: number, [low, high]: [bigint, bigint]): [bigint, bigint] {
  if (filter.op === 'and')
    return filter.children.reduce<[bigint, bigint]>(
      (range, child) => narrowed(child, id, range),
      [low, high],
    );
  if (!('value' in filter) || filter.fieldId !== id) return [low, high];
  const value = BigInt(filter.value as number | bigint);
  return [
    filter.op.startsWith('gt') && value > low ? value : low,
    filter.op.startsWith('lt') && value < high ? value : high,
  ];
}

const isInteger = ({ type }: Field) => type.kind === 'int' || type.kind === 'long';

function parseInteger(text: string): bigint {
  if (/^\s*-?\d+\s*$/.test(text)) return BigInt(text);
  throw new Error(`"${text}" is no integer`);
}

const same = (text: string): ProjectedValue => ({ inPath: text, text });

const isTextOrInteger = (field: Field) => field.type.kind === 'string' || isInteger(field);

const integers: Projection = function* (column) {
  const { field, filter } = column;
  const [first, last] = rangeOf(column, parseInteger);
  const step = BigInt(countOf(column, 'interval'));
  const digits = countOf(column, 'digits');
  const valueOf = (number: bigint) => {
    const inPath = String(number).replace(/\d+/, (found) => found.padStart(digits, '0'));
    return { inPath, text: field.type.kind === 'string' ? inPath : String(number) };
  };
  // A range may have billions of values, of which a filter wants a few.
  const named = isTextOrInteger(field) ? namedValues(filter, field.id) : undefined;
  if (named) {
    const numbers = named.map(String).flatMap((text) => (/^-?\d+$/.test(text) ? BigInt(text) : []));
    for (const number of numbers)
      if (number >= first && number <= last && (number - first) % step === 0n)
        yield valueOf(number);
    return;
  }
  const [low, high] = isInteger(field) ? narrowed(filter, field.id, [first, last]) : [first, last];
  const start = first + ((low - first + step - 1n) / step) * step;
  for (let number = start; number <= high; number += step) yield valueOf(number);
};

const dates: Projection = function* (column) {
  const { field, setting, nowMs } = column;
  const pattern = new DatePattern(requiredSetting(column, 'format'));
  const [first, last] = rangeOf(column, (text) => {
    const [now, sign = '', count = '0', unit = 'DAYS'] =
      /^\s*NOW\s*(?:([+-])\s*(\d+)\s*([a-z]+)\s*)?$/i.exec(text) ?? [];
    if (now === undefined) return pattern.parse(text);
    // Cut to the format's precision, so that whole steps from the start reach the end.
    return pattern.parse(pattern.print(addTime(nowMs, Number(sign + count), parseTimeUnit(unit))));
  });
  const step = countOf(column, 'interval');
  const unit = parseTimeUnit(setting('interval.unit') ?? pattern.precision);
  for (let index = 0, timeMs; (timeMs = addTime(first, index * step, unit)) <= last; index++) {
    const inPath = pattern.print(timeMs);
    if (field.type.kind === 'date' || field.type.kind.startsWith('timestamp')) {
      const iso = new Date(timeMs).toISOString();
      yield { inPath, text: iso.slice(0, field.type.kind === 'date' ? 10 : -1) };
    } else {
      yield isInteger(field) ? { inPath, text: String(parseInteger(inPath)) } : same(inPath);
    }
  }
};

const injected: Projection = ({ field, filter }) => {
  if (!isTextOrInteger(field))
    throw new Error(`the injected ${field.name} is not text or an integer`);
  const values = namedValues(filter, field.id);
  if (values) return values.map(String).map(same);
  throw new Error(`${field.name} is injected, so a filter must give its values, with = or IN`);
};

const PROJECTIONS = new Map<string, Projection>([
  ['enum', (column) => requiredSetting(column, 'values').split(',').map(same)],
  ['integer', integers],
  ['date', dates],
  ['injected', injected],
]);

/** It may give a value twice, or one that the filter rules out. */
export function projectedValues(column: ProjectedColumn): Iterable<ProjectedValue> {
  const type = requiredSetting(column, 'type');
  const projection = PROJECTIONS.get(type.trim().toLowerCase());
  if (projection) return projection(column);
  throw new Error(`the type "${type}" is none of ${[...PROJECTIONS.keys()].join(', ')}`);
}
