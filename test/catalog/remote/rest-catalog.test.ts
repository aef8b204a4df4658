import { expect, onTestFinished, test } from 'vitest';
import { RestCatalog } from '../../../catalog/remote/rest-catalog.js';
import { serve } from '../../support/servers.js';
import { coded } from '../../support/warehouse.js';

test.for(['before', 'in'])('a catalog that falls silent %s its reply is given up', async (when) => {
  const { url, close } = await serve((_, reply) => when === 'in' && reply.write('{'));
  onTestFinished(close);
  const catalog = new RestCatalog({ url, patienceMs: 50 });
  const name = { namespace: ['ns'], name: 't' };
  await expect(catalog.loadTable(name)).rejects.toMatchObject(coded('DAEMON_UNREACHABLE'));
  await expect(catalog.commit([{ name, requirements: [], updates: [] }])).rejects.toMatchObject(
    coded('COMMIT_STATE_UNKNOWN'),
  );
});
