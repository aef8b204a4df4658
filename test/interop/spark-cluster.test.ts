import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { TestDaemon } from '../support/daemon.js';
import { SPARK_JARS, VENV_BIN } from './peers/install.js';
import { startSparkCluster } from './peers/spark-cluster.js';

let spark: Awaited<ReturnType<typeof startSparkCluster>>;
let daemon: TestDaemon;

const ROWS =
  "SELECT id, id % 2 AS p, (hash(id) % 1000)::INT AS \"it's\", 'note ' || id AS note FROM range(FROM_, TO_) t(id)";

beforeAll(async () => {
  spark = await startSparkCluster();
  daemon = new TestDaemon([
    '--auth',
    'on',
    '--spark-home',
    spark.home,
    '--spark-master',
    spark.master,
    '--python',
    join(VENV_BIN, 'python'),
  ]);
  const sparkConf = {
    'spark.driver.extraClassPath': SPARK_JARS,
    'spark.executor.extraClassPath': SPARK_JARS,
    'spark.driver.extraJavaOptions': '-XX:TieredStopAtLevel=1',
    'spark.executor.extraJavaOptions': '-XX:TieredStopAtLevel=1',
    'spark.driver.host': '127.0.0.1',
    'spark.driver.bindAddress': '127.0.0.1',
    'spark.ui.enabled': false,
    'spark.sql.shuffle.partitions': 2,
  };
  daemon.dir.write('firn.yaml', JSON.stringify({ sparkConf }));
  daemon.env = { SPARK_LOCAL_IP: '127.0.0.1' };
  await daemon.launch();
  await daemon.job(
    'fill',
    `for (const from of [0, 1000, 2000]) {
      for (const table of ['ns.spark', 'ns.own'])
        await job.sql(${JSON.stringify(ROWS)}.replace('FROM_', from).replace('TO_', from + 1000))
          .writeTo(table, { partitionBy: ['p'], properties: { 'write.delete.mode': 'merge-on-read' } });
      await job.commit();
    }`,
  );
  await daemon.firn('job', 'run', 'fill');
});
afterAll(() => Promise.all([daemon.close(), spark.close()]));

const rows = (table: string) => daemon.sql(`FROM ${table} ORDER BY ALL`);

test('a compaction above its size goes to the cluster, and gives the rows of the embedded engine', async () => {
  const compact = async (table: string, size: string) => {
    await daemon.firn('table', 'delete', table, '--where', 'id % 10 = 3');
    return (
      await daemon.json(
        'optimizer',
        'run',
        table,
        'compaction',
        '--strategy',
        'sort',
        '--columns',
        `"it's" desc`,
        '--where',
        `"p" >= 0 AND id < 1e9 AND note <> 'it''s \\'`,
        '--spark-above',
        size,
      )
    ).summary;
  };
  expect([await compact('ns.own', '1GB'), await compact('ns.spark', '1KB')]).toEqual([
    expect.stringMatching(/^Rewrote 6 files .* as 2 files/),
    expect.stringMatching(/^Spark rewrote 6 files .* as 2 files/),
  ]);
  expect([await rows('ns.spark'), (await rows('ns.own')).length]).toEqual([
    await rows('ns.own'),
    2700,
  ]);
  expect(await spark.applications()).toEqual([expect.stringMatching(/^Firn compaction/)]);
});

test('jobs in Spark SQL and PySpark give the rows of the embedded engine, with their arguments as text', async () => {
  const totals =
    'SELECT p, count(*) AS n, sum(id) AS total, max(note) AS last FROM ns.own GROUP BY p';
  const label = "a'; --${x}";
  const sql = `-- It's the first; of two.\nCREATE TABLE ns.by_sql (p BIGINT, n BIGINT, total BIGINT, last STRING, label STRING);\nINSERT INTO ns.by_sql SELECT *, :label FROM (${totals});\n`;
  const python = `import sys\nfrom pyspark.sql import SparkSession, functions\nspark = SparkSession.builder.getOrCreate()\nspark.sql("${totals}").withColumn("label", functions.lit(sys.argv[2])).writeTo("ns.by_python").create()\n`;
  await daemon.firn('job', 'create', 'sql', daemon.dir.write('totals.sql', sql));
  await daemon.firn('job', 'create', 'python', daemon.dir.write('totals.py', python), '--spark');
  for (const job of ['sql', 'python'])
    await daemon.firn('job', 'run', job, '--arg', `label=${label}`);
  const expected = (await rows(`(${totals})`)).map((row) => ({ ...row, label }));
  expect([await rows('ns.by_sql'), await rows('ns.by_python')]).toEqual([expected, expected]);
  expect(await spark.applications()).toHaveLength(3);
});
