import { readFileSync } from 'node:fs';
import { succeed } from '../../support/processes.js';
import type { Scratch } from '../../support/scratch.js';

/**
 * Makes an authority, and with it a server's certificate for one name. By default a client that
 * dials `localhost` therefore meets a trusted certificate for another name. All are paths of PEM files.
 */
export async function certify(dir: Scratch, name = 'IP:127.0.0.1') {
  const request = (file: string, ...more: string[]) =>
    succeed(
      'openssl',
      [
        ...'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2'.split(' '),
        ...['-subj', `/CN=Test ${file}`, '-keyout', `${file}.key`, '-out', `${file}.pem`],
        ...more,
      ],
      { cwd: dir.path },
    );
  await request('authority');
  await request(
    'server',
    ...['-CA', 'authority.pem', '-CAkey', 'authority.key'],
    ...['-addext', `subjectAltName=${name}`, '-addext', 'basicConstraints=CA:FALSE'],
  );
  const [key, certificate] = [dir.at('server.key'), dir.at('server.pem')];
  const bundle = dir.write(
    'bundle.pem',
    readFileSync(key, 'utf8') + readFileSync(certificate, 'utf8'),
  );
  return { authority: dir.at('authority.pem'), certificate, key, bundle };
}
