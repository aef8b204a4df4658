/** Parsers and the code after them recurse. A schema of 100 nested structs needs about 300. */
export const MAX_NESTING = 512;

export interface Nesting {
  /** Objects and lists inside one another. */
  readonly levels: number;
  /** The lists among them. */
  readonly lists: number;
}

const [QUOTE, BACKSLASH, OPEN_LIST, CLOSE_LIST, OPEN, CLOSE] = Buffer.from('"\\[]{}');

/** The most that JSON text reaches, found without parsing it. */
export function nestingOf(json: string): Nesting {
  const most = { levels: 0, lists: 0 };
  for (let [at, levels, lists, isInText] = [0, 0, 0, false]; at < json.length; at++) {
    const code = json.charCodeAt(at);
    if (code === BACKSLASH) at++;
    else if (code === QUOTE) isInText = !isInText;
    else if (isInText) continue;
    else if (code === OPEN || code === OPEN_LIST) {
      most.levels = Math.max(most.levels, ++levels);
      if (code === OPEN_LIST) most.lists = Math.max(most.lists, ++lists);
    } else if (code === CLOSE || code === CLOSE_LIST) {
      levels--;
      if (code === CLOSE_LIST) lists--;
    }
  }
  return most;
}

export const nestsTooDeep = (json: string) =>
  json.length > MAX_NESTING && nestingOf(json).levels > MAX_NESTING;
