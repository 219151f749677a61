// The little of MessagePack that must be handled outside msgpackr: finding where things end in untrusted
// bytes without allocating, and the headers of binary data, which would otherwise be copied through its buffer.
import { readUint32, writeUint32 } from '../base/bytes.js';
import { malformed } from '../base/errors.js';

const utf8 = new TextDecoder('utf-8', { fatal: true, ignoreBOM: true });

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
    for (let index = 0; index < count; index++) {
      const marker = this.#byte();
      if (marker < 0x80 || marker >= 0xe0) continue;
      if ((marker & 0xe0) === 0xa0) this.#advance(marker & 0x1f);
      else if (marker >= 0xcc && marker <= 0xce) this.#advance(1 << (marker - 0xcc));
      else if (marker >= 0xd0 && marker <= 0xd2) this.#advance(1 << (marker - 0xd0));
      else if (marker === 0xcb) this.#advance(8);
      else if (marker !== 0xc0 && marker !== 0xc2 && marker !== 0xc3)
        this.#advance(this.#sized(marker, 0xd9));
    }
    return count;
  }

  expectEnd(): void {
    if (this.position !== this.#end) throw malformed('bytes follow its end');
  }
}

// Holds expiry times only, which are public.
const floatBytes = new Uint8Array(8);
const floatView = new DataView(floatBytes.buffer);

/** Valid until the next call. */
export function float64Bytes(value: number): Uint8Array {
  floatView.setFloat64(0, value);
  return floatBytes;
}

function withUint32(marker: number, value: number): Uint8Array {
  const header = new Uint8Array(5);
  header[0] = marker;
  writeUint32(header, 1, value);
  return header;
}

export function binaryHeader(length: number): Uint8Array {
  if (length < 0x100) return Uint8Array.of(0xc4, length);
  return length < 0x10000 ? Uint8Array.of(0xc5, length >> 8, length) : withUint32(0xc6, length);
}

export function arrayHeader(length: number): Uint8Array {
  return length < 0x10 ? Uint8Array.of(0x90 | length) : withUint32(0xdd, length);
}
