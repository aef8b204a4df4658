import { parseTableName } from '../../catalog/format/table-name.js';
import { headOf } from '../../catalog/format/table-metadata.js';
import type { TableUpdate } from '../../catalog/format/updates.js';
import { RestCatalog } from '../../catalog/remote/rest-catalog.js';
import { required } from '../../config/errors.js';
import { startReferenceServer } from '../interop/peers/servers.js';
import { TestDaemon } from '../support/daemon.js';
import { Connection } from './connection.js';
import { bestInTurns, bestOf, type Figures, seconds } from './figures.js';

const TURNS = 5;
const TABLE = '/v1/namespaces/ns/tables/t';
const fields = Array.from({ length: 20 }, (_, index) => ({
  id: index + 1,
  name: `c${index}`,
  required: false,
  type: 'long',
}));

async function createTable(url: string): Promise<void> {
  const connection = await Connection.open(url);
  const table = JSON.stringify({ name: 't', schema: { type: 'struct', fields } });
  try {
    await connection.request('POST', '/v1/namespaces', '{"namespace":["ns"]}');
    await connection.request('POST', '/v1/namespaces/ns/tables', table);
  } finally {
    connection.close();
  }
}

let changes = 0;
const commit = (connection: Connection) =>
  connection.request(
    'POST',
    TABLE,
    `{"requirements":[],"updates":[{"action":"set-properties","updates":{"n":"${++changes}"}}]}`,
  );

const load = (connection: Connection) => connection.request('GET', TABLE);

/** Seconds for one request, over a stretch of `spanMs`. */
async function each(url: string, spanMs: number, request: typeof load): Promise<number> {
  const connection = await Connection.open(url);
  let count = 0;
  const taken = await seconds(async () => {
    for (const endMs = performance.now() + spanMs; performance.now() < endMs; count++)
      await request(connection);
  }).finally(() => connection.close());
  return taken / count;
}

/** Firn and the reference server take turns, each with one table of 20 columns. */
async function costs(spanMs: number, prepare?: (url: string) => Promise<void>) {
  const firn = await TestDaemon.start();
  try {
    const peer = await startReferenceServer();
    const inTurns = (request: typeof load) =>
      bestInTurns(TURNS, {
        firn: () => each(firn.url, spanMs, request),
        peer: () => each(peer.url, spanMs, request),
      });
    try {
      for (const { url } of [firn, peer]) {
        await createTable(url);
        await prepare?.(url);
      }
      return { commits: await inTurns(commit), loads: await inTurns(load) };
    } finally {
      await peer.close();
    }
  } finally {
    await firn.close();
  }
}

export async function catalogRequests(figures: Figures): Promise<void> {
  const found = await costs(4000);
  for (const [kind, atLeast] of [
    ['commits', 4],
    ['loads', 3],
  ] as const) {
    const { firn, peer } = found[kind];
    figures.add({
      name: `Table ${kind} (reference server)`,
      unit: '/s',
      firn: 1 / firn,
      peer: 1 / peer,
      ratio: peer / firn,
      atLeast,
    });
  }
}

/** Gives a table 10,000 more snapshots, which all share the files of its current one. */
async function lengthenHistory(url: string): Promise<void> {
  const [catalog, name] = [new RestCatalog({ url }), parseTableName('ns.t')];
  const { metadata } = await catalog.loadTable(name);
  const first = headOf(metadata) ?? {
    manifestList: `${metadata.location}/list.avro`,
    summary: { operation: 'append' },
  };
  for (let batch = 0n; batch < 10n; batch++) {
    const updates = Array.from({ length: 1000 }, (_, index): TableUpdate => {
      const sequenceNumber = 2n + batch * 1000n + BigInt(index);
      const ids = {
        snapshotId: 2n ** 62n + sequenceNumber,
        parentSnapshotId: 2n ** 62n + sequenceNumber - 1n,
      };
      return {
        action: 'add-snapshot',
        snapshot: { ...first, ...ids, sequenceNumber, timestampMs: Date.now() },
      };
    });
    updates.push({
      action: 'set-snapshot-ref',
      refName: 'main',
      type: 'branch',
      snapshotId: 2n ** 62n + 1001n + batch * 1000n,
    });
    await catalog.commit([{ name, requirements: [], updates }]);
  }
}

export async function manySnapshots(figures: Figures): Promise<void> {
  const { commits, loads } = await costs(1500, lengthenHistory);
  figures.speed('Commit with 10,000 snapshots (reference server)', commits.firn, commits.peer, 1);
  figures.speed('Load with 10,000 snapshots (reference server)', loads.firn, loads.peer, 1);

  const daemon = await TestDaemon.start();
  try {
    const csv = daemon.dir.write('a.csv', 'id\n1\n');
    const commands = {
      'firn load': ['load', 'ns.t', csv],
      'firn sql': ['sql', 'SELECT count(*) FROM ns.t'],
    };
    const time = async () => {
      const times = new Map<string, number>();
      for (const [name, args] of Object.entries(commands))
        times.set(name, await bestOf(3, () => seconds(() => daemon.firn(...args))));
      return times;
    };
    await daemon.firn(...commands['firn load']);
    const few = await time();
    await daemon.firn('table', 'drop', 'ns.t');
    await daemon.firn(...commands['firn load']);
    await lengthenHistory(daemon.url);
    for (const [name, many] of await time()) {
      const peer = required(few.get(name), name);
      figures.add({
        name: `${name} with 10,000 snapshots (with a few)`,
        unit: 's',
        firn: many,
        peer,
        ratio: many / peer,
        atMost: 3,
      });
    }
  } finally {
    await daemon.close();
  }
}
