import type { EngineColumn } from '../engine/engine.js';
import type { Verify } from '../storage/watch-files.js';
import type { ScanReport } from './open-query.js';
import { arrowResult, parquetResult, type ResultSource } from './result-files.js';
import type { ResultFormat } from './result-formats.js';
import { csvHeader, csvLinesSql, jsonLinesSql } from './result-text.js';

/** A planned query. It runs as its rows are read, and holds an engine until `close`. */
export class QueryResult {
  constructor(
    private readonly source: ResultSource & { readonly verify: Verify },
    /** Their names are unique. */
    readonly columns: readonly EngineColumn[],
    readonly scans: readonly ScanReport[],
    readonly close: () => Promise<void>,
  ) {}

  /** Batches of rows, each the text of a JSON object. */
  jsonRows(): AsyncGenerator<string[]> {
    return this.lines(jsonLinesSql(this.source.sql, this.columns));
  }

  /** The whole result as one document. Nothing is yielded before the query's first rows exist. */
  async *encode(
    format: ResultFormat,
    { forSpreadsheets = false } = {},
  ): AsyncGenerator<string | Uint8Array> {
    if (format === 'json') {
      let opening = '[\n';
      for await (const rows of this.jsonRows()) {
        yield opening + rows.join(',\n');
        opening = ',\n';
      }
      yield opening === ',\n' ? '\n]\n' : '[]\n';
    } else if (format === 'csv') {
      let header = csvHeader(this.columns, forSpreadsheets);
      const sql = csvLinesSql(this.source.sql, this.columns, forSpreadsheets);
      for await (const rows of this.lines(sql)) {
        yield `${header}${rows.join('\n')}\n`;
        header = '';
      }
      if (header) yield header;
    } else {
      const write = format === 'arrow' ? arrowResult : parquetResult;
      yield* this.verified(write(this.source, this.columns));
    }
  }

  private lines(sql: string): AsyncGenerator<string[]> {
    const { engine } = this.source;
    async function* batches() {
      const { chunks } = await engine.stream(sql);
      for await (const chunk of chunks) yield chunk.getColumnValues(0) as string[];
    }
    return this.verified(batches());
  }

  /** However the reading ends, it fails if a file has changed under it. */
  private async *verified<T>(parts: AsyncIterable<T>): AsyncGenerator<T> {
    try {
      yield* parts;
    } finally {
      this.source.verify();
    }
  }
}
