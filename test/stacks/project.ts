// A user's project outside the checkout. Its node_modules is this suite's, into which run.sh put the packed package.
import { spawn } from 'node:child_process';
import { cpSync, mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { basename, dirname, join } from 'node:path';
import { afterAll, onTestFinished } from 'vitest';
import { entryOf, key, output, root, run } from '../support/setup.js';

export const SEALPACK_KEYS = entryOf(key);
export const NEXT = 'node_modules/next/dist/bin/next';
export const NEXT_START = [NEXT, 'start', '--hostname', '127.0.0.1', '--port', '0'];
export const BUILD_TIMEOUT = 600_000;

/** vitest's NODE_ENV would change what frameworks do, and only a test may hand out keys. */
const PLAIN_ENV = {
  NODE_ENV: undefined,
  SEALPACK_KEYS: undefined,
  NO_COLOR: '1',
  NEXT_TELEMETRY_DISABLED: '1',
};
const LEFTOVERS = ['node_modules', '.next', 'data', '.env.local'];

/** Copies a folder of the checkout, if one is named. Call it at the top of a test file. */
export async function project(template) {
  const folder = mkdtempSync(join(tmpdir(), 'sealpack-stack-'));
  afterAll(() => rmSync(folder, { recursive: true, force: true }));
  if (template)
    cpSync(join(root, template), folder, {
      recursive: true,
      filter: (path) => !LEFTOVERS.includes(basename(path)),
    });

  // Turbopack follows no symbolic link out of a project. Hard links are quick, but need one file system.
  const modules = join(root, 'test/stacks/node_modules');
  const linked = await run('cp', ['-al', modules, folder]);
  if (linked.status !== 0) await output('cp', ['-a', modules, folder]);

  const settings = (env) => ({ cwd: folder, env: { ...PLAIN_ENV, ...env } });
  return {
    folder,
    write(name, text) {
      mkdirSync(dirname(join(folder, name)), { recursive: true });
      writeFileSync(join(folder, name), typeof text === 'string' ? text : JSON.stringify(text));
    },
    /** Runs Node, and gives the status and both outputs. */
    attempt: (parameters, env) => run(process.execPath, parameters, settings(env)),
    /** Runs Node, which must succeed, and gives its output. */
    node: (parameters, env) => output(process.execPath, parameters, settings(env)),
    serve: (parameters, env, onOutput) => serve(parameters, settings(env), onOutput),
  };
}

/** Runs a server until the test ends, and gives the first loopback address that it prints. */
function serve(parameters, { cwd, env }, onOutput) {
  const child = spawn(process.execPath, parameters, { cwd, env: { ...process.env, ...env } });
  const exited = new Promise((resolve) => child.on('exit', resolve));
  onTestFinished(() => {
    child.kill();
    return exited;
  });
  return new Promise((resolve, reject) => {
    let printed = '';
    for (const stream of [child.stdout, child.stderr]) {
      stream.on('data', (chunk) => {
        printed += chunk;
        onOutput?.(printed);
        const [address] = /http:\/\/127\.0\.0\.1:\d+(?=\s)/.exec(printed) ?? [];
        if (address) resolve(address);
      });
    }
    exited.then(() => reject(new Error(`The server ended:\n${printed}`)));
  });
}

/** The code blocks of a page whose first line is a comment with a file's name, by that name. */
export function filesOf(page) {
  const blocks = readFileSync(join(root, page), 'utf8').matchAll(
    /^```tsx?\n(\/\/ (\S+\.tsx?)\n[^]*?)^```$/gm,
  );
  return Object.fromEntries([...blocks].map(([, code, name]) => [name, code]));
}

/** The files of docs/frameworks.md whose names match, and the check of a login that the page leaves to its reader. */
export function loginFiles(pattern) {
  return [
    ...Object.entries(filesOf('docs/frameworks.md')).filter(([name]) => pattern.test(name)),
    [
      'lib/authenticate.ts',
      "export const authenticate = async (form: FormData) => String(form.get('name'));",
    ],
  ];
}

/** A fetch that keeps cookies, as one browser does. */
export function visitor(address) {
  const cookies = new Map();
  async function visit(path, { headers, ...options } = {}) {
    const cookie = [...cookies].map((pair) => pair.join('=')).join('; ');
    const response = await fetch(
      new Request(address + path, { redirect: 'manual', ...options, headers: { cookie, ...headers } }),
    );
    for (const line of response.headers.getSetCookie()) {
      const [, name, value] = /^([^=]+)=([^;]*)/.exec(line);
      if (value) cookies.set(name, value);
      else cookies.delete(name);
    }
    return {
      status: response.status,
      location: response.headers.get('location'),
      text: await response.text(),
    };
  }
  return Object.assign(visit, { cookies });
}
