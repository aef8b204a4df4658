/** Without the members that are undefined, so that it can be laid over something else. */
export const defined = <Members extends object>(members: Members) =>
  Object.fromEntries(
    Object.entries(members).filter(([, value]) => value !== undefined),
  ) as Partial<Members>;
