import { readFileSync } from 'node:fs';
import { buffer } from 'node:stream/consumers';
import * as xlsx from '@e965/xlsx';
import avro from 'avsc';
import { describe, expect, test } from 'vitest';
import { ZipFile } from 'yazl';
import { blockType, headerType, MAGIC, writeAvro } from '../../catalog/format/avro-container.js';
import { CHUNK, COLUMN, ELEMENT, FILE, GROUP } from '../../catalog/format/parquet-edit.js';
import { ThriftStruct } from '../../catalog/format/thrift.js';
import { compressBzip2 } from '../../jobs/formats/compression.js';
import { crawled } from '../support/crawls.js';
import * as foreign from '../support/foreign-parquet.js';
import { columnsOf, load } from '../support/loads.js';
import { filesUnder } from '../support/scratch.js';
import { coded, range, T, TestWarehouse } from '../support/warehouse.js';

function zipOf(files: Record<string, string>): Promise<Buffer> {
  const zip = new ZipFile();
  for (const [name, text] of Object.entries(files))
    zip.addBuffer(Buffer.from(text), name, { compress: false });
  zip.end();
  return buffer(zip.outputStream);
}

describe('compressed text', () => {
  const TEXT = 'id,name\n1,a\n';
  const XZ = Buffer.from(
    '/Td6WFoAAATm1rRGAgAhARYAAAB0L+WjAQALaWQsbmFtZQoxLGEKAGVdQSJyJvG6AAEkDKYY2NgftvN9AQAAAAAEWVo=',
    'base64',
  );

  test('zstd, xz and zip are loaded and crawled, and refused when they are damaged', async () => {
    const warehouse = await TestWarehouse.open();
    const path = warehouse.dir.at('a.csv.zst');
    await warehouse.engine.run(
      `COPY (SELECT 1 AS id, 'a' AS name) TO '${path}' (COMPRESSION zstd)`,
    );
    const zip = await zipOf({ 'export/a.csv': TEXT, '__MACOSX/._a.csv': '' });
    const files = { 'a.csv.zst': readFileSync(path), 'b.csv.xz': XZ, 'c.zip': zip };
    await load(warehouse, files);
    for (const [name, bytes] of Object.entries(files)) warehouse.dir.write(`lake/t/${name}`, bytes);
    await crawled(warehouse);
    const rows = range(0, 3).map(() => ['1', 'a']);
    expect([await warehouse.rows(), await warehouse.rows('raw.t')]).toEqual([rows, rows]);

    const bad = {
      'a.csv.zst': files['a.csv.zst'].subarray(0, -3),
      'b.csv.xz': XZ.subarray(0, -9),
      'c.zip': Buffer.from(zip.toString('latin1').replace('1,a', '2,a'), 'latin1'),
      'd.zip': await zipOf({ 'a.csv': TEXT, 'b.csv': TEXT }),
    };
    for (const [name, bytes] of Object.entries(bad))
      await expect(load(warehouse, { [name]: bytes }), name).rejects.toMatchObject(
        coded('INVALID_INPUT', new RegExp(`${name}.*(damaged|2 files)`)),
      );
  });
});

describe('xlsx', () => {
  test('text cells that would not print back stay text', async () => {
    const book = xlsx.utils.book_new();
    const rows = [
      ['version', 'code', 'n'],
      ['1.10', '12e3', '5'],
      ['2.5', '7', 6],
    ];
    xlsx.utils.book_append_sheet(book, xlsx.utils.aoa_to_sheet(rows), 'A');
    const warehouse = await TestWarehouse.open();
    await load(warehouse, {
      'a.xlsx': xlsx.write(book, { type: 'buffer', bookSST: true }) as Buffer,
    });
    expect(await columnsOf(warehouse)).toEqual({ version: 'string', code: 'string', n: 'long' });
    expect(await warehouse.rows()).toEqual([
      ['1.10', '12e3', '5'],
      ['2.5', '7', '6'],
    ]);
  });

  test('what looks like an escape is written as itself', async () => {
    const warehouse = await TestWarehouse.open();
    const texts = ['Order_x0020_Date', '_x005F_x0041_', ' <a&b>\r\n\u0001😀 '];
    await warehouse.job((job) =>
      job
        .sql(`SELECT unnest(['${texts.join("', '")}']) AS "a_x0020_b", 1 AS n`)
        .writeFiles(warehouse.dir.at('out'), { format: 'xlsx' }),
    );
    const bytes = readFileSync(
      filesUnder(warehouse.dir.at('out')).find((path) => path.endsWith('.xlsx')) ?? '',
    );
    const sheet = xlsx.read(bytes).Sheets.Sheet1 ?? {};
    expect(xlsx.utils.sheet_to_json(sheet)[0]).toEqual({ a_x0020_b: texts[0], n: 1 });
    await load(warehouse, { 'a.xlsx': bytes });
    expect((await warehouse.rows(T, 'a_x0020_b')).flat().sort()).toEqual(texts.toSorted());
  });

  test('a sheet with prefixes, runs and cells without places is read, and a formula needs its result', async () => {
    const relation = (type: string, target: string) =>
      `<Relationships><Relationship Id="r1" Type="http://x/${type}" Target="${target}"/></Relationships>`;
    const text = (xml: string) => `<x:c t="inlineStr"><x:is>${xml}</x:is></x:c>`;
    const book = (cell: string) =>
      zipOf({
        '_rels/.rels': relation('officeDocument', '/xl/book.xml'),
        'xl/_rels/book.xml.rels': relation('worksheet', 'one.xml'),
        'xl/book.xml':
          '<x:workbook><x:sheets><x:sheet name="A" r:id="r1"/></x:sheets></x:workbook>',
        'xl/one.xml': `<x:worksheet><x:sheetData><x:row>${text('<x:t>town</x:t>')}${text('<x:t>n</x:t>')}</x:row>
          <x:row>${text('<x:r><x:t>東</x:t></x:r><x:r><x:t>京</x:t></x:r><x:rPh><x:t>トウ</x:t></x:rPh>')}${cell}</x:row></x:sheetData></x:worksheet>`,
      });
    const warehouse = await TestWarehouse.open();
    await load(warehouse, { 'a.xlsx': await book('<x:c><x:f>1+1</x:f><x:v>2</x:v></x:c>') });
    expect(await warehouse.rows()).toEqual([['東京', '2']]);
    await expect(
      load(warehouse, { 'a.xlsx': await book('<x:c><x:f>1+1</x:f><x:v/></x:c>') }),
    ).rejects.toThrow('B2 has no result');
  });
});

describe('Avro', () => {
  const recordOf = (...fields: [string, unknown][]) => ({
    type: 'record',
    name: 'Row',
    fields: fields.map(([name, type]) => ({ name, type })),
  });

  test('odd names, wide decimals and unions of numbers load', async () => {
    const decimal = { type: 'bytes', logicalType: 'decimal', precision: 40, scale: 2 };
    const schemaWith = (name: string, namespace: string, symbol: string) =>
      recordOf(
        [name, ['null', 'int', 'long']],
        ['kind', { type: 'enum', name: 'Kind', namespace, symbols: ['x', symbol] }],
        ['same', `${namespace}.Kind`],
        ['wide', decimal],
      );
    const type = avro.Type.forSchema(schemaWith('n', 'a', 'y') as avro.Schema, {
      wrapUnions: true,
    });
    const records = [{ int: 1 }, { long: 2 }].map((n) =>
      type.toBuffer({ n, kind: 'y', same: 'x', wide: Buffer.from([123]) }),
    );
    const warehouse = await TestWarehouse.open();
    await load(warehouse, {
      'a.avro': writeAvro(schemaWith('a b', 'com.Outer$Inner', 'y-z'), {}, records),
    });
    expect(await columnsOf(warehouse)).toEqual({
      'a b': 'long',
      kind: 'string',
      same: 'string',
      wide: 'string',
    });
    expect(await warehouse.rows()).toEqual(['1', '2'].map((n) => [n, 'y-z', 'x', '1.23']));
    await expect(
      load(warehouse, { 'b.avro': writeAvro(recordOf(['a', 'int'], ['A', 'int']), {}, []) }),
    ).rejects.toThrow('b.avro: it has two fields named a');
  });

  test('blocks of any size and codec are read one by one, and a cut file is refused', async () => {
    const warehouse = await TestWarehouse.open();
    const schema = recordOf(['text', 'string']);
    const type = avro.Type.forSchema(schema as avro.Schema);
    const sync = Buffer.alloc(16, 7);
    const fileOf = (codec: string, ...blocks: Buffer[]) => {
      const meta = {
        'avro.schema': Buffer.from(JSON.stringify(schema)),
        'avro.codec': Buffer.from(codec),
      };
      return Buffer.concat([
        MAGIC,
        headerType.toBuffer({ meta, sync }),
        ...blocks.map((data) => blockType.toBuffer({ count: 1, data, sync })),
      ]);
    };
    const packed = warehouse.dir.at('packed');
    await compressBzip2(warehouse.dir.write('plain', type.toBuffer({ text: 'abc' })), packed);
    const plain = fileOf(
      'null',
      ...[1, 3_000_000, 2].map((length) => type.toBuffer({ text: 'x'.repeat(length) })),
    );
    const xz = fileOf(
      'xz',
      Buffer.from(
        '/Td6WFoAAATm1rRGAgAhARYAAAB0L+WjAQAECGFiY2QAAAAAuz4y8c423lUAAR0FuC2Arx+2830BAAAAAARZWg==',
        'base64',
      ),
    );
    await load(warehouse, {
      'a.avro': plain,
      'b.avro': fileOf('bzip2', readFileSync(packed)),
      'c.avro': xz,
    });
    expect((await warehouse.rows(T, 'length(text)::INT')).flat()).toEqual([1, 2, 3, 4, 3_000_000]);
    await expect(load(warehouse, { 'a.avro': plain.subarray(0, -20) })).rejects.toThrow(
      'ends too soon',
    );
  });
});

describe('Parquet', () => {
  async function fileOf(select: string) {
    const warehouse = await TestWarehouse.open();
    const path = warehouse.dir.at('made.parquet');
    await warehouse.engine.run(`COPY (${select}) TO '${path}' (COMPRESSION uncompressed)`);
    return {
      warehouse,
      path,
      loadIt: (options = {}) => load(warehouse, { 'mine.parquet': readFileSync(path) }, options),
    };
  }

  test.for([
    ['000000001', [expect.stringMatching(/column t are cut to microseconds/)]],
    ['000001000', []],
  ] as const)('instants that end in .%s get a note if they are cut', async ([fraction, notes]) => {
    const { path, loadIt } = await fileOf(
      `SELECT TIMESTAMP_NS '1969-01-01 00:00:00.${fraction}' AS t`,
    );
    const inUtc = ThriftStruct.read(Buffer.from('8c111c3c00000000', 'hex')).struct;
    foreign.editSchema(path, 't', (leaf) => [leaf.setStruct(ELEMENT.logical, inUtc)]);
    expect((await loadIt()).notes).toEqual(notes);
  });

  test('INT96 keeps its nanoseconds, and a day that has overflowed is refused', async () => {
    const int96 = async (day: number) => {
      const made = await fileOf('SELECT 1');
      const bytes = Buffer.alloc(12);
      bytes.writeBigInt64LE(123n);
      bytes.writeInt32LE(day, 8);
      foreign.writeInt96(made.path, [bytes]);
      return made;
    };
    const { warehouse, loadIt } = await int96(2_440_588);
    await expect(loadIt()).rejects.toMatchObject(coded('VALUE_DOES_NOT_FIT', 'format-version=3'));
    await loadIt({ properties: { 'format-version': '3' } });
    expect(await warehouse.rows(T, 'epoch_ns("at")')).toEqual([['123']]);
    await expect((await int96(-105_000_000)).loadIt()).rejects.toThrow(
      'mine.parquet: its column at has a time',
    );
  });

  test('a decimal that no type holds is refused by its column', async () => {
    const { warehouse, path, loadIt } = await fileOf(
      `SELECT ${'1'.repeat(30)}::DECIMAL(38, 0) AS n`,
    );
    await warehouse.engine.run(
      `COPY (SELECT 0.5::DECIMAL(38, 18) AS n) TO '${warehouse.dir.at('other.parquet')}'`,
    );
    await expect(
      warehouse.job((job) => job.read.parquet(warehouse.dir.at('*.parquet')).writeTo(T)),
    ).rejects.toThrow(/1 does not fit the decimal\(38, 18\).*, in n/);
    const asText = { types: { n: 'string' } };
    const other = readFileSync(warehouse.dir.at('other.parquet'));
    await load(warehouse, { 'a.parquet': readFileSync(path), 'b.parquet': other }, asText);
    expect((await warehouse.rows()).flat()).toEqual(['0.500000000000000000', '1'.repeat(30)]);
    const precision = 8;
    foreign.editSchema(path, 'n', (leaf) => [
      leaf.remove(ELEMENT.logical).setInteger(precision, 'i32', 40),
    ]);
    await expect(loadIt()).rejects.toThrow(
      'mine.parquet: The Parquet column n has the type decimal(40, 0)',
    );
  });

  test('a map without values is the list of its keys', async () => {
    const { warehouse, path, loadIt } = await fileOf('SELECT [1, 2] AS m');
    foreign.editSchema(path, 'm', (map, entry, key) => [
      map.remove(ELEMENT.logical).setInteger(ELEMENT.converted, 'i32', 1),
      entry.setText(ELEMENT.name, 'key_value').setInteger(ELEMENT.converted, 'i32', 2),
      key.setText(ELEMENT.name, 'key'),
    ]);
    await loadIt();
    expect(await warehouse.rows()).toEqual([[[1, 2]]]);
  });

  test("split byte streams and Hadoop's LZ4 load", async () => {
    const { warehouse, path, loadIt } = await fileOf('SELECT range::INT AS id FROM range(50)');
    foreign.reencode(path, { codec: 'LZ4', encodings: { id: 'BYTE_STREAM_SPLIT' } });
    await loadIt();
    expect(await warehouse.ids()).toEqual(range(0, 50));
  });

  test("what cannot be decoded is refused under the user's name for it", async () => {
    const { warehouse, path, loadIt } = await fileOf('SELECT range AS id FROM range(50)');
    foreign.editColumn(path, 0, (column) => column.setInteger(COLUMN.dataPage, 'i64', 30));
    await expect(loadIt()).rejects.toMatchObject(
      coded('INVALID_INPUT', /^Cannot read mine\.parquet/),
    );
    await expect(warehouse.job((job) => job.read.parquet(path).writeTo(T))).rejects.toThrow(
      /Cannot read .*made\.parquet/,
    );
    foreign.editFooter(path, (footer) => {
      const groups = footer.structs(FILE.groups);
      const encrypted = (group: ThriftStruct) =>
        group
          .structs(GROUP.columns)
          .map((chunk) => chunk.setStruct(CHUNK.encryption, ThriftStruct.empty()));
      footer.setStructs(
        FILE.groups,
        groups.map((group) => group.setStructs(GROUP.columns, encrypted(group))),
      );
    });
    await expect(loadIt()).rejects.toThrow('mine.parquet: its column id is encrypted');
  });
});
