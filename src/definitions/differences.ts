function leavesOf(
  value: unknown,
  path = '',
  found = new Map<string, string>(),
): Map<string, string> {
  const isBranch = typeof value === 'object' && value !== null;
  if (isBranch && !(Array.isArray(value) && value.every((item) => typeof item !== 'object')))
    for (const [key, each] of Object.entries(value))
      leavesOf(each, path ? `${path}.${key}` : key, found);
  else if (value !== undefined && value !== null) found.set(path, JSON.stringify(value));
  return found;
}

/** Their values are too long to show, or secret. */
const UNSHOWN = /^(source|code|secrets\..*\.encrypted)$/;

/** One line for each member that differs. */
export function differences(before: object, after: object): string[] {
  const old = leavesOf(before);
  const now = leavesOf(after);
  const paths = [...new Set([...now.keys(), ...old.keys()])].filter(
    (path) => old.get(path) !== now.get(path),
  );
  return paths
    .filter((path) => path !== 'code' || !paths.includes('source'))
    .map((path) =>
      UNSHOWN.test(path)
        ? `${path.replace(/\.encrypted$/, '')} changes`
        : `${path}: ${old.get(path) ?? '(none)'} → ${now.get(path) ?? '(none)'}`,
    );
}
