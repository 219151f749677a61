import { expect, test, vi } from 'vitest';
import { inspect, redact } from '../../src/index.js';
import { Box, SECRET, classNamed, codeOf, make, output, serializerFor } from '../support/setup.js';

/** Writes what `build` makes, in a process with that much heap. */
function writeWithHeap(megabytes, build) {
  const script = `
    import { Keyring, Serializer, defineClass, generateKey } from './dist/index.js';
    class Row { constructor(i) { this.i = i } }
    const serializer = new Serializer({ keys: new Keyring([generateKey()]), allow: [defineClass(Row, { name: 'Row' })] });
    const many = (length, each) => Array.from({ length }, (_, i) => each(i));
    console.log(await serializer.serialize(${build}).then(() => 'written', (error) => error.code));`;
  return output(process.execPath, [`--max-old-space-size=${megabytes}`, '--input-type=module', '-e', script]);
}

test.each([
  ['plain objects', 'many(1e6, (i) => ({ i }))'],
  [
    'instances in a clear field, with a cycle',
    '((root) => (root.i.push(root), root))(new Row(many(1e6, (i) => new Row(i))))',
  ],
])('a million %s are written with a heap of 256 MB', async (_name, build) => {
  expect(await writeWithHeap(256, build)).toBe('written\n');
});

test('a value past maxValues is ERR_LIMIT with a heap of 512 MB', async () => {
  expect(await writeWithHeap(512, 'new Row(many(2_000_001, (i) => ({ i })))')).toBe('ERR_LIMIT\n');
});

test.each([
  ['text', 'x'.repeat(3000)],
  ['ill-formed text', `${'x'.repeat(1500)}\ud800`],
  ['bytes', new Uint8Array(3000)],
  ['numbers', Array(10_000).fill(1)],
])('maxBytes stops a write at the first %s too many', (_name, large) => {
  const get = vi.fn();
  const later = Object.defineProperty({}, 'a', { enumerable: true, get });
  const small = serializerFor([Box], { limits: { maxBytes: 1000 } });
  for (const value of [[large, later], new Box(large, later)])
    expect(codeOf(() => small.serializeSync(value))).toBe('ERR_LIMIT');
  expect(get).not.toHaveBeenCalled();
});

test.each([
  ['changes nothing', (fields) => fields, { id: 3 }],
  ['takes a value from it', (fields) => ({ ...fields, unit: fields.wrapper.shared.unit }), { unit: 'kg' }],
])('a migrate that %s looks at a shared object a fixed number of times', (_name, migrate, clear) => {
  const Old = classNamed('Row', { encrypted: ['token'] });
  const New = classNamed('Row', { encrypted: ['token'], version: 2, migrate });
  const shared = { unit: 'kg', ...Array.from({ length: 20_000 }, (_, index) => `item ${index}`) };
  const rows = Array.from({ length: 200 }, (_, id) => make(Old, { id, wrapper: { shared }, token: SECRET }));
  const record = serializerFor([Box, Old]).serializeSync(new Box(rows, 0));
  const reader = serializerFor([Box, New]);

  const keys = vi.spyOn(Object, 'keys');
  const read = reader.deserializeSync(record);
  const looks = keys.mock.calls.filter(([object]) => object === read.open[0].wrapper.shared).length;
  keys.mockRestore();
  expect(looks).toBe(2);
  expect(inspect(reader.serializeSync(read)).clear.open[3]).toMatchObject({ ...clear, wrapper: { shared } });
});

test('redact copes with a long chain that is also near the root', () => {
  class Index {}
  const nodes = [{ box: new Box(0, SECRET) }];
  while (nodes.length < 20_000) nodes.push({ previous: nodes.at(-1) });
  const copy = redact({ index: make(Index, { nodes }), last: nodes.at(-1) });
  expect(copy.index.nodes[0]).toEqual({ box: { open: 0, hidden: '[encrypted]' } });
  expect(copy.last).toBe(copy.index.nodes.at(-1));
});
