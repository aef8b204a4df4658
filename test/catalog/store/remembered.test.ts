import { expect, test } from 'vitest';
import { parseTableName } from '../../../catalog/format/table-name.js';
import { findEntry } from '../../../catalog/service/entries.js';
import { T, TestWarehouse } from '../../support/warehouse.js';

test('an entry that was looked up is never older than the last transaction, nor from an open one', async () => {
  const { db } = (await TestWarehouse.with('id int')).service;
  const commitsOf = async () => (await findEntry(db, parseTableName(T)))?.commits;
  const during: Promise<number | undefined>[] = [];
  const change = (commits: number, fails: boolean) =>
    db.transaction().execute(async (trx) => {
      during.push(commitsOf());
      await trx.updateTable('entries').set({ commits }).execute();
      during.push(commitsOf());
      if (fails) throw new Error('rolled back');
    });
  expect([await commitsOf(), await commitsOf()]).toEqual([0, 0]);
  await change(1, false);
  expect(await Promise.all([...during.splice(0), commitsOf()])).toEqual([1, 1, 1]);
  await expect(change(2, true)).rejects.toThrow('rolled back');
  expect(await Promise.all([...during, commitsOf()])).toEqual([1, 1, 1]);
  await db.deleteFrom('entries').returningAll().execute();
  expect(await commitsOf()).toBeUndefined();
});
