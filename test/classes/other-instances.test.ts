// Secrets that end up outside the instance whose class marks them.
import { describe, expect, test } from 'vitest';
import { inspect, redact } from '../../src/index.js';
import { SECRET, holds, make, printed, serializerFor } from '../support/setup.js';
import { define, native } from './shapes.js';

function written(value, allow) {
  const serializer = serializerFor(allow);
  const record = serializer.serializeSync(value);
  const read = serializer.deserializeSync(record);
  for (const text of [SECRET, btoa(SECRET)]) {
    expect([record, serializer.serializeSync(read)].some((each) => holds(each, text))).toBe(false);
    expect(printed(value) + printed(redact(value))).not.toContain(text);
  }
  return { read, clear: inspect(record).clear };
}

describe.each([
  ['before', ['id', 'tokens', 'child']],
  ['after', ['id', 'child', 'tokens']],
])('an accessor keeps its value in a field of its parent, %s itself', (_name, order) => {
  const through = (parent, encode = '', decode = '') =>
    `get token() { return ${decode}(${parent}.tokens.a) } set token(v) { ${parent}.tokens.a = ${encode}(v) }`;

  function family(members, options) {
    const Parent = define(class {}, {});
    const Child = define(native(`class { adopt(parent) { this.parent = parent } ${members} }`), options);
    const fields = { id: 1234, tokens: {}, child: new Child() };
    const parent = make(Parent, Object.fromEntries(order.map((name) => [name, fields[name]])));
    parent.child.adopt(parent);
    parent.child.token = SECRET;
    return [parent, [Parent, Child]];
  }

  test.each([
    ['as it is', through('this.parent'), undefined],
    ['encoded', through('this.parent', 'btoa', 'atob'), undefined],
    [
      "under encrypted: 'all'",
      through('this.parent', 'btoa', 'atob'),
      { encrypted: 'all', fields: ['token'] },
    ],
  ])('%s', (_how, members, options) => {
    const { read, clear } = written(...family(members, options));
    expect([clear.id, clear.tokens, read.child.token]).toEqual([1234, '[encrypted]', SECRET]);
    expect(read.child.parent).toBe(read);
  });

  test('by a #private reference, which a read cannot restore', () => {
    const [parent, allow] = family(
      `#p = { tokens: {} }; adopt(parent) { this.#p = parent } ${through('this.#p')}`,
    );
    const { read, clear } = written(parent, allow);
    expect([clear.id, read.tokens.a, read.child.token]).toEqual([1234, SECRET, SECRET]);
  });
});

describe('a toFields that turns a marked instance into plain data', () => {
  const Pet = define(class {}, { encrypted: ['chip'] });
  const Toy = define(class {}, {});

  test.each([
    ['under its own name', ({ id, pets }) => ({ id, pets: pets.map((pet) => [pet.chip]) })],
    ['under another', ({ id, pets }) => ({ id, animals: { first: { ...pets[0] } } })],
  ])('%s', (_name, fields) => {
    const toFields = (owner) => ({ ...fields(owner), toy: { ...owner.toy } });
    const Owner = define(class {}, { toFields });
    const owner = make(Owner, {
      id: 1,
      pets: [make(Pet, { chip: SECRET })],
      toy: make(Toy, { name: 'ball' }),
    });
    const record = serializerFor([Owner]).serializeSync(owner);
    expect(holds(record, SECRET)).toBe(false);
    expect(printed(owner) + printed(redact(owner))).not.toContain(SECRET);
    expect(inspect(record).clear).toMatchObject({ id: 1, toy: { name: 'ball' } });
  });

  test('one that it passes on keeps its clear fields', () => {
    const Owner = define(class {}, { toFields: ({ pets }) => ({ pets: [...pets] }) });
    const owner = make(Owner, { pets: [make(Pet, { id: 2, chip: SECRET })] });
    expect(written(owner, [Owner, Pet]).clear).toEqual({ pets: [{ id: 2, chip: '[encrypted]' }] });
  });
});
