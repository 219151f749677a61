import { execFile, spawn } from 'node:child_process';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';
import { inspect as show } from 'node:util';
import { expect, onTestFinished } from 'vitest';
import { Keyring, SealpackError, Serializer, defineClass, generateKey } from '../../src/index.js';

export const root = fileURLToPath(new URL('../..', import.meta.url));
export const SECRET = 'planted-s3cret';
export const key = generateKey('k1');
export const nextKey = generateKey('k2');
export const keys = new Keyring([key]);
export const rotatedKeys = new Keyring([nextKey, key]);

export const entryOf = ({ id, secret }) => `${id}:${Buffer.from(secret).toString('base64')}`;
export const holds = (bytes, text) => Buffer.from(bytes).includes(text);
export const printed = (value) =>
  show(value, { depth: null, showHidden: value instanceof Error, maxStringLength: null });
export const sleep = (milliseconds) => new Promise((resolve) => setTimeout(resolve, milliseconds));
export const make = (type, fields) => Object.assign(Object.create(type.prototype), fields);

/** A class with one clear and one encrypted field. */
export class Box {
  constructor(open, hidden) {
    this.open = open;
    this.hidden = hidden;
  }
}
defineClass(Box, { name: 'Box', encrypted: ['hidden'] });

export const serializerFor = (allow = [Box], options = {}) => new Serializer({ keys, allow, ...options });
export const roundTrip = (serializer, value, options) =>
  serializer.deserializeSync(serializer.serializeSync(value, options));

/** A new class under a stored name, as another version of the code would have it. */
export const classNamed = (name, options = {}) => defineClass(class {}, { name, ...options });

export function errorOf(action) {
  try {
    action();
  } catch (error) {
    expect(error).toBeInstanceOf(SealpackError);
    return error;
  }
  throw new Error('Expected an error.');
}
export const codeOf = (action) => errorOf(action).code;
export const rejects = (promise, code) =>
  expect(promise).rejects.toMatchObject({ name: 'SealpackError', code });

export async function collect(iterable) {
  const items = [];
  for await (const item of iterable) items.push(item);
  return items;
}

export function scratchFolder() {
  const folder = mkdtempSync(join(tmpdir(), 'sealpack-'));
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

export function run(command, parameters, { input = '', env, ...options } = {}) {
  return new Promise((resolve) => {
    const settings = { cwd: root, maxBuffer: 2 ** 28, env: { ...process.env, ...env }, ...options };
    const child = execFile(command, parameters, settings, (error, stdout, stderr) => {
      resolve({ status: error ? (error.code ?? error.signal) : 0, stdout, stderr });
    });
    child.stdin.on('error', () => {}).end(input);
  });
}

/** Runs a command that must succeed, and gives its output. */
export async function output(command, parameters, options) {
  const { status, stdout, stderr } = await run(command, parameters, options);
  expect(status, stdout + stderr).toBe(0);
  return stdout;
}

export const cliPath = join(root, 'dist/cli/main.js');
export const cli = (parameters, options) => run(process.execPath, [cliPath, ...parameters], options);

/** Starts a script that talks in lines, and ends it with the test. */
export function start(script, parameters = [], env = {}) {
  const child = spawn(process.execPath, [script, ...parameters], {
    cwd: root,
    env: { ...process.env, ...env },
    stdio: ['pipe', 'pipe', 'inherit'],
  });
  const exited = new Promise((resolve) => child.on('exit', (status, signal) => resolve(status ?? signal)));
  const lines = createInterface({ input: child.stdout })[Symbol.asyncIterator]();
  const kill = (signal = 'SIGKILL') => (child.kill(signal), exited);
  onTestFinished(() => kill());
  return {
    exited,
    kill,
    say: (line) => child.stdin.write(`${line}\n`),
    line: async () => (await lines.next()).value,
  };
}

/** Serves on a free loopback port until the test ends, and gives the address. */
export async function listen(server) {
  await new Promise((resolve) => server.listen(0, '127.0.0.1', resolve));
  onTestFinished(() => {
    server.closeAllConnections();
    server.close();
  });
  return `http://127.0.0.1:${server.address().port}`;
}
