import {
  type ColumnDataType,
  type CreateTableBuilder,
  type Kysely,
  type Migration,
  PostgresAdapter,
  sql,
} from 'kysely';

type Columns = Record<string, ColumnDataType | `${'text' | 'bigint'}?`>;

export const isPostgres = <Tables>(db: Kysely<Tables>) =>
  db.getExecutor().adapter instanceof PostgresAdapter;

/** A type that ends in `?` may be null. Text is ordered by its bytes, which paging and folders rely on. */
function createTable(db: Kysely<unknown>, name: string, key: string[], columns: Columns) {
  let table: CreateTableBuilder<string, string> = db.schema.createTable(name);
  for (const [column, type] of Object.entries(columns)) {
    const plain = type.replace('?', '') as ColumnDataType;
    const stored = plain === 'text' && isPostgres(db) ? sql`text collate "C"` : plain;
    table = table.addColumn(column, stored, (each) => (plain === type ? each.notNull() : each));
  }
  return table.addPrimaryKeyConstraint(`${name}_key`, key).execute();
}

const index = (db: Kysely<unknown>, table: string, ...columns: string[]) =>
  db.schema
    .createIndex([table, 'by', ...columns].join('_'))
    .on(table)
    .columns(columns);

/** Applied in the order of their names. A released migration never changes. */
export const MIGRATIONS: Record<string, Migration> = {
  '001-catalog': {
    async up(db: Kysely<unknown>) {
      await createTable(db, 'namespaces', ['key'], {
        key: 'text',
        parent: 'text',
        properties: 'text',
      });
      await index(db, 'namespaces', 'parent', 'key').execute();
      const entry = {
        id: 'text',
        namespace: 'text',
        name: 'text',
        metadata_location: 'text',
        commits: 'bigint',
      } as const;
      await createTable(db, 'entries', ['id'], { ...entry, kind: 'text' });
      await index(db, 'entries', 'namespace', 'name').unique().execute();
      await createTable(db, 'folders', ['entry_id', 'folder'], {
        entry_id: 'text',
        folder: 'text',
      });
      await index(db, 'folders', 'folder').execute();
      await createTable(db, 'dropped_tables', ['id'], {
        ...entry,
        dropped_at_ms: 'bigint',
        keep_until_ms: 'bigint',
        purge: 'integer',
      });
      await createTable(db, 'idempotency_keys', ['key'], {
        key: 'text',
        request: 'text',
        refusal: 'text?',
        created_at_ms: 'bigint',
      });
    },
  },
  '002-runs': {
    async up(db: Kysely<unknown>) {
      await createTable(db, 'policies', ['catalog', 'level', 'subject', 'optimizer'], {
        catalog: 'text',
        level: 'text',
        subject: 'text',
        optimizer: 'text',
        enabled: 'integer',
        trigger: 'text',
        options: 'text',
        source: 'text',
        set_at_ms: 'bigint',
      });
      await createTable(db, 'schedules', ['table_id', 'optimizer'], {
        table_id: 'text',
        optimizer: 'text',
        policy_set_at_ms: 'bigint',
        fired_at_ms: 'bigint',
        commits: 'bigint',
        settled_location: 'text?',
        revisit_at_ms: 'bigint?',
        failures: 'integer',
      });
      await createTable(db, 'jobs', ['name'], {
        name: 'text',
        file_name: 'text',
        source: 'text',
        code: 'text',
        working_dir: 'text?',
        timeout_ms: 'bigint?',
        updated_at_ms: 'bigint',
      });
      await createTable(db, 'runs', ['id'], {
        id: 'text',
        kind: 'text',
        target: 'text',
        table_id: 'text?',
        task: 'text',
        trigger: 'text',
        state: 'text',
        priority: 'integer',
        timeout_ms: 'bigint',
        created_at_ms: 'bigint',
        started_at_ms: 'bigint?',
        ended_at_ms: 'bigint?',
        commits: 'integer',
        work_done: 'integer',
        report: 'text?',
        error: 'text?',
      });
      await index(db, 'runs', 'state').execute();
      await index(db, 'runs', 'created_at_ms').execute();
      await index(db, 'runs', 'table_id', 'kind', 'created_at_ms').execute();
    },
  },
  '003-job-runs': {
    async up(db: Kysely<unknown>) {
      await db.schema
        .alterTable('jobs')
        .addColumn('settings', 'text', (each) => each.notNull().defaultTo('{}'))
        .execute();
      for (const column of ['details', 'staged', 'retried_by'])
        await db.schema.alterTable('runs').addColumn(column, 'text').execute();
      await createTable(db, 'bookmark_commits', ['job', 'version'], {
        job: 'text',
        version: 'bigint',
        head: 'text',
        run_id: 'text',
        committed_at_ms: 'bigint',
      });
      await createTable(db, 'bookmark_entries', ['job', 'version', 'source', 'key'], {
        job: 'text',
        version: 'bigint',
        source: 'text',
        key: 'text',
        value: 'text',
      });
      await createTable(db, 'lineage', ['job', 'source', 'target'], {
        job: 'text',
        source: 'text',
        target: 'text',
        run_id: 'text',
        at_ms: 'bigint',
      });
    },
  },
  '004-pipelines': {
    async up(db: Kysely<unknown>) {
      await createTable(db, 'definitions', ['kind', 'name'], {
        kind: 'text',
        name: 'text',
        spec: 'text',
        state: 'text',
        updated_at_ms: 'bigint',
      });
      await createTable(db, 'applied', ['kind', 'name'], {
        kind: 'text',
        name: 'text',
        owner: 'text',
      });
      await createTable(db, 'external_tables', ['id'], { id: 'text', definition: 'text' });
      await createTable(db, 'crawls', ['crawler'], { crawler: 'text', ledger: 'text' });
      await createTable(db, 'converted_tables', ['location'], {
        location: 'text',
        entry_id: 'text',
      });
      for (const column of ['parent_id', 'trigger_name', 'flow'])
        await db.schema.alterTable('runs').addColumn(column, 'text').execute();
    },
  },
  '005-operations': {
    async up(db: Kysely<unknown>) {
      for (const column of ['node_id', 'token_hash', 'progress', 'started_by'])
        await db.schema.alterTable('runs').addColumn(column, 'text').execute();
      await index(db, 'runs', 'ended_at_ms').execute();
      await index(db, 'runs', 'target', 'created_at_ms').execute();
      await db.schema
        .createIndex('runs_in_turn')
        .on('runs')
        .columns(['state', 'priority desc', 'created_at_ms'])
        .execute();
      await createTable(db, 'nodes', ['id'], {
        id: 'text',
        role: 'text',
        host: 'text',
        pid: 'integer',
        slots: 'integer',
        beats: 'bigint',
        started_at_ms: 'bigint',
      });
      await createTable(db, 'holds', ['key'], { key: 'text', run_id: 'text', until_ms: 'bigint' });
      await createTable(db, 'run_logs', ['run_id', 'end_offset'], {
        run_id: 'text',
        end_offset: 'bigint',
        bytes: 'text',
      });
      await createTable(db, 'credentials', ['id'], {
        id: 'text',
        kind: 'text',
        name: 'text',
        secret: 'text',
        roles: 'text',
        parent_id: 'text?',
        created_at_ms: 'bigint',
        expires_at_ms: 'bigint?',
      });
      await createTable(db, 'audit', ['id'], {
        id: 'text',
        at_ms: 'bigint',
        principal: 'text?',
        action: 'text',
        detail: 'text?',
        status: 'integer',
        address: 'text',
        request_id: 'text',
      });
      await index(db, 'audit', 'at_ms').execute();
      await createTable(db, 'notices', ['id'], {
        id: 'text',
        event: 'text',
        body: 'text',
        delivered: 'text',
        attempts: 'integer',
        due_at_ms: 'bigint',
      });
    },
  },
  '006-annotations': {
    up: (db: Kysely<unknown>) =>
      createTable(db, 'annotations', ['kind', 'subject', 'key'], {
        kind: 'text',
        subject: 'text',
        key: 'text',
        value: 'text',
      }),
  },
  '007-ownership': {
    async up(db: Kysely<unknown>) {
      await db.schema
        .alterTable('folders')
        .addColumn('shared', 'integer', (each) => each.notNull().defaultTo(0))
        .execute();
      await createTable(db, 'borrowed_folders', ['entry_id', 'folder'], {
        entry_id: 'text',
        folder: 'text',
        granted: 'integer',
      });
      await index(db, 'borrowed_folders', 'folder').execute();
      await createTable(db, 'unlanded_commits', ['table_key', 'location'], {
        table_key: 'text',
        location: 'text',
        base: 'text?',
      });
      await createTable(db, 'unrecorded_names', ['id'], { id: 'text', entry_id: 'text' });
      await sql`insert into unrecorded_names select id, id from entries where kind <> 'external'
        union all select id, id from dropped_tables`.execute(db);
      // Until now no failed commit was recorded.
      const time = sql.lit(`,"timeMs":${Date.now()}}`);
      await sql`insert into annotations (kind, subject, key, value)
        select 'entry', id, 'unrecorded-commits', '{"version":' || commits || ${time}
        from (select id, commits from entries where kind = 'table'
          union all select id, commits from dropped_tables) as known`.execute(db);
    },
  },
};
