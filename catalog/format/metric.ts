/** One statistic of a file's columns, by field id. */
export type Metric<T> = Iterable<{ readonly key: number; readonly value: T }>;

/** A place in Avro's encoding. `pos` is past the end of `buf` once too much has been read. */
export interface Cursor {
  readonly buf: Buffer;
  pos: number;
}

/** Exact below 2^53. */
export function readNumber(at: Cursor): number {
  let byte = at.buf[at.pos++] ?? 0;
  let zigzag = byte & 0x7f;
  for (let scale = 128; byte & 0x80; scale *= 128) {
    byte = at.buf[at.pos++] ?? 0;
    zigzag += (byte & 0x7f) * scale;
  }
  return zigzag % 2 === 0 ? zigzag / 2 : -(zigzag + 1) / 2;
}

/** An item takes a byte or more, unless it is null or an empty record. */
const FEW_ITEMS = 256;

/** The items in an array's next block; 0 at its end. */
export function readCount(at: Cursor): number {
  const byte = at.buf[at.pos] ?? 1;
  // One byte holds nearly every count: its top bit is clear, and so is the sign below it.
  if ((byte & 0x81) === 0) {
    at.pos++;
    return byte >> 1;
  }
  const count = readNumber(at);
  if (count < 0) readNumber(at);
  if (!(Math.abs(count) <= Math.max(FEW_ITEMS, at.buf.length - at.pos)))
    throw new Error('a count is out of range');
  return Math.abs(count);
}

/** A number ends at the first byte below 0x80. Counting those needs no branch to mispredict. */
function skipNumbers(at: Cursor, count: number): void {
  const { buf } = at;
  let { pos } = at;
  let left = count;
  for (; left >= 4; pos += 4) {
    const unfinished =
      ((buf[pos] as number) >> 7) +
      ((buf[pos + 1] as number) >> 7) +
      ((buf[pos + 2] as number) >> 7) +
      ((buf[pos + 3] as number) >> 7);
    left -= 4 - unfinished;
  }
  for (; left > 0; pos++) left -= ((buf[pos] as number) >> 7) ^ 1;
  at.pos = pos;
}

function skipBytePairs(at: Cursor, count: number): void {
  const { buf } = at;
  let { pos } = at;
  for (let left = count; left > 0; left--) {
    while ((buf[pos++] as number) >= 0x80);
    const short = buf[pos] as number;
    if (short < 0x80) {
      pos += 1 + (short >> 1);
    } else {
      at.pos = pos;
      pos = Math.abs(readNumber(at)) + at.pos;
    }
  }
  at.pos = pos;
}

/**
 * A metric left as its manifest encodes it. Metrics are most of a manifest and most are never
 * looked at, so decoding them all would be most of the time and memory of planning a scan.
 */
export class EncodedMetric<T extends number | Uint8Array> implements Metric<T> {
  private constructor(
    private readonly buf: Buffer,
    private readonly start: number,
    private readonly ofBytes: boolean,
  ) {}

  /** Moves the cursor past an array of (int, long) or of (int, bytes). */
  static at(at: Cursor, ofBytes: boolean): EncodedMetric<number | Uint8Array> {
    const { buf, pos: start } = at;
    for (let count = readCount(at); count > 0; count = readCount(at)) {
      if (ofBytes) skipBytePairs(at, count);
      else skipNumbers(at, 2 * count);
    }
    return new EncodedMetric(buf, start, ofBytes);
  }

  find(fieldId: number): T | undefined {
    const at = { buf: this.buf, pos: this.start };
    for (let count = readCount(at); count > 0; count = readCount(at)) {
      for (; count > 0; count--) {
        if (readNumber(at) === fieldId) return this.readValue(at);
        const length = readNumber(at);
        if (this.ofBytes) at.pos += length;
      }
    }
    return undefined;
  }

  *[Symbol.iterator]() {
    const at = { buf: this.buf, pos: this.start };
    for (let count = readCount(at); count > 0; count = readCount(at)) {
      for (; count > 0; count--) yield { key: readNumber(at), value: this.readValue(at) };
    }
  }

  private readValue(at: Cursor): T {
    const number = readNumber(at);
    return (this.ofBytes ? this.buf.subarray(at.pos, (at.pos += number)) : number) as T;
  }
}

export function metricOf<T>(metric: Metric<T> | undefined, fieldId: number): T | undefined {
  if (metric instanceof EncodedMetric) return metric.find(fieldId) as T | undefined;
  for (const { key, value } of metric ?? []) if (key === fieldId) return value;
  return undefined;
}
