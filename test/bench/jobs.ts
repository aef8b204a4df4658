import { deepStrictEqual } from 'node:assert';
import { statSync } from 'node:fs';
import { join } from 'node:path';
import { Engine } from '../../catalog/engine/engine.js';
import { VENV_BIN } from '../interop/peers/install.js';
import type { TestDaemon } from '../support/daemon.js';
import { succeed } from '../support/processes.js';
import { Duel, settle } from './duel.js';
import { bestInTurns, bestOf, type Figures, seconds } from './figures.js';
import { withDaemon } from './limits.js';
import { peakOf } from './peak-memory.js';

const LINEITEM = `l_orderkey BIGINT, l_partkey BIGINT, l_suppkey BIGINT, l_linenumber BIGINT, l_quantity BIGINT,
  l_extendedprice DOUBLE, l_discount DOUBLE, l_tax DOUBLE, l_returnflag STRING, l_linestatus STRING, l_shipdate DATE,
  l_commitdate DATE, l_receiptdate DATE, l_shipinstruct STRING, l_shipmode STRING, l_comment STRING`;

const TOTALS = 'count(*), sum(l_orderkey), min(l_shipdate), max(l_comment)';

export function generate(daemon: TestDaemon, format: string, tables: string) {
  const flags = ['-s', '1', '--tables', tables, '--output-dir', daemon.dir.at('tpch')];
  return succeed(join(VENV_BIN, 'tpchgen-cli'), [format, ...flags]);
}

/** From the start of the command to its end, into a table that does not exist yet. */
async function byFirn(daemon: TestDaemon, job: string) {
  await daemon.attempt('table', 'drop', `out.${job}`, '--purge');
  await settle();
  return seconds(() => daemon.firn('job', 'run', job));
}

async function bySpark({ spark }: Duel, table: string, definition: string) {
  await spark.spark(`DROP TABLE IF EXISTS h.db.${table}`);
  return seconds(() => spark.spark(`CREATE TABLE h.db.${table} ${definition}`));
}

async function agree(duel: Duel, totals: string, table: string) {
  const { daemon } = duel;
  await daemon.firn('table', 'register', `db.${table}`, duel.folderOf(table));
  deepStrictEqual(
    await daemon.sql(`SELECT ${totals} FROM out.${table}`),
    await daemon.sql(`SELECT ${totals} FROM db.${table}`),
  );
}

/** DuckDB reads a file and writes plain Parquet by month, as Firn's own library and as its Python package. */
function byDuckDb({ daemon, spark: python }: Duel, source: string) {
  const copy = (folder: string) =>
    `COPY (SELECT *, date_diff('month', DATE '1970-01-01', l_shipdate) AS month FROM ${source})
    TO '${folder}' (FORMAT parquet, COMPRESSION zstd, PARTITION_BY (month))`;
  const withEngine = (work: (engine: Engine) => Promise<number>) =>
    Engine.with({ tempDir: daemon.dir.at('bare'), threads: 2 }, undefined, work);
  const code = `
    import duckdb, time
    with duckdb.connect(config={"threads": 2}) as connection:
        start = time.perf_counter()
        connection.execute(sql)
        result = time.perf_counter() - start`;
  return {
    Node: () => withEngine((engine) => seconds(() => engine.run(copy(engine.scratchPath('out'))))),
    Python: () =>
      withEngine((engine) => python.python<number>(code, { sql: copy(engine.scratchPath('out')) })),
  };
}

function besideDuckDb(
  figures: Figures,
  name: string,
  times: Record<'firn' | 'Node' | 'Python', number>,
  atMost: number,
) {
  const { firn } = times;
  for (const binding of ['Node', 'Python'] as const) {
    const peer = times[binding];
    figures.add({
      name: `${name} (DuckDB in ${binding})`,
      unit: 's',
      firn,
      peer,
      ratio: firn / peer,
      atMost,
    });
  }
}

/** Spark is told the types. Firn finds them, and proves them on every row. */
async function csvToTable(duel: Duel, figures: Figures): Promise<void> {
  const { daemon } = duel;
  await generate(daemon, 'csv', 'lineitem');
  const csv = daemon.dir.at('tpch', 'lineitem.csv');
  await duel.spark.spark(
    `CREATE TEMPORARY VIEW csv (${LINEITEM}) USING csv OPTIONS (path '${csv}', header 'true')`,
  );
  await daemon.job(
    'months',
    "await job.read.csv('tpch/lineitem.csv').writeTo('out.months', { partitionBy: ['month(l_shipdate)'] });",
  );
  const times = await bestInTurns(3, {
    spark: () =>
      bySpark(duel, 'months', 'PARTITIONED BY (months(l_shipdate)) AS SELECT * FROM csv'),
    firn: () => byFirn(daemon, 'months'),
    ...byDuckDb(duel, `read_csv('${csv}')`),
  });
  await agree(duel, TOTALS, 'months');
  figures.speed('CSV to a table by month (Spark)', times.firn, times.spark, 3);
  besideDuckDb(figures, '  the same', times, 1.5);
}

/** The first two million rows of the same table. Firn's time includes sending the file to the daemon. */
async function jsonToTable(duel: Duel, figures: Figures): Promise<void> {
  const { daemon } = duel;
  const [csv, json] = ['csv', 'jsonl'].map((ending) => daemon.dir.at('tpch', `lineitem.${ending}`));
  const totals = await Engine.with(
    { tempDir: daemon.dir.at('bare') },
    undefined,
    async (engine) => {
      await engine.run(`COPY (FROM '${csv}' LIMIT 2000000) TO '${json}' (FORMAT json)`);
      return (await engine.rows(`SELECT ${TOTALS} FROM '${json}'`)).flat().map(String);
    },
  );
  const times = await bestInTurns(3, {
    async firn() {
      await daemon.attempt('table', 'drop', 'out.lines', '--purge');
      await settle();
      return seconds(() =>
        daemon.firn('load', 'out.lines', String(json), '--partition-by', 'month(l_shipdate)'),
      );
    },
    ...byDuckDb(duel, `read_json('${json}')`),
  });
  deepStrictEqual(
    Object.values((await daemon.sql(`SELECT ${TOTALS} FROM out.lines`))[0] ?? {}),
    totals,
  );
  besideDuckDb(figures, 'JSON Lines to a table by month', times, 2);
}

async function joinAndSum(duel: Duel, figures: Figures): Promise<void> {
  const { daemon } = duel;
  await generate(daemon, 'parquet', 'lineitem,orders');
  for (const table of ['lineitem', 'orders']) {
    await duel.spark.spark(
      `CREATE TABLE h.db.${table} AS SELECT * FROM parquet.\`${daemon.dir.at('tpch', table)}.parquet\``,
    );
    await daemon.firn('table', 'register', `db.${table}`, duel.folderOf(table));
  }
  const revenue = 'sum(l_extendedprice * (1 - l_discount))';
  const definition = `AS SELECT o_custkey, year(o_orderdate) AS year, ${revenue} AS revenue
    FROM h.db.lineitem JOIN h.db.orders ON l_orderkey = o_orderkey GROUP BY 1, 2`;
  await daemon.job(
    'revenue',
    `await job.read.table('db.lineitem')
    .join(job.read.table('db.orders'), ['l_orderkey'], { otherKeys: ['o_orderkey'] })
    .withColumn('year', 'year(o_orderdate)')
    .groupBy(['o_custkey', 'year'], { revenue: '${revenue}' })
    .writeTo('out.revenue');`,
  );
  const { spark, firn } = await bestInTurns(3, {
    spark: () => bySpark(duel, 'revenue', definition),
    firn: () => byFirn(daemon, 'revenue'),
  });
  figures.speed('Join and aggregate (Spark)', firn, spark, 4);
  await agree(duel, 'count(*), sum(revenue), sum(o_custkey * year)', 'revenue');
}

async function smallJob({ daemon }: Duel, figures: Figures): Promise<void> {
  daemon.dir.write(
    'small.csv',
    `id,name,day\n${Array.from({ length: 1000 }, (_, id) => `${id},n${id},2024-01-01\n`).join('')}`,
  );
  await daemon.job(
    'small',
    `await job.read.csv('small.csv', { bookmark: 'small' }).where('id % 2 = 0').withColumn('name', 'upper(name)').writeTo('out.small');`,
  );
  const firn = await bestOf(3, () =>
    daemon.firn('job', 'bookmark', 'reset', 'small').then(() => byFirn(daemon, 'small')),
  );
  deepStrictEqual(await daemon.sql('SELECT count(*) AS n FROM out.small'), [{ n: '500' }]);
  figures.within('A job of 1,000 rows (a second)', 's', firn, 1);
}

export function jobs(figures: Figures): Promise<void> {
  return Duel.with(async (duel) => {
    for (const workload of [smallJob, csvToTable, jsonToTable, joinAndSum])
      await workload(duel, figures);
  });
}

export function jobMemory(figures: Figures): Promise<void> {
  return withDaemon(['--memory-limit', '1GB'], async (daemon) => {
    await generate(daemon, 'csv', 'lineitem');
    const csv = daemon.dir.at('tpch', 'lineitem.csv');
    const copies = Math.ceil((5 * 2 ** 30) / statSync(csv).size);
    for (let copy = 1; copy < copies; copy++)
      await succeed('ln', [csv, daemon.dir.at('tpch', `${copy}.csv`)]);
    await daemon.job(
      'large',
      "await job.read.csv('tpch').withColumn('net', 'l_extendedprice * (1 - l_discount)').writeTo('out.large', { partitionBy: ['month(l_shipdate)'] });",
    );
    const { run, peak } = await peakOf(
      daemon,
      (await daemon.json('job', 'run', 'large', '--detach')).id,
    );
    deepStrictEqual([run.error, run.metrics.rowsAdded], [null, copies * 6_001_215]);
    figures.within('Peak memory to load 5 GB of CSV (the limit)', 'MB', peak, 1024);
  });
}
