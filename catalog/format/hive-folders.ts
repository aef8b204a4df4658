import { isUtf8 } from 'node:buffer';

export const HIVE_NULL = '__HIVE_DEFAULT_PARTITION__';

/** Escapes that are not UTF-8 stand for one character each, as they do for Hive and Spark. */
function unescaped(text: string): string {
  return text.replace(/(%[\da-f]{2})+/gi, (run) => {
    const bytes = Buffer.from(run.replaceAll('%', ''), 'hex');
    return bytes.toString(isUtf8(bytes) ? 'utf8' : 'latin1');
  });
}

/** The `key=value` folders of a file's path. Of two with one key, the deeper counts. */
export function partitionOf(path: string): Record<string, string | null> {
  const pairs = path
    .split('/')
    .slice(0, -1)
    .flatMap((folder) => {
      const [, key, value = ''] = /^([^=]+)=(.*)$/s.exec(folder) ?? [];
      return key ? [[unescaped(key), value === HIVE_NULL ? null : unescaped(value)] as const] : [];
    });
  return Object.fromEntries(pairs);
}

/** Any text as part of one harmless folder name, which Hive and Spark read back. */
function escaped(text: string): string {
  const escape = (run: string) =>
    Buffer.from(run).toString('hex').toUpperCase().replace(/../g, '%$&');
  return text.replace(/^[._]|[^\p{L}\p{N}_. -]/gu, escape);
}

export const partitionFolder = (key: string, value: string | null) =>
  `${escaped(key)}=${value === null ? HIVE_NULL : escaped(value)}`;
