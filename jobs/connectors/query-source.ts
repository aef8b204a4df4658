import { tableNameText } from '../../catalog/format/table-name.js';
import type { LocalRelation } from '../../catalog/sql/bind-query.js';
import { openRelations, planQuery } from '../../catalog/sql/open-query.js';
import { verifyAll } from '../../catalog/storage/watch-files.js';
import type { OpenScan } from '../../catalog/table/scan/open-scan.js';
import { sumOf } from '../../config/collections.js';
import type { Opened } from '../frame/fragments.js';
import type { Rows } from '../frame/relation.js';
import type { Stage } from '../frame/stage.js';

/** The rows of a user's query over catalog tables and views, and over `frames` by their keys. */
export async function queryRows(
  stage: Stage,
  text: string,
  frames: ReadonlyMap<string, Rows>,
): Promise<Rows> {
  const { context } = stage;
  const locals = new Map<string, LocalRelation>();
  const inputs: Opened[] = [];
  for (const [name, { from, columns }] of frames) {
    const input = await stage.open(`FROM ${from}`);
    inputs.push(input);
    locals.set(name.toLowerCase(), { sql: input.sql, columns });
  }
  const query = await planQuery(context.tables, context.engineOptions, text, {
    scope: { locals },
  });
  const opened: OpenScan[] = [];
  stage.untilCommit(() => opened.forEach((scan) => scan.release()));
  const scans = await openRelations(context, query, opened);
  for (const relation of query.relations) {
    if (relation.kind === 'view') continue;
    stage.readsTables = true;
    stage.sources.push(
      tableNameText((relation.kind === 'external' ? relation.external : relation).table.name),
    );
  }
  const bytes = sumOf(scans, ({ bytesScanned }) => bytesScanned);
  context.log.setBytes(stage.relation, bytes);
  // SQL can make any number of rows from nothing, so it is never taken to be cheap.
  return stage.leaf(`${query.sql}\n`, Infinity, verifyAll([...inputs, ...opened]));
}
