// Realistic classes, compiled as applications compile them. Each case in corpus/ returns:
//   value, allow   an instance, and the other classes in it
//   use            what a program sees of an instance, which must be the same after a read
//   clear          for a declared class: its clear fields, in every build and with or without strict
//   fallback       for an undeclared class: the most that the fallback leaves clear, as it does in esbuild's plain build
//   always         the fields that stay clear in every build, and `unminified` those that do unless it is minified
//   fails          the error that every build ends in
import { execFileSync } from 'node:child_process';
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import { transformSync } from 'esbuild';
import { afterAll, describe, expect, test } from 'vitest';
import * as current from '../../src/index.js';
import { warnings } from '../classes/warnings.js';
import { released } from '../support/released.js';
import { SECRET, holds, key, printed, root } from '../support/setup.js';

const first = await released();
const folder = mkdtempSync(join(tmpdir(), 'sealpack-corpus-'));
afterAll(() => rmSync(folder, { recursive: true }));
const pathOf = (file) => join(root, `test/models/corpus/${file}.ts`);

const COMPILERS = {
  esbuild: (file, target) =>
    transformSync(readFileSync(pathOf(file), 'utf8'), {
      loader: 'ts',
      target,
      // Node runs no decorators.
      supported: { decorators: false },
      tsconfigRaw: { compilerOptions: { experimentalDecorators: file === 'experimental' } },
    }).code,
  tsc(file, target) {
    // tsc compiles standard decorators only below ESNext. ES2022 still leaves #private members as they are.
    const flags = ['--ignoreConfig', '--noCheck', '--module', 'esnext', '--outDir', folder, '--target'];
    flags.push(file === 'decorated' && target === 'esnext' ? 'es2022' : target);
    if (file === 'experimental') flags.push('--experimentalDecorators');
    execFileSync(join(root, 'node_modules/.bin/tsc'), [...flags, pathOf(file)]);
    return readFileSync(join(folder, `${file}.js`), 'utf8');
  },
};

const builds = [];
for (const [compiler, compile] of Object.entries(COMPILERS)) {
  for (const target of ['esnext', 'es2020']) {
    const sources = ['plain', 'decorated', 'experimental'].map((file) => compile(file, target));
    for (const minify of [false, true]) {
      const files = sources.map((source) => {
        const code = minify ? transformSync(source, { minify, target, format: 'esm' }).code : source;
        // Not import(), which would pass the code through the test runner's own compiler.
        const body = code
          .replace(/export default/, 'return')
          .replace(/export\s*\{\s*([\w$]+) as default\s*\};?/, 'return $1');
        // oxlint-disable-next-line no-new-func
        return new Function(`'use strict'; ${body}`)();
      });
      const casesFor = (sealpack) => Object.assign({}, ...files.map((file) => file(sealpack, SECRET)));
      builds.push({ name: `${compiler} ${target}${minify ? ' minified' : ''}`, minify, casesFor });
    }
  }
}
const NAMES = Object.keys(builds[0].casesFor(current));

function load(build, name, sealpack, options) {
  let sample;
  const serializer = () =>
    new sealpack.Serializer({
      keys: new sealpack.Keyring([key]),
      allow: [sample.value.constructor, ...(sample.allow ?? [])],
      ...options,
    });
  sample = build.casesFor(sealpack)[name]();
  return {
    ...sample,
    write: (value = sample.value) => serializer().serializeSync(value),
    read: (record) => serializer().deserializeSync(record),
  };
}

function clearFields(fields) {
  return Object.keys(fields).filter((name) => !/^\[(encrypted|transient)\]$/.test(fields[name]));
}

function codeOf(action) {
  try {
    action();
  } catch (error) {
    return error.code ?? error.name;
  }
  return undefined;
}

test('the corpus is compiled in eight builds that differ', () => {
  const sources = builds.map((build) =>
    String(load(build, 'an accessor over #token', current).value.constructor),
  );
  expect(new Set(sources).size).toBeGreaterThan(5);
  expect(sources.map((source) => source.includes('this.#'))).toEqual(
    builds.map(({ name }) => name.includes('esnext')),
  );
  expect([builds.length, NAMES.length >= 34]).toEqual([8, true]);
});

describe.each(NAMES)('%s', (name) => {
  test('has the same outcome in every build, except that the fallback may encrypt more', () => {
    for (const build of builds) {
      const {
        value,
        use,
        clear,
        fallback,
        always = [],
        unminified = [],
        fails,
        write,
        read,
      } = load(build, name, current);
      expect([build.name, codeOf(() => read(write()))]).toEqual([build.name, fails]);
      if (fails) continue;

      const record = write();
      const again = write(read(record));
      for (const each of [record, again]) expect(use(read(each)), build.name).toEqual(use(value));
      for (const text of [SECRET, btoa(SECRET)]) {
        expect(holds(record, text) || holds(again, text), build.name).toBe(false);
        expect(printed(value) + printed(current.redact(value)), build.name).not.toContain(text);
      }
      const found = clearFields(current.inspect(record).clear);
      expect(clearFields(current.redact(value)), build.name).toEqual(found);
      if (clear || build === builds[0]) expect(found, build.name).toEqual(clear ?? fallback);
      expect(clear ?? fallback, build.name).toEqual(expect.arrayContaining(found));
      expect(found, build.name).toEqual(
        expect.arrayContaining([...always, ...(build.minify ? [] : unminified)]),
      );

      const strict = load(build, name, current, { strict: true });
      if (clear) expect(clearFields(current.inspect(strict.write()).clear), build.name).toEqual(clear);
      else expect(codeOf(strict.write), build.name).toBe('ERR_UNSERIALIZABLE');
      if (clear) expect(warnings(), build.name).toEqual([]);
    }
  });
});

test('each class that the first release round-trips still does, and the two read each other', () => {
  const compared = new Set();
  for (const build of builds) {
    for (const name of NAMES) {
      const [old, now] = [first, current].map((sealpack) => load(build, name, sealpack));
      const expected = now.use(now.value);
      let before;
      if (codeOf(() => (before = old.use(old.read(old.write())))) || !isDeepStrictEqual(before, expected))
        continue;
      compared.add(name);
      for (const [writer, reader] of [
        [now, now],
        [old, now],
        [now, old],
      ])
        expect(reader.use(reader.read(writer.write())), `${name}, ${build.name}`).toEqual(expected);
    }
  }
  expect(compared.size).toBeGreaterThanOrEqual(34);
});
