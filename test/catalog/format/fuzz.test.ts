import { crc32, deflateRawSync, gzipSync, inflateRawSync } from 'node:zlib';
import { createContext, Script } from 'node:vm';
import avro from 'avsc';
import { expect, test } from 'vitest';
import {
  decodeDeletionVector,
  encodeDeletionVector,
  encodeVectorFile,
} from '../../../catalog/format/deletion-vector.js';
import { parseJson, stringifyJson } from '../../../catalog/format/json.js';
import { decodeManifestList } from '../../../catalog/format/manifest-list.js';
import { decodeManifest } from '../../../catalog/format/manifest.js';
import { decodePuffinFile } from '../../../catalog/format/puffin-file.js';
import {
  parseTableMetadata,
  printTableMetadata,
} from '../../../catalog/format/table-metadata-json.js';
import { headOf } from '../../../catalog/format/table-metadata.js';
import { stripTimeTravel } from '../../../catalog/sql/time-travel-syntax.js';
import { decoding } from '../../../catalog/format/decoding.js';
import { checkSchedule } from '../../../config/cron.js';
import { FirnError, required } from '../../../config/errors.js';
import { rulesOf } from '../../../jobs/quality/grammar.js';
import { mutateBytes, mutateJson, mutateText } from '../../support/mutations.js';
import { Random, seedsToRun } from '../../support/random.js';
import { idRows, TestWarehouse } from '../../support/warehouse.js';

const CASES = 700;
/** A case takes about a millisecond. These only tell an end from none. */
const [HANG_MS, RUNAWAY_KB] = [10_000, 500_000];

const [call, context] = [new Script('attempt()'), createContext()];
const isCoded = (error: unknown) => error instanceof FirnError && error.code !== 'INTERNAL';

/** Each case is read, or refused with a code. Both must happen, or the cases reach nothing. */
function fuzz(read: (random: Random) => unknown): void {
  const outcomes = new Set<string>();
  for (const seed of seedsToRun(CASES)) {
    const peakKb = process.resourceUsage().maxRSS;
    context.attempt = () => read(new Random(seed * 7919));
    try {
      call.runInContext(context, { timeout: HANG_MS });
      outcomes.add('read');
    } catch (error) {
      outcomes.add(isCoded(error) ? 'refused' : `SEED=${seed}: ${String(error).slice(0, 200)}`);
    }
    if (process.resourceUsage().maxRSS - peakKb > RUNAWAY_KB) outcomes.add(`SEED=${seed}: memory`);
  }
  // One case that is replayed has one outcome.
  if (process.env.SEED) outcomes.add('read').add('refused');
  expect([...outcomes].sort().slice(0, 5)).toEqual(['read', 'refused']);
}

async function sample() {
  const warehouse = await TestWarehouse.with(
    'id long, at timestamp, price decimal(9, 2), tags map<string, list<int>>',
    {
      partitionBy: ['day(at)', 'bucket(2, id)'],
      sortBy: ['id'],
      properties: { 'format-version': '3' },
    },
    idRows(0, 4, 'TIMESTAMP \'2026-01-01\' AS "at"', '1.5 AS price'),
    idRows(4, 8),
  );
  const { metadata } = await warehouse.load();
  const head = required(headOf(metadata), 'a snapshot');
  const list = await warehouse.storage.read(head.manifestList ?? '');
  const manifest = required(decodeManifestList(list, head).at(-1), 'a manifest');
  return { metadata, head, list, manifest, entries: await warehouse.storage.read(manifest.path) };
}

const fields = (...pairs: [string, unknown][]) => pairs.map(([name, type]) => ({ name, type }));
const oneBlockFile = avro.Type.forSchema({
  type: 'record',
  name: 'file',
  fields: fields(
    ['magic', { type: 'fixed', name: 'magic', size: 4 }],
    ['meta', { type: 'map', values: 'string' }],
    ['sync', { type: 'fixed', name: 'sync', size: 16 }],
    ['count', 'long'],
    ['data', 'bytes'],
    ['end', 'sync'],
  ),
} as avro.Schema);

/** Damage to compressed bytes seldom gets past the codec, so most cases damage what is inside. */
function mutateAvro(random: Random, bytes: Buffer): Buffer {
  const part = random.below(5);
  if (part === 0) return mutateBytes(random, bytes);
  const file = oneBlockFile.fromBuffer(bytes) as { meta: Record<string, string>; data: Buffer };
  if (part === 1)
    file.meta['avro.schema'] = stringifyJson(
      mutateJson(random, parseJson(file.meta['avro.schema'] ?? '')),
    );
  else file.data = deflateRawSync(mutateBytes(random, inflateRawSync(file.data)));
  return oneBlockFile.toBuffer(file);
}

test('table metadata', async () => {
  const text = printTableMetadata((await sample()).metadata);
  fuzz((random) => {
    const bytes = random.pick([
      () => mutateBytes(random, gzipSync(text)),
      () => Buffer.from(mutateText(random, text)),
      () => Buffer.from(stringifyJson(mutateJson(random, parseJson(text)))),
      () => Buffer.from(stringifyJson(mutateJson(random, mutateJson(random, parseJson(text))))),
    ])();
    printTableMetadata(parseTableMetadata(bytes, 'f'));
  });
});

test('manifest lists and manifests', async () => {
  const { metadata, head, list, manifest, entries } = await sample();
  fuzz((random) => {
    const bytes = mutateAvro(random, list);
    decoding('list', 'f', () => decodeManifestList(bytes, head));
  });
  fuzz((random) => {
    const bytes = mutateAvro(random, entries);
    decoding('manifest', 'f', () =>
      decodeManifest(bytes, manifest, metadata).map(({ file }) => [...(file.lowerBounds ?? [])]),
    );
  });
});

test('Puffin files and deletion vectors', () => {
  const positions = Uint32Array.from({ length: 9000 }, (_, n) => (n < 8990 ? n : n * n));
  const vector = encodeDeletionVector([positions]);
  const file = encodeVectorFile([{ ...vector, dataFile: 'd' }]).bytes;
  fuzz((random) => decoding('statistics', 'f', () => decodePuffinFile(mutateBytes(random, file))));
  fuzz((random) => {
    // With a right length and checksum, or no case would get past them.
    const inner = mutateBytes(random, vector.bytes.subarray(4, -4));
    const blob = Buffer.concat([Buffer.alloc(4), inner, Buffer.alloc(4)]);
    blob.writeUInt32BE(inner.length);
    blob.writeUInt32BE(crc32(inner), inner.length + 4);
    decoding('vector', 'f', () => decodeDeletionVector(blob, positions.length));
  });
  expect(decodeDeletionVector(vector.bytes, positions.length)).toEqual(positions);
});

test('schedules', () => {
  const schedules = ['*/5 1-3 * JAN MON', 'cron(0/15 8 LW * ? 2030-2040)', 'cron(0 0 ? 2 6#5 *)'];
  fuzz((random) => checkSchedule(mutateText(random, random.pick(schedules)), 0));
});

test('data quality rules', () => {
  const rules = `Rules = [ (IsComplete "a") and (RowCount between 1 and 9), # why
    ColumnValues "b" in ["x", NULL, 2] where "a > 1" with threshold > 0.5,
    ColumnValues "c" > (now() - 3 days), CustomSql "select 1 from primary" = 1 ]`;
  fuzz((random) => rulesOf(mutateText(random, rules)));
});

const TRAVEL = `SELECT 'a''b', $$x$$ /* c */ FROM ns."t" FOR VERSION AS OF 'main' a
  JOIN ns.t FOR TIMESTAMP AS OF TIMESTAMP '2999-01-01 00:00:00' b USING (id) -- end`;

test('time travel, in its own parser and then in whole queries', async () => {
  fuzz((random) => stripTimeTravel(mutateText(random, TRAVEL)));
  const warehouse = await TestWarehouse.with('id long', {}, idRows(0, 2));
  expect((await warehouse.query(TRAVEL)).rows).toHaveLength(2);
  for (const seed of seedsToRun(30)) {
    const sql = mutateText(new Random(seed * 7919), TRAVEL);
    const uncoded = await warehouse.query(sql).then(
      () => undefined,
      (error: unknown) => (isCoded(error) ? undefined : error),
    );
    expect([seed, uncoded]).toEqual([seed, undefined]);
  }
});
