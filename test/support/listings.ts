import type { ContentFile } from '../../catalog/format/content-file.js';
import { parseColumns } from '../../catalog/format/column-syntax.js';
import { currentSchema } from '../../catalog/format/table-metadata.js';
import { addSnapshot } from '../../catalog/table/commit/add-snapshot.js';
import type { ScanTask } from '../../catalog/table/scan/plan-scan.js';
import type { TestWarehouse } from './warehouse.js';

/** What other engines do to a table's metadata, and Firn never does. */

/** Replaces a file's entry and keeps its data sequence number, as a repair of metrics does. */
export function listAnew(warehouse: TestWarehouse, task: ScanTask, file: ContentFile = task.file) {
  return warehouse.commit((attempt) =>
    addSnapshot(attempt, {
      operation: 'replace',
      added: [file],
      removes: ({ path }) => path === file.path,
      dataSequenceNumber: task.sequenceNumber,
    }),
  );
}

/** As CREATE OR REPLACE TABLE: the history stays, and a name keeps its field id whatever its type. */
export async function replaceColumns(warehouse: TestWarehouse, columns: string) {
  const { metadata, name } = await warehouse.load();
  const before = currentSchema(metadata);
  const fields = parseColumns(columns).map((field) => ({
    ...field,
    id: before.fields.find((each) => each.name === field.name)?.id ?? -1,
  }));
  const updates = [
    { action: 'remove-snapshot-ref', refName: 'main' },
    { action: 'add-schema', schema: { ...before, fields } },
    { action: 'set-current-schema', schemaId: -1 },
  ] as const;
  await warehouse.catalog.commit([{ name, requirements: [], updates }]);
}
