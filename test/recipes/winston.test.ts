// The format itself, from the source. recipes.test.ts follows the manual with the packed package.
import { once } from 'node:events';
import { PassThrough } from 'node:stream';
import { expect, test } from 'vitest';
import { createLogger, format, transports } from 'winston';
import { hideMarkedFields } from '../../src/integrations/winston.js';
import { SECRET, classNamed, make } from '../support/setup.js';

const Note = classNamed('Note', { encrypted: ['message', 'pin'] });

test.each([
  ['fields that winston spreads', ['paid', make(Note, { id: 7, pin: SECRET })], []],
  ['a field that it appends to the text', ['paid', make(Note, { id: 7, message: SECRET })], []],
  ['arguments that a later format prints', ['paid %j', make(Note, { id: 7, pin: SECRET })], [format.splat()]],
])('it hides %s', async (_name, parameters, later) => {
  const stream = new PassThrough({ encoding: 'utf8' });
  const printed = once(stream, 'data');
  createLogger({
    format: format.combine(hideMarkedFields, ...later, format.json()),
    transports: [new transports.Stream({ stream })],
  }).info(...parameters);
  const [line] = await printed;
  expect(line).toMatch(/id\\?":7/);
  expect(line).not.toContain(SECRET);
});
