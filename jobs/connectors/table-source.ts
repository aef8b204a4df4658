import { z } from 'zod';
import { sqlFields } from '../../catalog/engine/sql-names.js';
import { ALWAYS, type Predicate } from '../../catalog/format/predicate.js';
import { parseTableName, tableNameText } from '../../catalog/format/table-name.js';
import { parseTime, parseVersion, versionOf } from '../../catalog/format/time-travel.js';
import type { Field } from '../../catalog/format/types.js';
import type { Table } from '../../catalog/table/catalog.js';
import type { ExternalSource } from '../../catalog/table/external-table.js';
import { noRowsSql, openScan } from '../../catalog/table/scan/open-scan.js';
import { planAppends } from '../../catalog/table/scan/plan-appends.js';
import { planScan } from '../../catalog/table/scan/plan-scan.js';
import { sumOf } from '../../config/collections.js';
import { FirnError, hasCode } from '../../config/errors.js';
import { parsedBy } from '../../config/shapes.js';
import { blaming } from '../frame/blame.js';
import type { Relation, Rows } from '../frame/relation.js';
import type { Stage } from '../frame/stage.js';
import { transform } from '../transforms/transform.js';
import { bookmarkOption } from './file-source.js';

export const tableOption = parsedBy(parseTableName)
  .describe('`NAMESPACE.TABLE`')
  .meta({ format: 'table' });

const version = z
  .union([z.string().min(1), z.bigint()])
  .transform(String)
  .meta({ format: 'text' })
  .optional();

const options = z
  .object({
    table: tableOption,
    version: version.describe('A snapshot id, a tag or a branch'),
    timestamp: z
      .union([z.string(), z.date().transform((date) => date.toISOString())])
      .meta({ format: 'text' })
      .optional()
      .describe('An ISO 8601 time; without an offset it is in UTC'),
    after: version.describe('Only the rows appended after this snapshot id or tag'),
    bookmark: bookmarkOption,
    skipChanges: z
      .boolean()
      .default(false)
      .describe(
        'When reading what is new: pass over snapshots that deleted or changed rows, which are otherwise an error',
      ),
  })
  .refine(
    (given) => given.version === undefined || given.timestamp === undefined,
    'read a table at a version or at a timestamp, not both',
  )
  .refine(
    (given) => given.after === undefined || given.bookmark === undefined,
    'read what comes after a snapshot or after a bookmark, not both',
  );

type Options = z.output<typeof options>;

interface Range {
  readonly table: Table;
  readonly after?: bigint;
}

const SNAPSHOT = 'snapshot';

/** A bookmarked source keeps its range after a commit has moved the bookmark past it. */
const ranges = new WeakMap<Relation, Range>();

const asOf = ({ version, timestamp }: Options) =>
  timestamp === undefined ? parseVersion(version ?? 'main') : parseTime(timestamp);

async function rangeOf({ context, relation }: Stage, given: Options): Promise<Range> {
  const name = parseTableName(given.table);
  if (!given.bookmark) {
    const table = await context.writes.tables.loadTable(name);
    if (given.after === undefined) return { table };
    const { snapshot } = versionOf(table.metadata, given.table, parseVersion(given.after));
    if (snapshot) return { table, after: snapshot.snapshotId };
    throw new FirnError('SNAPSHOT_NOT_FOUND', 'The table has no snapshot yet');
  }
  const known = ranges.get(relation);
  if (known) return known;
  const table = await context.writes.readCommitted(name);
  const bookmark = await context.bookmarks.claim(
    given.bookmark,
    `the table with the id ${table.metadata.tableUuid}`,
  );
  bookmark?.covers(relation);
  const [after, upTo] = [
    bookmark?.get<string>(SNAPSHOT),
    versionOf(table.metadata, given.table, asOf(given)).snapshot,
  ];
  if (upTo) bookmark?.set(SNAPSHOT, String(upTo.snapshotId));
  const range = { table, after: after === undefined ? undefined : BigInt(after) };
  ranges.set(relation, range);
  return range;
}

const REMEDIES = {
  UNSUPPORTED: 'Set skipChanges to pass over it',
  SNAPSHOT_NOT_FOUND:
    'It has expired or was rolled back; reset the bookmark, or keep snapshots for longer',
};

async function externalRows(stage: Stage, external: ExternalSource, given: Options): Promise<Rows> {
  const { context, relation } = stage;
  const { name, fields } = external.table;
  if (given.version ?? given.timestamp ?? given.after ?? given.bookmark)
    throw new FirnError(
      'UNSUPPORTED',
      `${given.table} is external: it has no snapshots. For a bookmark, read its files or its connection`,
    );
  stage.sources.push(tableNameText(name));
  const open = async (filter: Predicate, used?: readonly Field[]) => {
    const scan = await external.open(context, filter, used);
    context.log.setBytes(relation, scan.bytesScanned);
    return scan;
  };
  return stage.add(await stage.engine.describe(noRowsSql(fields)), {
    bytes: Infinity,
    fields,
    choosesColumns: external.table.source.kind === 'connection',
    open: (filter, used) => blaming(relation, open(filter, used)),
  });
}

export const readTable = transform({
  name: 'ReadTable',
  description:
    'Reads a table: as it is, as it was, or only the rows that are new. An external one is read as it is',
  options,
  main: 'table',
  async build(stage, given) {
    const { context, relation } = stage;
    const range = await rangeOf(stage, given).catch(async (error: unknown) => {
      const external =
        hasCode(error, 'TABLE_NOT_FOUND') &&
        (await context.tables.findExternal(parseTableName(given.table)));
      if (external) return external;
      throw error;
    });
    if ('open' in range) return externalRows(stage, range, given);
    const { table, after } = range;
    const { snapshot, metadata } = versionOf(table.metadata, given.table, asOf(given));
    const fields = sqlFields(metadata);
    stage.readsTables = !given.bookmark;
    if (given.bookmark) stage.bookmarkedTable = table.name;
    stage.sources.push(tableNameText(table.name));
    const plan = (filter: Predicate) =>
      after === undefined
        ? planScan(context.storage, metadata, snapshot, filter, { onlyToRead: true })
        : planAppends(
            context.storage,
            metadata,
            { after, upTo: snapshot, skipChanges: given.skipChanges },
            filter,
          ).catch((error: unknown) => {
            if (!hasCode(error, 'UNSUPPORTED', 'SNAPSHOT_NOT_FOUND')) throw error;
            throw new FirnError(
              error.code,
              `${error.problem}. ${REMEDIES[error.code as keyof typeof REMEDIES]}`,
            );
          });
    const open = async (filter: Predicate) => {
      const { tasks } = await plan(filter);
      context.log.setBytes(
        relation,
        sumOf(tasks, ({ file }) => file.sizeBytes),
      );
      if (
        !context.profile &&
        tasks.every(({ file, deletes }) => deletes.length === 0 && file.recordCount > 0)
      )
        context.log.setRows(
          relation,
          sumOf(tasks, ({ file }) => file.recordCount),
          { mayBeSome: true },
        );
      return openScan(context, metadata, fields, tasks);
    };
    // Checked now: the bookmark must not move past changes, even if nothing reads the rows.
    if (after !== undefined) await plan(ALWAYS);
    const bytes = Number(snapshot ? (snapshot.summary?.['total-files-size'] ?? Infinity) : 0);
    return stage.add(await stage.engine.describe(noRowsSql(fields)), {
      bytes,
      fields,
      open: (filter) => blaming(relation, open(filter)),
    });
  },
});
