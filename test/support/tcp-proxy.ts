import { once } from 'node:events';
import { type AddressInfo, connect, createServer, type Socket } from 'node:net';
import { onTestFinished } from 'vitest';

/** `cut` drops what the client sent. `lose-reply` lets the server have it. Both end the connection. */
export type TcpFault = 'cut' | 'lose-reply' | undefined;

/** Stands before one of the test's servers until the test ends. What a client sends waits for its fault. */
export async function tcpProxy(
  port: number,
  faultFor: (sent: string) => TcpFault | Promise<TcpFault>,
): Promise<number> {
  const relay = async (client: Socket) => {
    const server = connect({ port, host: '127.0.0.1', noDelay: true });
    server.on('error', () => client.destroy()).pipe(client);
    try {
      for await (const chunk of client as AsyncIterable<Buffer>) {
        const fault = await faultFor(chunk.toString('latin1'));
        if (fault) server.unpipe(client).resume();
        if (fault !== 'cut') server.write(chunk);
        if (fault === 'lose-reply') await once(server, 'data');
        if (fault) return;
      }
    } finally {
      server.end();
    }
  };
  const proxy = createServer(
    { noDelay: true },
    (client) => void relay(client).catch(() => undefined),
  );
  await once(proxy.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void proxy.close());
  return (proxy.address() as AddressInfo).port;
}
