import { z } from 'zod';
import { queryRows } from '../connectors/query-source.js';
import { sqlOption } from '../frame/sql.js';
import { isRandom } from '../frame/volatile.js';
import { nameOption, transform } from './transform.js';

/** `job.sql` makes it, since it need not start from a frame. */
export const query = transform({
  name: 'Sql',
  description: 'A query over catalog tables and views, and over its inputs by their names',
  options: z.object({
    query: sqlOption,
    names: z
      .array(nameOption)
      .readonly()
      .default([])
      .describe('What the query calls each input. In a graph, the default is their ids'),
  }),
  hasSql: true,
  async build(stage, { query: text, names }, ...inputs) {
    const frames = new Map(inputs.map((rows, index) => [names[index] ?? '', rows]));
    const rows = await queryRows(stage, text, frames);
    return isRandom(text) ? stage.store(`FROM ${rows.from}`) : rows;
  },
});
