import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { buildSync } from 'esbuild';
import { beforeAll, expect, test } from 'vitest';
import { SEALPACK_KEYS, project, visitor } from './project.js';

const { folder, serve, write } = await project();

write(
  'app.js',
  `import express from 'express';
  import session from 'express-session';
  import { Keyring, Serializer } from 'sealpack';
  import { SessionStore } from 'sealpack/express-session';
  import { SealedStore, memoryBackend } from 'sealpack/store';
  import * as files from 'sealpack/node';
  // It names the AWS SDK, which is not installed.
  import * as wrappers from 'sealpack/wrappers';

  const serializer = new Serializer({ keys: Keyring.fromEnv(), suite: 'xaes-256-gcm' });
  const store = new SessionStore({ store: new SealedStore({ serializer, backend: memoryBackend(), namespace: 's' }) });
  const server = express()
    .use(session({ store, secret: 'made up', resave: false, saveUninitialized: false }))
    .get('/count', (request, response) => response.json((request.session.count = (request.session.count ?? 0) + 1)))
    .get('/reload', (request, response) => request.session.reload(() => response.json(request.session.count)))
    .get('/regenerate', (request, response) => request.session.regenerate(() => response.end()))
    .get('/compress', (_, response) => response.json(serializer.deserializeSync(serializer.serializeSync('aaaa', { compress: true }))))
    .get('/copies', (_, response) => response.json(new Set([Serializer, require('sealpack').Serializer]).size))
    .get('/wrappers', (_, response) => response.json(Object.keys({ ...files, ...wrappers })))
    .listen(0, '127.0.0.1', () => console.log('http://127.0.0.1:' + server.address().port));`,
);

const FORMATS = {
  cjs: { outfile: 'app.cjs' },
  // The usual banner, which Express needs in an ES bundle. esbuild does not keep clear of its names.
  esm: {
    outfile: 'app.mjs',
    minify: false,
    banner: {
      js: `import { createRequire } from 'node:module';
        import path, { dirname, join, resolve } from 'node:path';
        import url, { fileURLToPath } from 'node:url';
        const require = createRequire(import.meta.url);
        const __filename = fileURLToPath(import.meta.url);
        const __dirname = dirname(__filename);`,
    },
  },
};

beforeAll(() => {
  for (const [format, options] of Object.entries(FORMATS)) {
    const settings = {
      absWorkingDir: folder,
      entryPoints: ['app.js'],
      bundle: true,
      minify: true,
      platform: 'node',
    };
    expect(buildSync({ ...settings, format, ...options }).warnings).toEqual([]);
  }
  rmSync(join(folder, 'node_modules'), { recursive: true });
});

test.for(Object.keys(FORMATS))(
  'an Express app runs from one %s file, with no node_modules',
  async (format) => {
    const { outfile } = FORMATS[format];
    const visit = visitor(await serve([outfile], { SEALPACK_KEYS }));
    const answers = [];
    for (const path of ['/count', '/count', '/reload', '/regenerate', '/count', '/compress', '/copies'])
      answers.push((await visit(path)).text);
    expect(answers).toEqual(['1', '2', '2', '', '1', '"aaaa"', '1']);
    expect((await visit('/wrappers')).text).toContain('awsKms');
  },
);
