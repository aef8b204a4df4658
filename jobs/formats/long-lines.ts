import { createReadStream } from 'node:fs';
import { FirnError } from '../../config/errors.js';
import type { SourceFile } from './source-file.js';

/** For a line of CSV or a record of JSON. The engine sets twice this much aside for one. */
export const MAX_RECORD_BYTES = 16 * 1024 * 1024;

export const TOO_LONG = 'is longer than 16 MB, the limit for a record';

/** Far quicker than the parsers, which would come to such a line only after all before it. */
export async function refuseLongLines({ name, path }: SourceFile): Promise<void> {
  let line = 1;
  let length = 0;
  for await (const chunk of createReadStream(path) as AsyncIterable<Buffer>) {
    const end = Math.max(chunk.lastIndexOf(10), chunk.lastIndexOf(13));
    length = end < 0 ? length + chunk.length : chunk.length - end;
    if (length > MAX_RECORD_BYTES)
      throw new FirnError('INVALID_INPUT', `${name}, line ${line} ${TOO_LONG}`);
    for (let at = chunk.indexOf(10); at >= 0; at = chunk.indexOf(10, at + 1)) line++;
  }
}
