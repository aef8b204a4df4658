import { withoutKeys } from '../../format/apply-updates.js';
import {
  mappingFor,
  NAME_MAPPING_PROPERTY,
  nameMappingOf,
  printNameMapping,
} from '../../format/name-mapping.js';
import type { PartitionField } from '../../format/partition-spec.js';
import {
  parsePartitionFields,
  parseSortOrder,
  withFreeName,
} from '../../format/partition-syntax.js';
import type { Schema } from '../../format/schema.js';
import {
  currentSchema,
  defaultSpec,
  type Properties,
  type TableMetadata,
} from '../../format/table-metadata.js';
import { countProperty } from '../../format/table-properties.js';
import { transformText } from '../../format/transforms.js';
import { LAST_ADDED, type TableUpdate } from '../../format/updates.js';
import { alterFields, type ColumnChanges } from './alter-columns.js';
import type { Step } from './step.js';

export interface Alteration extends ColumnChanges {
  readonly formatVersion?: number;
  readonly partitionBy?: readonly string[];
  readonly sortBy?: readonly string[];
  readonly setProperties?: Properties;
  readonly removeProperties?: readonly string[];
}

/** A field that an earlier spec had keeps its id. Format v1 can only blank fields and add more. */
function partitionFields(
  table: TableMetadata,
  schema: Schema,
  terms: readonly string[],
): PartitionField[] {
  const same = (a: PartitionField, b: PartitionField) =>
    a.sourceId === b.sourceId && transformText(a.transform) === transformText(b.transform);
  const current = defaultSpec(table).fields;
  const known =
    table.formatVersion === 1 ? current : table.partitionSpecs.flatMap(({ fields }) => fields);
  let { lastPartitionId: lastId } = table;
  const wanted = parsePartitionFields(schema, terms).map((field) => {
    const earlier = known.findLast((each) => same(each, field));
    return earlier ?? withFreeName({ ...field, fieldId: ++lastId }, schema, known);
  });
  if (table.formatVersion > 1) return wanted;
  const kept = current.map((field): PartitionField =>
    wanted.includes(field) ? field : { ...field, transform: { kind: 'void' } },
  );
  return [...kept, ...wanted.filter((field) => !current.includes(field))];
}

/** Makes a schema the current one. A name mapping follows it. */
export function schemaUpdates(table: TableMetadata, schema: Schema): TableUpdate[] {
  const updates: TableUpdate[] = [
    { action: 'add-schema', schema },
    { action: 'set-current-schema', schemaId: LAST_ADDED },
  ];
  const mapping = nameMappingOf(table);
  const text = mapping && printNameMapping(mappingFor(schema.fields, mapping));
  if (text) updates.push({ action: 'set-properties', updates: { [NAME_MAPPING_PROPERTY]: text } });
  return updates;
}

export function alterTable(change: Alteration): Step {
  const { partitionBy, sortBy, setProperties: properties, removeProperties } = change;
  // As in Spark, this property stands for the table's version and is not stored.
  const formatVersion =
    change.formatVersion ?? countProperty({ properties: properties ?? {} }, 'format-version', 0);
  const setProperties = properties && withoutKeys(properties, ['format-version']);
  return ({ table }) => {
    const updates: TableUpdate[] = [];
    if (formatVersion) updates.push({ action: 'upgrade-format-version', formatVersion });
    const before = currentSchema(table);
    const schema = { ...before, fields: alterFields(table, change) };
    if (schema.fields !== before.fields) updates.push(...schemaUpdates(table, schema));
    if (partitionBy) {
      const spec = { specId: 0, fields: partitionFields(table, schema, partitionBy) };
      updates.push(
        { action: 'add-spec', spec },
        { action: 'set-default-spec', specId: LAST_ADDED },
      );
    }
    if (sortBy) {
      const sortOrder = parseSortOrder(schema, sortBy);
      updates.push(
        { action: 'add-sort-order', sortOrder },
        { action: 'set-default-sort-order', sortOrderId: LAST_ADDED },
      );
    }
    if (setProperties) updates.push({ action: 'set-properties', updates: setProperties });
    if (removeProperties) updates.push({ action: 'remove-properties', removals: removeProperties });
    return updates;
  };
}
