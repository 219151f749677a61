import { connect, createServer } from 'node:net';
import { onTestFinished } from 'vitest';

/** A loopback relay to a server. The test can cut and restore it, hold back what the client sends, or lose the answers. */
export async function relayTo(url) {
  const target = new URL(url);
  const sockets = new Set();
  let held;
  let isDeaf = false;
  let sent = '';
  const relay = createServer((socket) => {
    const onward = connect(target.port, '127.0.0.1');
    for (const each of [socket, onward]) sockets.add(each.setNoDelay().on('error', () => {}));
    onward.on('data', (bytes) => (isDeaf ? undefined : socket.write(bytes)));
    onward.on('end', () => socket.end());
    socket.on('end', () => onward.end());
    socket.on('data', (bytes) => {
      sent += bytes.toString('latin1');
      if (held) held.push(() => onward.write(bytes));
      else onward.write(bytes);
    });
  });
  const open = (port) => new Promise((resolve) => relay.listen(port, '127.0.0.1', resolve));
  const cut = () => (relay.close(), sockets.forEach((socket) => socket.destroy()));
  await open(0);
  const { port } = relay.address();
  onTestFinished(cut);
  return {
    url: url.replace(target.port, port),
    cut,
    restore() {
      held = undefined;
      isDeaf = false;
      return open(port);
    },
    loseAnswers: () => (isDeaf = true),
    hold: () => (held = []),
    release() {
      for (const write of held) write();
      held = undefined;
    },
    /** All that clients have sent. */
    sent: () => sent,
  };
}
