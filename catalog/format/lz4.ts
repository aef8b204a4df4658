/** LZ4's block format, bare and as Hadoop frames it. Each throws on bytes that are not that. */

const MIN_MATCH = 4;
const LENGTH_BYTES = 4;

/** Decodes one block into `output` from `start` on, and returns where it stopped. */
function decodeBlock(block: Buffer, output: Buffer, start: number): number {
  let from = 0;
  let to = start;
  const extended = (length: number) => {
    for (let more = length === 15; more; more = block[from++] === 255) {
      length += block.readUInt8(from);
    }
    return length;
  };
  while (from < block.length) {
    const token = block.readUInt8(from++);
    const literals = extended(token >> 4);
    if (block.copy(output, to, from, from + literals) < literals) throw damaged();
    from += literals;
    to += literals;
    if (from === block.length) break;

    const distance = block.readUInt16LE(from);
    from += 2;
    const end = to + extended(token & 15) + MIN_MATCH;
    if (distance === 0 || distance > to - start || end > output.length) throw damaged();
    // Byte by byte, since a match may overlap the bytes that it writes.
    for (; to < end; to++) output[to] = output[to - distance] ?? 0;
  }
  return to;
}

const damaged = () => new Error('an LZ4 block is damaged');

export function decompressLz4Block(block: Buffer, size: number): Buffer {
  const output = Buffer.allocUnsafe(size);
  if (decodeBlock(block, output, 0) !== size) throw damaged();
  return output;
}

/** A frame is its decoded length and then as many blocks as fill it, each after its own length. */
export function decompressHadoopLz4(frames: Buffer, size: number): Buffer {
  const output = Buffer.allocUnsafe(size);
  let from = 0;
  let to = 0;
  const nextLength = () => frames.readUInt32BE((from += LENGTH_BYTES) - LENGTH_BYTES);
  while (from < frames.length) {
    const frameEnd = to + nextLength();
    if (frameEnd > size) throw damaged();
    while (to < frameEnd) {
      const length = nextLength();
      if (from + length > frames.length) throw damaged();
      to = decodeBlock(frames.subarray(from, (from += length)), output, to);
    }
    if (to !== frameEnd) throw damaged();
  }
  if (to !== size) throw damaged();
  return output;
}
