import { mkdirSync } from 'node:fs';
import { dirname } from 'node:path';
import { gzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { parseTableName } from '../../catalog/format/table-name.js';
import { loadFiles } from '../../jobs/load.js';
import { crawled } from '../support/crawls.js';
import { Random, seedsToRun } from '../support/random.js';
import { range, TestWarehouse } from '../support/warehouse.js';

/** One table is written as many files. Every way of reading them must give it back. */

type Format = 'csv' | 'json' | 'parquet';
type Row = Record<keyof typeof TYPES, string | null>;

const TYPES = {
  id: 'BIGINT',
  amount: 'DOUBLE',
  day: 'DATE',
  code: 'VARCHAR',
  ok: 'BOOLEAN',
  note: 'VARCHAR',
  sizes: 'DOUBLE[]',
};
const NAMES = Object.keys(TYPES) as (keyof Row)[];

const DIALECTS = [
  { delimiter: ',', mark: '.', date: '$1-$2-$3' },
  { delimiter: ';', mark: ',', date: '$3/$2/$1' },
  { delimiter: '\t', mark: '.', date: '$2/$3/$1' },
  { delimiter: '|', mark: '.', date: '$3.$2.$1' },
];

/** The first row of each kind of file shows its types and conventions. Later ones are often in doubt. */
function rowOf(random: Random, id: number, isTelling: boolean, isNull: boolean): Row {
  const some = (telling: string, ...others: string[]) =>
    isTelling ? telling : isNull ? null : random.pick([...others, ...others, null]);
  return {
    id: String(id),
    amount: some('0.5', '1.125', '3', '-20.25'),
    day: some('2024-01-31', '2024-02-01', '2024-03-04'),
    code: some('007', '1.10', '12', '2024-01-01'),
    ok: some('true', 'true', 'false'),
    note: some('é', 'a,b;c|d', 'say "hi"', 'two\nlines'),
    sizes: some('[0.5]', '[]', '[null]', '[1, 2]'),
  };
}

function csvOf(random: Random, rows: Row[], { delimiter, mark, date }: (typeof DIALECTS)[number]) {
  const nullText = random.pick(['', 'NA']);
  const quote = random.pick(['""', '\\"']);
  const cell = (row: Row, name: keyof Row) => {
    const text = row[name];
    if (text === null) return TYPES[name] === 'VARCHAR' ? '' : nullText;
    if (name === 'amount') return text.replace('.', mark);
    if (name === 'day') return text.replace(/(\d+)-(\d+)-(\d+)/, date);
    return name === 'note' ? `"${text.replaceAll('"', quote)}"` : text;
  };
  const flat = NAMES.filter((name) => name !== 'sizes');
  const all = [flat, ...rows.map((row) => flat.map((name) => cell(row, name)))];
  return all.map((cells) => `${cells.join(delimiter)}\n`).join('');
}

function jsonOf(random: Random, rows: Row[], isFirst: boolean) {
  const objects = rows.map((row) => {
    const members = NAMES.flatMap((name) => {
      const text = row[name];
      if (text === null && random.below(2) === 0) return [];
      const value = /VARCHAR|DATE/.test(TYPES[name]) ? JSON.stringify(text) : String(text);
      return `"${isFirst || random.below(4) > 0 ? name : name.toUpperCase()}":${value}`;
    });
    return `{${members.join()}}`;
  });
  return random.below(2) === 0 ? objects.join('\n') : `[${objects.join()}]`;
}

/** A column without a value has whatever type its writer falls back on. */
function selectOf(random: Random, rows: Row[]) {
  const columns = NAMES.map((name) => {
    const values = rows.map((row) => (row[name] === null ? 'NULL' : `'${row[name]}'`));
    const type = rows.some((row) => row[name] !== null)
      ? TYPES[name]
      : random.pick(['VARCHAR', 'INT', 'DOUBLE']);
    return `unnest([${values.join()}]::${type}[]) AS ${name}`;
  });
  return `SELECT ${columns.join()}`;
}

test.for(seedsToRun(6))(
  'a load, a job, a stream and a crawl give one table back (SEED=%i)',
  async (seed) => {
    const [random, warehouse] = [new Random(seed), await TestWarehouse.open()];
    const { dir, engine } = warehouse;
    const all: Format[] = ['csv', 'json', 'parquet'];
    const formats = seed % 2 === 0 ? all : [all[((seed - 1) / 2) % 3] ?? 'csv'];
    const files: { name: string; path: string; partition: { dt: string } }[] = [];
    const expected: string[] = [];
    const told = new Set<string>();
    for (const dt of range(10, 22)) {
      const [format, dialect] = [formats[dt % formats.length] ?? 'csv', random.pick(DIALECTS)];
      const kind = format === 'csv' ? dialect.delimiter : format;
      const isFirst = told.size < told.add(kind).size;
      const content = isFirst ? 'rows' : random.pick(['rows', 'rows', 'nulls', 'empty']);
      const count = content === 'empty' ? 0 : 1 + random.below(3);
      const rows = range(0, count).map((n) =>
        rowOf(random, 10 * dt + n, isFirst && n === 0, content === 'nulls'),
      );
      if (format === 'csv') for (const row of rows) row.sizes = null;
      const isZipped = format !== 'parquet' && random.below(4) === 0;
      const name = `lake/t/dt=${dt}/part.${format}${isZipped ? '.gz' : ''}`;
      const path = dir.at(name);
      mkdirSync(dirname(path), { recursive: true });
      if (format === 'parquet') await engine.run(`COPY (${selectOf(random, rows)}) TO '${path}'`);
      else {
        const text =
          format === 'csv' ? csvOf(random, rows, dialect) : jsonOf(random, rows, isFirst);
        dir.write(name, isZipped ? gzipSync(text) : text);
      }
      files.push({ name, path, partition: { dt: String(dt) } });
      const values = NAMES.map((column) => `${column}::${TYPES[column]} AS ${column}`);
      expected.push(
        `SELECT ${values.join()}, ${dt}::BIGINT AS dt FROM (${selectOf(random, rows)})`,
      );
    }
    await warehouse.write(expected.join(' UNION ALL '), {}, 'ns.expected');

    const filesOf = (format: Format) => dir.at(`lake/t/**/*.${format}*`);
    await loadFiles(warehouse, parseTableName('ns.loaded'), files, {});
    await crawled(warehouse);
    await warehouse.job(async (job) => {
      const [first, ...others] = formats.map((format) => job.read[format](filesOf(format)));
      const frame = others.length > 0 ? first?.union(others) : first;
      await frame?.resolveChoice('cast:string').writeTo('ns.job');
    });
    for (const format of formats)
      await warehouse.job((job) =>
        job.stream
          .files(filesOf(format), {
            format,
            bookmark: format,
            minAge: '0s',
            stopWhenCaughtUp: true,
            maxFiles: 5,
          })
          .forEachBatch((batch) => batch.writeTo('ns.streamed', { evolve: true })),
      );

    const filters = [
      'true',
      `dt = ${10 + random.below(12)}`,
      'dt > 15 AND amount > 1',
      "day < '2024-03-01'",
    ];
    const held = NAMES.filter((name) => name !== 'sizes' || formats.join() !== 'csv');
    const select = `${[...held, 'dt'].map((name) => `${name}, typeof(${name})`).join()}`;
    for (const filter of filters) {
      const rows = await warehouse.rows(`ns.expected WHERE ${filter}`, select);
      for (const table of ['ns.loaded', 'ns.job', 'ns.streamed', 'raw.t'])
        expect(
          await warehouse.rows(`${table} WHERE ${filter}`, select),
          `${table} WHERE ${filter}`,
        ).toEqual(rows);
    }
  },
);
