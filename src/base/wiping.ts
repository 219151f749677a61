// Below this, the call costs more than it saves. The first call also makes V8 check each typed array for detachment
// from then on, as the first `fetch` does.
const WORTH_RELEASING = 16 * 1024;

let closedPort: MessagePort | undefined;

/**
 * Wipes a buffer of ours and, if it is large, frees it now. The collector would let tens of megabytes
 * pile up first, and memory that is reused at once is also much faster than fresh pages.
 */
export function release(bytes: Uint8Array): void {
  bytes.fill(0);
  if (bytes.length < WORTH_RELEASING || bytes.length !== bytes.buffer.byteLength) return;
  const buffer = bytes.buffer as ArrayBuffer & { transfer?(length: number): unknown };
  try {
    if (buffer.transfer) return void buffer.transfer(0);
    // Node 20 has no transfer(). What is sent to a closed port is dropped.
    // Next.js warns of the bare name in every edge build.
    if (!closedPort) (closedPort = new globalThis.MessageChannel().port1).close();
    closedPort.postMessage(null, [buffer]);
  } catch {
    // Then it is left to the collector.
  }
}
