import picomatch from 'picomatch';
import type { Engine } from '../../catalog/engine/engine.js';
import { renumberFields } from '../../catalog/format/schema.js';
import { hasCode } from '../../config/errors.js';
import type { Connection } from '../connectors/connections/connection.js';
import { readRecords } from '../connectors/connections/read-records.js';
import { fieldOf } from '../frame/types.js';
import { named } from '../frame/values.js';
import type { FoundTable } from './describe-tables.js';
import type { CrawlTarget } from './spec.js';

/** Documents have no schema, so this many of them stand for the rest. */
const SAMPLE_DOCUMENTS = 10_000;

export async function describeConnection(
  engine: Engine,
  connection: Connection,
  { include = ['*'], exclude }: CrawlTarget,
  note: (text: string) => void,
): Promise<FoundTable[]> {
  const matcher = (patterns: readonly string[]) =>
    picomatch([...patterns], { bash: true, dot: true });
  const names = (await connection.thatCan('tables').tables()).filter(
    (name) => matcher(include)(name) && !matcher(exclude)(name),
  );
  const tables: FoundTable[] = [];
  for (const table of names) {
    const request = { table, partitions: 1, sample: SAMPLE_DOCUMENTS };
    const records = await readRecords(engine, connection, request, { declared: [] }).catch(
      (error: unknown) => {
        if (!hasCode(error, 'INVALID_INPUT')) throw error;
        return void note(`Passed over ${table} of ${connection.name}: ${error.problem}`);
      },
    );
    if (records && !records.sql)
      note(`Passed over ${table} of ${connection.name}: it has no documents to tell its columns`);
    if (!records?.sql) continue;
    const columns = await engine.describe(records.sql);
    tables.push({
      ownName: table,
      classification: connection.url.slice(0, connection.url.indexOf(':')),
      fields: renumberFields(
        columns.flatMap((column) => named(records.fields, column.name) ?? fieldOf(column)),
      ).fields,
      source: { kind: 'connection', connection: connection.name, table },
    });
    await engine.clear();
  }
  return tables;
}
