import { asBuffer } from './values.js';

/**
 * Thrift's compact protocol, for editing Parquet footers and page headers. Only the members that
 * an edit touches are decoded; the rest, known or not, pass through byte for byte.
 */

const [TRUE, FALSE, BYTE, I16, I32, I64, DOUBLE, BINARY, LIST, SET, MAP, STRUCT] = [
  1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12,
];

const INTEGER_TYPES = { i16: I16, i32: I32, i64: I64 } as const;

export class ThriftReader {
  constructor(
    readonly bytes: Buffer,
    public offset = 0,
  ) {}

  byte(): number {
    return this.bytes.readUInt8(this.offset++);
  }

  /** Exact up to 2^53, which any size or offset is below. */
  varint(): number {
    let value = 0;
    for (let scale = 1, byte = 0x80; byte & 0x80; scale *= 128) {
      byte = this.byte();
      value += (byte & 0x7f) * scale;
    }
    return value;
  }

  integer(): number {
    const zigzag = this.varint();
    return zigzag % 2 === 0 ? zigzag / 2 : -(zigzag + 1) / 2;
  }

  listHeader(): { size: number; type: number } {
    const header = this.byte();
    return { type: header & 15, size: header >> 4 === 15 ? this.varint() : header >> 4 };
  }

  binary(): Buffer {
    const length = this.varint();
    return this.bytes.subarray(this.offset, (this.offset += length));
  }

  /** Calls `visit` at each item of a list; it must move past that item. */
  items(visit: (index: number) => void): void {
    const { size } = this.listHeader();
    for (let index = 0; index < size; index++) visit(index);
  }

  /** Calls `visit` at the value of each member of a struct; it must move past that value. */
  members(visit: (id: number, type: number) => void): void {
    for (let id = 0, header = this.byte(); header !== 0; header = this.byte()) {
      id = header >> 4 ? id + (header >> 4) : this.integer();
      visit(id, header & 15);
    }
  }

  skip(type: number): void {
    if (type === TRUE || type === FALSE) return;
    if (type === BYTE || type === DOUBLE) this.offset += type === BYTE ? 1 : 8;
    else if (type === I16 || type === I32 || type === I64) this.varint();
    else if (type === BINARY) this.offset = this.varint() + this.offset;
    else if (type === STRUCT) this.members((_, member) => this.skip(member));
    else if (type === LIST || type === SET) {
      const list = this.listHeader();
      for (let left = list.size; left > 0; left--) this.skip(Math.max(list.type, BYTE));
    } else throw new Error(`its footer has a Thrift ${type === MAP ? 'map' : `type ${type}`}`);
  }
}

function varint(value: number): number[] {
  const bytes: number[] = [];
  for (; value >= 128; value = Math.floor(value / 128)) bytes.push((value % 128) | 0x80);
  return [...bytes, value];
}

const zigzag = (value: number) => varint(value < 0 ? -2 * value - 1 : 2 * value);

export class ThriftStruct {
  private constructor(private readonly members: Map<number, { type: number; bytes: Buffer }>) {}

  static empty(): ThriftStruct {
    return new ThriftStruct(new Map());
  }

  /** `end` is where the struct's bytes stop. */
  static read(bytes: Uint8Array, offset = 0): { struct: ThriftStruct; end: number } {
    const reader = new ThriftReader(asBuffer(bytes), offset);
    const members = new Map<number, { type: number; bytes: Buffer }>();
    reader.members((id, type) => {
      const start = reader.offset;
      reader.skip(type);
      members.set(id, { type, bytes: reader.bytes.subarray(start, reader.offset) });
    });
    return { struct: new ThriftStruct(members), end: reader.offset };
  }

  /** A member as it is encoded, for comparing. */
  raw(id: number): Buffer | undefined {
    return this.members.get(id)?.bytes;
  }

  integer(id: number): number | undefined {
    const bytes = this.raw(id);
    return bytes && new ThriftReader(bytes).integer();
  }

  boolean(id: number): boolean | undefined {
    const member = this.members.get(id);
    return member && member.type === TRUE;
  }

  struct(id: number): ThriftStruct | undefined {
    const bytes = this.raw(id);
    return bytes && ThriftStruct.read(bytes).struct;
  }

  structs(id: number): ThriftStruct[] {
    const reader = new ThriftReader(this.raw(id) ?? Buffer.of(0));
    return Array.from({ length: reader.listHeader().size }, () => {
      const { struct, end } = ThriftStruct.read(reader.bytes, reader.offset);
      reader.offset = end;
      return struct;
    });
  }

  setInteger(id: number, type: keyof typeof INTEGER_TYPES, value: number): this {
    this.members.set(id, { type: INTEGER_TYPES[type], bytes: Buffer.from(zigzag(value)) });
    return this;
  }

  setBytes(id: number, value: Uint8Array): this {
    const bytes = Buffer.concat([Buffer.from(varint(value.length)), value]);
    this.members.set(id, { type: BINARY, bytes });
    return this;
  }

  setText(id: number, value: string): this {
    return this.setBytes(id, Buffer.from(value));
  }

  setStruct(id: number, value: ThriftStruct): this {
    this.members.set(id, { type: STRUCT, bytes: value.encode() });
    return this;
  }

  setStructs(id: number, values: readonly ThriftStruct[]): this {
    const { length } = values;
    const header = length < 15 ? [(length << 4) | STRUCT] : [0xf0 | STRUCT, ...varint(length)];
    const bytes = Buffer.concat([Buffer.from(header), ...values.map((value) => value.encode())]);
    this.members.set(id, { type: LIST, bytes });
    return this;
  }

  remove(...ids: number[]): this {
    for (const id of ids) this.members.delete(id);
    return this;
  }

  encode(): Buffer {
    const parts: Buffer[] = [];
    let previous = 0;
    for (const [id, { type, bytes }] of [...this.members].sort(([a], [b]) => a - b)) {
      const step = id - previous;
      parts.push(Buffer.from(step <= 15 ? [(step << 4) | type] : [type, ...zigzag(id)]), bytes);
      previous = id;
    }
    return Buffer.concat([...parts, Buffer.of(0)]);
  }
}
