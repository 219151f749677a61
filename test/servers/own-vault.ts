// Vault on loopback, in memory, for one test file.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { eventually, freePorts } from './own-redis.js';

export const ROOT_TOKEN = 'made-up-root-token';

/** Its home is a folder of its own and it gets no other variable, so it finds nobody's token or address. */
async function launch(parametersFor) {
  const [port] = await freePorts(1);
  const folder = mkdtempSync(join(tmpdir(), 'sealpack-'));
  const child = spawn('vault', parametersFor(`127.0.0.1:${port}`, folder), {
    env: { PATH: process.env.PATH, HOME: folder },
    stdio: 'ignore',
  });
  await once(child, 'spawn');
  const exited = once(child, 'exit');
  const address = `http://127.0.0.1:${port}`;

  /** Posts as root, and gives the answer's body. */
  async function post(path, body = {}) {
    const response = await fetch(`${address}/v1/${path}`, {
      method: 'POST',
      headers: { 'X-Vault-Token': ROOT_TOKEN, 'X-Vault-Request': 'true' },
      body: JSON.stringify(body),
    });
    const text = await response.text();
    if (!response.ok) throw new Error(`${path}: ${response.status} ${text}`);
    return text && JSON.parse(text);
  }
  async function remove() {
    child.kill('SIGKILL');
    await exited;
    rmSync(folder, { recursive: true, force: true });
  }
  await eventually(() => post('sys/tools/random')).catch((error) =>
    remove().then(() => Promise.reject(error)),
  );
  return { address, folder, post, remove };
}

function configOption(folder, text) {
  const file = join(folder, 'vault.hcl');
  writeFileSync(file, text);
  return `-config=${file}`;
}

/** Unsealed, with Transit at `transit`. It also serves `tlsAddress`, under a CA of its own in `caFile`. */
export async function startVault() {
  const [tlsPort] = await freePorts(1);
  const vault = await launch((listener, folder) => [
    'server',
    '-dev-tls',
    '-dev-no-store-token',
    `-dev-root-token-id=${ROOT_TOKEN}`,
    `-dev-listen-address=127.0.0.1:${tlsPort}`,
    `-dev-tls-cert-dir=${folder}`,
    configOption(
      folder,
      `listener "tcp" {
        address = "${listener}"
        tls_disable = true
      }`,
    ),
  ]);
  await vault.post('sys/mounts/transit', { type: 'transit' });
  return { ...vault, tlsAddress: `https://127.0.0.1:${tlsPort}`, caFile: join(vault.folder, 'vault-ca.pem') };
}

/** `program` is `agent` or `proxy`. It refuses a request without X-Vault-Request. */
export function startInFrontOf({ address }, program) {
  return launch((listener, folder) => [
    program,
    configOption(
      folder,
      `vault { address = "${address}" }
      cache {}
      listener "tcp" {
        address = "${listener}"
        tls_disable = true
        require_request_header = true
      }`,
    ),
  ]);
}
