/** Node's `Buffer`, on runtimes that have one. */
export const NodeBuffer: typeof Buffer | undefined = globalThis.Buffer;

/** True for a Uint8Array or Buffer of any realm. */
export function isBytes(value: unknown): value is Uint8Array {
  return ArrayBuffer.isView(value) && (value as Uint8Array)[Symbol.toStringTag] === 'Uint8Array';
}

export function totalLength(chunks: readonly Uint8Array[]): number {
  let length = 0;
  for (const chunk of chunks) length += chunk.length;
  return length;
}

/** Joins chunks in memory of their own, never in Node's shared Buffer pool. */
export function joinBytes(chunks: readonly Uint8Array[]): Uint8Array {
  const joined = new Uint8Array(totalLength(chunks));
  copyChunks(chunks, joined, 0);
  return joined;
}

/** Returns the offset after the last chunk. */
export function copyChunks(chunks: readonly Uint8Array[], target: Uint8Array, offset: number): number {
  for (const chunk of chunks) {
    target.set(chunk, offset);
    offset += chunk.length;
  }
  return offset;
}

/** True if `expected` stands in `bytes` from `start` on. The time does not depend on where they differ. */
export function holdsAt(bytes: Uint8Array, start: number, expected: Uint8Array): boolean {
  let difference = 0;
  for (let index = 0; index < expected.length; index++)
    difference |= bytes[start + index]! ^ expected[index]!;
  return difference === 0;
}

export function readUint32(bytes: Uint8Array, offset: number): number {
  return (
    ((bytes[offset]! << 24) | (bytes[offset + 1]! << 16) | (bytes[offset + 2]! << 8) | bytes[offset + 3]!) >>>
    0
  );
}

export function writeUint32(bytes: Uint8Array, offset: number, value: number): void {
  bytes[offset] = value >>> 24;
  bytes[offset + 1] = value >>> 16;
  bytes[offset + 2] = value >>> 8;
  bytes[offset + 3] = value;
}

export function toBase64url(bytes: Uint8Array): string {
  if (NodeBuffer) return NodeBuffer.from(bytes.buffer, bytes.byteOffset, bytes.length).toString('base64url');
  let binary = '';
  for (let start = 0; start < bytes.length; start += 8192) {
    binary += String.fromCharCode(...bytes.subarray(start, start + 8192));
  }
  return btoa(binary).replaceAll('+', '-').replaceAll('/', '_').replaceAll('=', '');
}

// For each length modulo 4, the last characters whose unused bits are zero.
const CANONICAL_ENDINGS = [undefined, '', 'AQgw', 'AEIMQUYcgkosw048'];

/** Decodes unpadded base64url. Bytes have one spelling only, so no edit of the text goes unnoticed. */
export function fromBase64url(text: string): Uint8Array | undefined {
  const endings = CANONICAL_ENDINGS[text.length % 4];
  if (/[^\w-]/.test(text) || endings?.includes(text.at(-1)!) === false) return undefined;
  const bytes = new Uint8Array(Math.floor((text.length * 3) / 4));
  if (NodeBuffer) {
    NodeBuffer.from(bytes.buffer).write(text, 'base64url');
  } else {
    const binary = atob(text.replaceAll('-', '+').replaceAll('_', '/'));
    for (let index = 0; index < bytes.length; index++) bytes[index] = binary.charCodeAt(index);
  }
  return bytes;
}

/** Decodes base64 or base64url, with or without padding. */
export function fromAnyBase64(text: string): Uint8Array | undefined {
  return fromBase64url(
    text
      .replace(/={1,2}$/, '')
      .replaceAll('+', '-')
      .replaceAll('/', '_'),
  );
}

export function toBase64(bytes: Uint8Array): string {
  const text = toBase64url(bytes).replaceAll('-', '+').replaceAll('_', '/');
  return text.padEnd(Math.ceil(text.length / 4) * 4, '=');
}
