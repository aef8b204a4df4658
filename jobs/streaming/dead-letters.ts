import { isUtf8 } from 'node:buffer';
import { blobValue, timestampTZValue } from '@duckdb/node-api';
import { fillTable } from '../../catalog/engine/create-table.js';
import { parseTableName } from '../../catalog/format/table-name.js';
import { FirnError } from '../../config/errors.js';
import { counted } from '../../config/report.js';
import type { JobContext } from '../job-context.js';
import type { Node } from './batch-source.js';

export interface DeadLetter {
  /** A topic, or a folder. */
  readonly source: string;
  readonly partition?: string;
  readonly offset?: string;
  readonly key?: Uint8Array | null;
  readonly value: Uint8Array | null;
  readonly problem: string;
}

const COLUMNS = `failed_at TIMESTAMPTZ, source VARCHAR, source_partition VARCHAR, source_offset VARCHAR,
  problem VARCHAR, record VARCHAR, record_bytes BLOB, record_key BLOB`;

const SHOWN_CHARACTERS = 300;

const textOf = (bytes: Uint8Array | null) => (bytes ? Buffer.from(bytes).toString() : '');

/** They commit with the batch. A record is kept as text or, if it is none, as bytes. */
export async function writeDeadLetters(
  { engine, writes, log }: JobContext,
  node: Node,
  table: string | undefined,
  letters: readonly DeadLetter[],
  isSample: boolean,
): Promise<void> {
  const [first] = letters;
  if (!first) return;
  if (table === undefined)
    throw new FirnError(
      'BAD_RECORDS',
      `The record at offset ${first.offset} of ${first.source}/${first.partition} is bad: ${first.problem}
    in ${textOf(first.value).slice(0, SHOWN_CHARACTERS)}\nSet deadLetterTable to set such records aside`,
    );
  if (isSample) return log.note(`${node.label}: Bad records would go to ${table}`);
  const [name, now] = [engine.uniqueName('dead'), timestampTZValue(BigInt(Date.now()) * 1000n)];
  const rows = letters.map(({ source, partition, offset, problem, key, value }) => {
    const isText = value !== null && isUtf8(value);
    const bytes = [isText ? null : value, key].map((each) => (each ? blobValue(each) : null));
    return [
      now,
      source,
      partition ?? null,
      offset ?? null,
      problem,
      isText ? textOf(value) : null,
      ...bytes,
    ];
  });
  await fillTable(engine, name, COLUMNS, rows);
  await writes.write(parseTableName(table), `FROM ${name}`, {});
  log.note(`${node.label}: Bad records went to ${table}`);
}

export const deadLettersText = ({ length }: readonly DeadLetter[]) =>
  length > 0 ? `, ${counted(length, 'dead letter')}` : '';
