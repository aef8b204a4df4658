import { crc32 } from 'node:zlib';
import type { Entry } from 'yauzl';

/** The files of a ZIP archive, each read as a stream. */

export interface Zip {
  readonly names: readonly string[];
  /** Throws at the end of bytes that are damaged. */
  bytesOf(name: string): AsyncGenerator<Buffer>;
  close(): void;
}

export async function openZip(path: string): Promise<Zip> {
  const { default: yauzl } = await import('yauzl');
  const archive = await yauzl.openPromise(path, { autoClose: false });
  const entries = new Map<string, Entry>();
  try {
    for await (const entry of archive.eachEntry())
      if (!entry.fileName.endsWith('/')) entries.set(entry.fileName, entry);
  } catch (error) {
    archive.close();
    throw error;
  }
  return {
    names: [...entries.keys()],
    async *bytesOf(name) {
      const entry = entries.get(name);
      if (!entry) throw new Error(`its archive lacks ${name}`);
      if (entry.isEncrypted()) throw new Error('it has a password');
      let checksum = 0;
      for await (const chunk of (await archive.openReadStreamPromise(
        entry,
      )) as AsyncIterable<Buffer>) {
        checksum = crc32(chunk, checksum);
        yield chunk;
      }
      if (checksum !== entry.crc32) throw new Error(`${name} in its archive is damaged`);
    },
    close: () => archive.close(),
  };
}

/** The one file of data in an archive. macOS adds hidden ones. */
export function onlyFileOf({ names }: Zip): string {
  const [only, ...others] = names.filter((name) => !/(^|\/)(\.|__MACOSX\/)/.test(name));
  if (only !== undefined && others.length === 0) return only;
  throw new Error(
    only ? `it is an archive of ${others.length + 1} files; unpack it` : 'it is an empty archive',
  );
}
