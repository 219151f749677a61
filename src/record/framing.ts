// The little of MessagePack that must be handled outside msgpackr: finding where things end in untrusted
// bytes without allocating, and the headers of binary data, which would otherwise be copied through its buffer.
import { readUint32, writeUint32 } from '../base/bytes.js';
import { malformed } from '../base/errors.js';

const utf8 = new TextDecoder('utf-8', { fatal: true, ignoreBOM: true });

/** Key ids and class names, which are public. A look-up by a string that was used before is much faster. */
const recentNames: string[] = new Array(32).fill('');

/** A token's length in bytes, by its first. 0: a string whose length follows, or no token. */
const TOKEN_LENGTHS = new Uint8Array(256).map((_, marker) => {
  if (marker < 0x80 || marker >= 0xe0 || marker === 0xc0 || marker === 0xc2 || marker === 0xc3) return 1;
  if ((marker & 0xe0) === 0xa0) return 1 + (marker & 0x1f);
  if (marker >= 0xcc && marker <= 0xce) return 1 + (1 << (marker - 0xcc));
  if (marker >= 0xd0 && marker <= 0xd2) return 1 + (1 << (marker - 0xd0));
  return marker === 0xcb ? 9 : 0;
});

/** Reads forward through bytes that may be hostile. Each length is checked against what is really there. */
export class Cursor {
  readonly bytes: Uint8Array;
  position: number;
  readonly #end: number;

  constructor(bytes: Uint8Array, start = 0, end = bytes.length) {
    this.bytes = bytes;
    this.position = start;
    this.#end = end;
  }

  /** Moves on by `length` bytes, and returns where they start. */
  #advance(length: number): number {
    const start = this.position;
    if (length > this.#end - start) throw malformed('it is cut short');
    this.position = start + length;
    return start;
  }

  #byte(): number {
    return this.bytes[this.#advance(1)]!;
  }

  /** The 1, 2 or 4 bytes that follow a marker of the family that starts at `first`. */
  #sized(marker: number, first: number): number {
    if (marker === first) return this.#byte();
    if (marker === first + 1) return (this.#byte() << 8) | this.#byte();
    if (marker === first + 2) return readUint32(this.bytes, this.#advance(4));
    throw malformed('a value has the wrong type');
  }

  unsigned(): number {
    const marker = this.#byte();
    return marker < 0x80 ? marker : this.#sized(marker, 0xcc);
  }

  nilOrFloat(): number | undefined {
    const marker = this.#byte();
    if (marker === 0xc0) return undefined;
    if (marker !== 0xcb) throw malformed('a value has the wrong type');
    const start = this.#advance(8);
    for (let index = 0; index < 8; index++) floatBytes[index] = this.bytes[start + index]!;
    return floatView.getFloat64(0);
  }

  arrayLength(): number {
    const marker = this.#byte();
    if ((marker & 0xf0) === 0x90) return marker & 0x0f;
    if (marker !== 0xdc && marker !== 0xdd) throw malformed('a value has the wrong type');
    return this.#sized(marker, 0xdb);
  }

  /** A short string of the header. */
  name(maxLength: number): string {
    const marker = this.#byte();
    const length = (marker & 0xe0) === 0xa0 ? marker & 0x1f : this.#sized(marker, 0xd9);
    if (length > maxLength) throw malformed('a name is too long');
    const start = this.#advance(length);
    const slot = (length + 3 * (this.bytes[this.position - 1] ?? 0)) % recentNames.length;
    if (!this.#spells(recentNames[slot]!, start)) recentNames[slot] = this.#text(start);
    return recentNames[slot]!;
  }

  /** True if the bytes from `start` to here are this ASCII text. */
  #spells(text: string, start: number): boolean {
    if (text.length !== this.position - start) return false;
    for (let index = 0; index < text.length; index++) {
      const byte = this.bytes[start + index]!;
      if (byte >= 0x80 || byte !== text.charCodeAt(index)) return false;
    }
    return true;
  }

  #text(start: number): string {
    let ascii = '';
    for (let index = start; index < this.position; index++) {
      const byte = this.bytes[index]!;
      if (byte >= 0x80) return this.#decode(start);
      ascii += String.fromCharCode(byte);
    }
    return ascii;
  }

  #decode(start: number): string {
    try {
      return utf8.decode(this.bytes.subarray(start, this.position));
    } catch {
      throw malformed('a name is not UTF-8');
    }
  }

  /** A view of the input, not a copy. */
  binary(): Uint8Array {
    return this.bytes.subarray(this.skipBinary(), this.position);
  }

  /** Returns where the data starts. */
  skipBinary(): number {
    return this.#advance(this.#sized(this.#byte(), 0xc4));
  }

  /**
   * Passes an array of nil, bool, number and str, and returns its length. msgpackr only ever gets arrays that
   * passed here, so its extensions, its recursion and its allocations for claimed lengths are out of reach.
   */
  skipTokens(): number {
    const count = this.arrayLength();
    const { bytes } = this;
    const end = this.#end;
    let { position } = this;
    let left = count;
    for (; left > 0 && position < end; left--) {
      const marker = bytes[position]!;
      const length = TOKEN_LENGTHS[marker]!;
      position += length;
      if (length > 0) continue;
      this.position = position + 1;
      this.#advance(this.#sized(marker, 0xd9));
      position = this.position;
    }
    if (left > 0 || position > end) throw malformed('it is cut short');
    this.position = position;
    return count;
  }

  expectEnd(): void {
    if (this.position !== this.#end) throw malformed('bytes follow its end');
  }
}

// Holds expiry times only, which are public.
const floatBytes = new Uint8Array(8);
const floatView = new DataView(floatBytes.buffer);

// Each of these writes at `at`, and returns where it ended.

export function writeFloat64(target: Uint8Array, at: number, value: number): number {
  floatView.setFloat64(0, value);
  for (let index = 0; index < 8; index++) target[at + index] = floatBytes[index]!;
  return at + 8;
}

export function writeBinaryHeader(target: Uint8Array, at: number, length: number): number {
  const size = binaryHeaderLength(length) - 1;
  target[at] = 0xc4 + (size >> 1);
  for (let index = 0; index < size; index++) target[at + size - index] = length >>> (8 * index);
  return at + 1 + size;
}

export function writeBinary(target: Uint8Array, at: number, bytes: Uint8Array): number {
  const start = writeBinaryHeader(target, at, bytes.length);
  target.set(bytes, start);
  return start + bytes.length;
}

export function binaryHeaderLength(length: number): number {
  if (length < 0x100) return 2;
  return length < 0x10000 ? 3 : 5;
}

export function binaryHeader(length: number): Uint8Array {
  const header = new Uint8Array(binaryHeaderLength(length));
  writeBinaryHeader(header, 0, length);
  return header;
}

export function arrayHeader(length: number): Uint8Array {
  if (length < 0x10) return Uint8Array.of(0x90 | length);
  const header = Uint8Array.of(0xdd, 0, 0, 0, 0);
  writeUint32(header, 1, length);
  return header;
}
