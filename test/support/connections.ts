import type { ReadConnectionOptions, WriteConnectionOptions } from '../../src/index.js';
import { T, TestWarehouse } from './warehouse.js';

/** A warehouse with the connection `db`. */
export async function connectedTo(url: string) {
  const warehouse = await TestWarehouse.open();
  warehouse.connections.set('db', url);
  return {
    warehouse,
    send: (sql: string, options: WriteConnectionOptions) =>
      warehouse.job((job) => job.sql(sql).writeConnection('db', options)),
    load: (options: ReadConnectionOptions, table = T) =>
      warehouse.job((job) => job.read.connection('db', options).writeTo(table)),
    /** The rows of a read, through another url if one is given. */
    read: async (options: ReadConnectionOptions, through = url) => {
      let rows: unknown[][] = [];
      warehouse.connections.set('other', through);
      await warehouse.job(async (job) => {
        rows = (await job.read.connection('other', options).collect()).map((row) =>
          Object.values(row),
        );
      });
      return rows;
    },
  };
}
