import { deepStrictEqual } from 'node:assert';
import { sumOf } from '../../config/collections.js';
import { Duel } from './duel.js';
import type { Figures } from './figures.js';
import { generate } from './jobs.js';

const KEYS = 'l_partkey,l_suppkey';
const Z_ORDER = {
  spark: `strategy => 'sort', sort_order => 'zorder(${KEYS})', `,
  firn: ['--strategy', 'z-order', '--columns', KEYS],
};

const WORKLOADS = [
  { name: 'Binpack of 1,050 tiny files', table: 'tiny', atLeast: 2.5, spark: '', firn: [] },
  {
    name: 'Binpack of 56 files, row groups joined',
    table: 'medium',
    atLeast: 10,
    spark: '',
    firn: [],
  },
  {
    name: 'Sort',
    table: 'tiny',
    atLeast: 2.5,
    spark: "strategy => 'sort', sort_order => 'l_partkey', ",
    firn: ['--strategy', 'sort', '--columns', 'l_partkey'],
  },
  { name: 'Z-order', table: 'tiny', atLeast: 4, ...Z_ORDER },
  { name: 'Binpack with 1,050 delete files', table: 'holed', atLeast: 3, spark: '', firn: [] },
];

/** TPC-H lineitem at scale 1, by year, as Spark writes it with zstd. */
async function writeTables(duel: Duel): Promise<void> {
  const source = duel.daemon.dir.at('tpch');
  await generate(duel.daemon, 'parquet', 'lineitem');
  const properties =
    "'write.distribution-mode' = 'none', 'write.spark.fanout.enabled' = 'true', 'write.delete.mode' = 'merge-on-read', 'write.delete.granularity' = 'file'";
  for (const [table, writers] of Object.entries({ tiny: 150, medium: 8, holed: 150 })) {
    await duel.spark
      .spark(`CREATE TABLE h.db.${table} PARTITIONED BY (years(l_shipdate)) TBLPROPERTIES (${properties})
      AS SELECT /*+ REPARTITION_BY_RANGE(${writers}, l_orderkey) */ * FROM parquet.\`${source}/lineitem.parquet\``);
    if (table === 'holed')
      await duel.spark.spark(
        'DELETE FROM h.db.holed WHERE pmod(hash(l_orderkey, l_linenumber), 10) = 0',
      );
    await duel.spark.spark(
      `ALTER TABLE h.db.${table} UNSET TBLPROPERTIES ('write.distribution-mode', 'write.spark.fanout.enabled')`,
    );
    await duel.keep(table);
  }
}

const rewrite = (table: string, strategy: string, more = '') =>
  `rewrite_data_files(table => 'db.${table}', ${strategy}options => map('rewrite-all', 'true'${more}))`;

async function contentOf({ daemon }: Duel, table: string) {
  const [[rows], [files = {}]] = [
    await daemon.sql(`SELECT count(*), sum(hash(t)) FROM db.${table} t`),
    await daemon.sql(
      `SELECT count(*) AS count, sum(file_size_in_bytes) AS bytes FROM db.${table}.files WHERE content = 0`,
    ),
  ];
  return { rows, count: Number(files.count), megabytes: Number(files.bytes) / 2 ** 20 };
}

/** The share of files that narrow filters on either column must read, in percent. */
async function shareRead({ daemon }: Duel): Promise<number> {
  const filters = [1, 3, 5, 7, 9].flatMap((tenth) => [
    `l_partkey = ${tenth * 20_000}`,
    `l_suppkey = ${tenth * 1000}`,
  ]);
  const { headers } = await daemon.request('POST', '/api/v1/sql', {
    sql: filters
      .map((filter) => `SELECT count(*) FROM db.tiny WHERE ${filter}`)
      .join(' UNION ALL '),
  });
  const scans = JSON.parse(headers.get('x-firn-scans') ?? '') as {
    filesScanned: number;
    filesSkipped: number;
  }[];
  return (
    (100 * sumOf(scans, (scan) => scan.filesScanned)) /
    sumOf(scans, (scan) => scan.filesScanned + scan.filesSkipped)
  );
}

export function compaction(figures: Figures): Promise<void> {
  return Duel.with(async (duel) => {
    await writeTables(duel);
    for (const { name, table, atLeast, ...how } of WORKLOADS) {
      const { spark, firn } = await duel.race(
        table,
        { spark: rewrite(table, how.spark), firn: ['compaction', ...how.firn] },
        () => contentOf(duel, table),
      );
      deepStrictEqual([firn.found.rows, firn.found.count], [spark.found.rows, spark.found.count]);
      figures.speed(`${name} (Spark)`, firn.seconds, spark.seconds, atLeast);
      const [own, peer] = [firn.found.megabytes, spark.found.megabytes];
      figures.add({
        name: '  size of its output',
        unit: 'MB',
        firn: own,
        peer,
        ratio: own / peer,
        atMost: 1.05,
      });
    }
    const small = {
      spark: rewrite('tiny', Z_ORDER.spark, ", 'target-file-size-bytes', '1048576'"),
      firn: ['compaction', ...Z_ORDER.firn, '--target-file-size', '1MB'],
    };
    const { spark, firn } = await duel.race('tiny', small, () => shareRead(duel), 1);
    figures.add({
      name: 'Files read after z-order to 1 MB (Spark)',
      unit: '%',
      firn: firn.found,
      peer: spark.found,
      ratio: firn.found / spark.found,
      atMost: 1,
    });
  });
}
