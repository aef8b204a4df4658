const MEMBER_NAMES: Record<string, string> = {
  BIGINT: 'long',
  VARCHAR: 'string',
  INTEGER: 'int',
  BLOB: 'binary',
};

/** What a choice calls its member of a SQL type. */
export function memberNameOf(sqlType: string): string {
  const bare = sqlType.replace(/\(.*/s, '');
  return MEMBER_NAMES[bare] ?? bare.toLowerCase();
}
