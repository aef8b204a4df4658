import { type DuckDBType, DuckDBTypeId } from '@duckdb/node-api';
import { sqlType } from '../../engine/engine-types.js';
import { memberSql } from '../../engine/engine-values.js';
import { childrenOf, isPrimitive, type PrimitiveType, type Type } from '../../format/types.js';
import { checkedCast, isMisfitSql } from './checked-cast.js';

/**
 * The engine's time to plan a conversion level by level doubles with each list. So a deep value is
 * converted by one cast, after each of its leaves has been checked by itself.
 */

export interface LeafCheck {
  /** Its names below the value, each after a dot. */
  readonly path: string;
  readonly type: PrimitiveType;
  /** SQL for a value there that does not fit; null if all do. */
  readonly misfit: string;
}

interface Place {
  /** A list of all that a value has there. */
  readonly items: string;
  readonly path: string;
}

const MAX_PLAIN_LEVELS = 8;

const levelsOf = (type: Type): number =>
  childrenOf(type).reduce((most, child) => Math.max(most, 1 + levelsOf(child.type)), 0);

function leafChecks({ items, path }: Place, from: DuckDBType, type: PrimitiveType) {
  const cast = checkedCast('leaf', from, type);
  if (cast?.value === 'leaf' && cast.checks.length === 0) return [];
  if (cast && cast.value !== 'leaf' && cast.value !== `TRY_CAST(leaf AS ${sqlType(type)})`)
    return undefined;
  const misfit = `list_filter(${items}, lambda leaf: ${isMisfitSql('leaf', cast)})[1]`;
  return [{ path, type, misfit }];
}

function checksAt(place: Place, from: DuckDBType, to: Type): LeafCheck[] | undefined {
  const { items, path } = place;
  if (isPrimitive(to)) return leafChecks(place, from, to);
  if (childrenOf(to).some((child) => child.required || child.writeDefault !== undefined))
    return undefined;
  if (from.typeId === DuckDBTypeId.LIST && to.kind === 'list')
    return checksAt(
      { items: `flatten(${items})`, path: `${path}.element` },
      from.valueType,
      to.element.type,
    );
  if (from.typeId !== DuckDBTypeId.STRUCT || to.kind !== 'struct') return undefined;
  const members = from.entryNames.map((own, index) => {
    const field = to.fields.find(({ name }) => name.toLowerCase() === own.toLowerCase());
    const inner = `list_transform(${items}, lambda item: ${memberSql('item', index)})`;
    return (
      field &&
      checksAt({ items: inner, path: `${path}.${field.name}` }, from.typeForEntry(own), field.type)
    );
  });
  return members.every((checks) => checks !== undefined) ? members.flat() : undefined;
}

/** What must hold for a cast to keep the value. Undefined if it is shallow, or needs more than a cast. */
export const deepChecks = (x: string, from: DuckDBType, to: Type) =>
  levelsOf(to) > MAX_PLAIN_LEVELS ? checksAt({ items: `[${x}]`, path: '' }, from, to) : undefined;
