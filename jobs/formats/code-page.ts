import { isUtf8 } from 'node:buffer';

/**
 * Every byte means something in most code pages, so only the words can tell. Read as Windows-1252,
 * those of another have letters of several languages, signs inside them, or no plain letter at all.
 */

/** What French, German, Spanish, Portuguese, Italian, Dutch and the Nordic languages add to A to Z. */
const ALPHABETS = [
  'àâæçéèêëîïôœùûüÿ',
  'äöüßé',
  'áéíñóúüïºª',
  'áâãàçéêíóôõúºª',
  'àèéìòù',
  'æøåé',
  'åäöé',
];

const SIGNS = '€£¥¢§°©®™«»¿¡‘’“”„–—…•·×±²³½¼µ\u00a0';
const INNER_SIGNS = '’–—·\u00a0';

function isWord(word: string): boolean {
  const accented = [...word.toLowerCase().replace(/[a-z]/g, '')];
  const isCased = /^(\p{Lu}*|[\p{Lu}ß]*|\p{Lu}?[\p{Ll}ºª]*|([A-Z]?[a-z]+)+\p{Ll}*)$/u.test(word);
  const isShort = word.length === 1 && /^[àéèyåøó]$/i.test(word);
  return (
    isCased &&
    (isShort || (accented.length < word.length && !/[^a-z]{4}/i.test(word))) &&
    ALPHABETS.some((alphabet) => accented.every((letter) => alphabet.includes(letter)))
  );
}

function isWestern(text: string): boolean {
  for (const [token] of text.matchAll(/[A-Za-z]*[^\0-\x7f][A-Za-z\u0080-\uffff]*/g)) {
    const pieces = token.split(new RegExp(`([${SIGNS}]+)`));
    const fits = pieces.every((piece, index) => {
      if (index % 2 === 0) return /^[A-Za-z]*$/.test(piece) || isWord(piece);
      return !pieces[index - 1] || !pieces[index + 1] || INNER_SIGNS.includes(piece);
    });
    if (!fits) return false;
  }
  return true;
}

/** Whether bytes that are not UTF-8 can only well be Windows-1252. */
export async function looksWestern(bytes: AsyncIterable<Buffer>): Promise<boolean> {
  const { default: iconv } = await import('iconv-lite');
  let rest = '';
  let hasWord = false;
  const check = (latin1: string) => {
    // A letter that stands alone could be of any alphabet.
    hasWord ||= /[A-Za-z][\x80-\xff]|[\x80-\xff][A-Za-z]|[\x80-\xbf] ?\d|\d ?[\x80-\xbf]/.test(
      latin1,
    );
    // Some UTF-8 among them makes it a damaged file, or two joined.
    const runs = latin1.match(/[\x80-\xff]{2,}/g) ?? [];
    if (runs.some((run) => isUtf8(Buffer.from(run, 'latin1')))) return false;
    return isWestern(iconv.decode(Buffer.from(latin1, 'latin1'), 'windows-1252'));
  };
  for await (const chunk of bytes) {
    const text = rest + chunk.toString('latin1');
    const end = Math.max(text.lastIndexOf('\n'), text.lastIndexOf(' ')) + 1 || text.length;
    if (!check(text.slice(0, end))) return false;
    rest = text.slice(end);
  }
  return check(rest) && hasWord;
}
