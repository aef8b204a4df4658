import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { expect, onTestFinished, test } from 'vitest';
import { RestCatalog } from '../../../catalog/remote/rest-catalog.js';
import { coded } from '../../support/warehouse.js';

test.for(['before', 'in'])('a catalog that falls silent %s its reply is given up', async (when) => {
  const server = createServer((_, reply) => when === 'in' && reply.write('{'));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => server.close().closeAllConnections());
  const url = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
  const catalog = new RestCatalog({ url, patienceMs: 50 });
  const name = { namespace: ['ns'], name: 't' };
  await expect(catalog.loadTable(name)).rejects.toMatchObject(coded('DAEMON_UNREACHABLE'));
  await expect(catalog.commit([{ name, requirements: [], updates: [] }])).rejects.toMatchObject(
    coded('COMMIT_STATE_UNKNOWN'),
  );
});
