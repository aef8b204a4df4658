export const HIVE_NULL = '__HIVE_DEFAULT_PARTITION__';

function unescaped(text: string): string {
  return text.replace(/(%[\da-f]{2})+/gi, (run) =>
    Buffer.from(run.replaceAll('%', ''), 'hex').toString(),
  );
}

/** The `key=value` folders of a file's path below the folder that was asked for. */
export function partitionOf(relativePath: string): Record<string, string | null> {
  const pairs = relativePath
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
