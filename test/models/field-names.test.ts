// Editors complete the literal members of a parameter's type, so this checks the types that they are given.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'vitest';
import { output, root, scratchFolder } from '../support/setup.js';

const PROGRAM = `
import { type ClassOptions, defineClass, serializable } from ${JSON.stringify(join(root, 'src/index.js'))};

class User { id = 1; email = ''; private hash = ''; }
type Literals<T> = T extends string ? (string extends T ? never : T) : never;
type Suggested<List> = Literals<Extract<List, readonly unknown[]>[number]>;
type Same<A, B> = [A, B] extends [B, A] ? true : false;
type Options = Parameters<typeof defineClass<typeof User>>[1];
export const suggested: [
  Same<Suggested<Options['encrypted']>, 'id' | 'email'>,
  Same<Suggested<Options['clear']>, 'id' | 'email'>,
  Same<Suggested<Options['transient']>, 'id' | 'email'>,
] = [true, true, true];

// Any string compiles, and a list of names does not decide the type that hooks are given.
declare const names: string[];
defineClass(User, { name: 'User', encrypted: ['hash', '#key'], clear: names, transient: [Symbol.iterator] });
serializable('User', { encrypted: ['email'], afterRead: (user) => user.anything });
serializable<User>('User', { encrypted: ['hash'], toFields: ({ id }) => ({ id }) });
const shared: ClassOptions = { encrypted: ['email'] };
serializable('User', shared);
const base: ClassOptions<{ id: number }> = { clear: ['id'] };
export const general: ClassOptions<{}> = base;
// @ts-expect-error
defineClass(User, { name: 'User', encrypted: [1] });
`;

test('the options suggest field names, and accept any string', async () => {
  const folder = scratchFolder();
  writeFileSync(join(folder, 'program.mts'), PROGRAM);
  const config = {
    extends: join(root, 'tsconfig.json'),
    compilerOptions: {
      noEmit: true,
      noUnusedLocals: false,
      rootDir: '/',
      typeRoots: [join(root, 'node_modules/@types')],
    },
    include: ['program.mts'],
  };
  writeFileSync(join(folder, 'tsconfig.json'), JSON.stringify(config));
  await output(join(root, 'node_modules/.bin/tsc'), ['--project', folder]);
});
