import { SaxesParser } from 'saxes';

/** The XML of a workbook's parts, read as a stream. Prefixes of names are dropped. */

type Attributes = Readonly<Record<string, string | undefined>>;

export interface XmlHandlers {
  open?(name: string, attributes: Attributes): void;
  /** `text` is what the element held since its last child. */
  close?(name: string, text: string): void;
}

export const localName = (name: string) => name.slice(name.indexOf(':') + 1);

/** Yields after each piece of the bytes, so that the caller can take what the handlers have found. */
export async function* parseXml(bytes: AsyncIterable<Buffer>, handlers: XmlHandlers) {
  const parser = new SaxesParser({ position: false, xmlns: false });
  let text = '';
  parser.on('opentag', ({ name, attributes }) => {
    text = '';
    handlers.open?.(localName(name), attributes);
  });
  parser.on('text', (more) => (text += more));
  parser.on('cdata', (more) => (text += more));
  parser.on('closetag', ({ name }) => handlers.close?.(localName(name), text));
  let decoder;
  for await (const chunk of bytes) {
    decoder ??= new TextDecoder(chunk[0] === 0xff ? 'utf-16le' : 'utf-8');
    parser.write(decoder.decode(chunk, { stream: true }));
    yield;
  }
  parser.close();
}

export async function readXml(bytes: AsyncIterable<Buffer>, handlers: XmlHandlers): Promise<void> {
  const pieces = parseXml(bytes, handlers);
  while (!(await pieces.next()).done);
}

/** A workbook spells a character that XML cannot hold as `_x0001_`. */
export const unescapeText = (text: string) =>
  text.replace(/_x([\da-fA-F]{4})_/g, (_, code: string) => String.fromCharCode(parseInt(code, 16)));

export const escapeText = (text: string) =>
  text
    .replace(
      /_(?=x[\da-fA-F]{4})|[^\t\n -\ufffd]/g,
      (character) => `_x${character.charCodeAt(0).toString(16).toUpperCase().padStart(4, '0')}_`,
    )
    .replace(/[&<>]/g, (character) => `&#${character.charCodeAt(0)};`);

/** The runs of a string, without the readings that Japanese text may have above them. */
export class Runs {
  private text = '';
  private isReading = false;

  open(name: string): void {
    this.isReading ||= name === 'rPh';
  }

  close(name: string, text: string): void {
    if (name === 'rPh') this.isReading = false;
    else if (name === 't' && !this.isReading) this.text += text;
  }

  take(): string {
    const { text } = this;
    this.text = '';
    return unescapeText(text);
  }
}
