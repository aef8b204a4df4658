import type { BatchId, Journal } from '../connections/connector.js';
import { insertSql, type SqlDialect, type SqlSession } from './sql-dialect.js';

export const JOURNAL_TABLE = 'firn_batches';

/** A batch is yet to be written while it has this part, which holds no data. Its lock decides who writes it. */
const HEAD = 0;

/** `writing` gives the session of the client's writes, inside their transaction. */
export function sqlJournal(
  dialect: SqlDialect,
  writing: () => Promise<SqlSession>,
  commit: () => Promise<void>,
): Journal {
  const { checkSql, tableOptions = '' } = dialect.twoPhase ?? {};
  const text = (value: string) => dialect.literal(value, 'string');
  const ofPart = ({ id }: BatchId, part: number) =>
    `FROM ${JOURNAL_TABLE} WHERE batch_id = ${text(id)} AND part = ${part}`;
  const exists = async () =>
    (await (await writing()).rows(dialect.existsSql([JOURNAL_TABLE]))).length > 0;

  async function createMissing(): Promise<void> {
    if (await exists()) return;
    const longText = dialect.typeSql({ kind: 'string' }, false);
    const sql = `CREATE TABLE IF NOT EXISTS ${JOURNAL_TABLE} (batch_id char(36), part integer,
      writer ${longText}, batch_number bigint, content ${longText},
      stored_at timestamp DEFAULT CURRENT_TIMESTAMP,
      PRIMARY KEY (batch_id, part)) ${tableOptions}`;
    const failure = await (await writing()).rows(sql).then(
      () => undefined,
      (error: Error) => error,
    );
    await commit();
    // Another job may have created it at the same moment.
    if (failure && !(await exists())) throw failure;
  }

  async function remove(ids: readonly string[]): Promise<void> {
    const session = await writing();
    for (const id of ids)
      await session.rows(`DELETE FROM ${JOURNAL_TABLE} WHERE batch_id = ${text(id)}`);
    await commit();
  }

  return {
    async store(batch, parts) {
      await createMissing();
      const session = await writing();
      const columns = ['batch_id', 'part', 'writer', 'batch_number', 'content'];
      let part = HEAD;
      const insert = (content: string) => {
        const row = [
          text(batch.id),
          `${part++}`,
          text(batch.writer),
          `${batch.number}`,
          text(content),
        ];
        return session.rows(insertSql({ table: JOURNAL_TABLE, columns, rows: [row] }));
      };
      await insert('');
      for await (const content of parts) await insert(content);
      await commit();
    },
    async take(batch) {
      const session = await writing();
      const found = await session.rows(`SELECT 1 ${ofPart(batch, HEAD)} FOR UPDATE`);
      if (found.length > 0) await session.rows(`DELETE ${ofPart(batch, HEAD)}`);
      return found.length > 0;
    },
    async *parts(batch) {
      const session = await writing();
      for (let part = HEAD + 1; ; part++) {
        const [[content] = []] = await session.rows(`SELECT content ${ofPart(batch, part)}`);
        if (!content) return;
        yield content;
      }
    },
    async check() {
      if (checkSql) await (await writing()).rows(checkSql);
    },
    async clear({ writer, number }) {
      const session = await writing();
      // Found without locks and deleted by key, so that no other job's batch is waited for.
      const found = await session.rows(
        `SELECT DISTINCT batch_id FROM ${JOURNAL_TABLE} WHERE writer = ${text(writer)} AND batch_number <= ${number}`,
      );
      await remove(found.flat().map(String));
    },
    discard: ({ id }) => remove([id]),
  };
}
