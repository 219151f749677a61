// Secrets that end up outside the instance whose class marks them.
import { describe, expect, test } from 'vitest';
import { defineValue, inspect, redact } from '../../src/index.js';
import { SECRET, holds, make, printed, serializerFor } from '../support/setup.js';
import { define, native, warnings } from './shapes.js';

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

test("an accessor that keeps its value in its parent's marked field", () => {
  const Parent = define(class {}, { encrypted: ['tokens'] });
  const Child = define(
    native(
      `class { get token() { return atob(this.parent.tokens.a) } set token(v) { this.parent.tokens.a = btoa(v) } }`,
    ),
  );
  const parent = make(Parent, { id: 1, child: new Child(), tokens: {} });
  Object.assign(parent.child, { parent, token: SECRET });
  const { read, clear } = written(parent, [Parent, Child]);
  expect([clear.id, read.child.token, read.child.parent === read]).toEqual([1, SECRET, true]);
});

describe.each([
  ['Map', Map, (item) => [['mail', item]]],
  ['Set', Set, (item) => [item]],
  ['Array', Array, (item) => [item]],
])('a subclass of %s holds its entries as a plain one does', (_name, Base, entries) => {
  function write(
    collectionMarks,
    holderMarks,
    toFields = (all) => ({ json: JSON.stringify([...all].length) }),
  ) {
    const Collection = define(class extends Base {}, {
      ...collectionMarks,
      toFields,
      fromFields: () => ({}),
    });
    const Holder = define(class {}, holderMarks);
    const lastUsed = { token: SECRET };
    const all = Base === Array ? Collection.from(entries(lastUsed)) : new Collection(entries(lastUsed));
    const value = make(Holder, { id: 1, lastUsed, all });
    const record = serializerFor([Holder, Collection], { strict: true }).serializeSync(value);
    expect(redact(value).lastUsed).toEqual(inspect(record).clear.lastUsed);
    return inspect(record).clear.lastUsed;
  }

  test('in an encrypted field', () =>
    expect(write({ clear: ['json'] }, { encrypted: ['all'] })).toBe('[encrypted]'));
  test('when its own fields are encrypted', () =>
    expect(write({ encrypted: 'all' }, {})).toBe('[encrypted]'));
  test('and hides nothing where they are declared clear', () => {
    expect(write({ clear: ['json'] }, {})).toEqual({ token: SECRET });
    const toFields = (all) => ({ owner: 'ada', entries: [...all] });
    expect(write({ encrypted: ['owner'], clear: ['entries'] }, {}, toFields)).toEqual({ token: SECRET });
  });
});

test("what a Map subclass's marked property shares stays secret when toFields copies it", () => {
  const Wallet = define(class extends Map {}, {
    encrypted: ['card'],
    clear: ['entries'],
    toFields: (wallet) => ({ card: { ...wallet.card }, entries: [...wallet] }),
    fromFields: ({ card, entries }) => Object.assign(new Wallet(entries), { card }),
  });
  const Order = define(class {}, {});
  const card = { number: SECRET };
  const order = make(Order, { id: 7, card, wallet: Object.assign(new Wallet([['card', 1]]), { card }) });
  const record = serializerFor([Order, Wallet], { strict: true }).serializeSync(order);
  expect([holds(record, SECRET), redact(order).card]).toEqual([false, '[encrypted]']);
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

  test('in the toStored of a value, with a warning that strict would make it clear', () => {
    const toStored = ({ pet }) => ({ ...pet });
    const Basket = defineValue(class {}, { name: 'Basket', toStored, fromStored: () => ({}) });
    const Owner = define(class {}, {});
    const owner = make(Owner, { basket: make(Basket, { pet: make(Pet, { chip: SECRET }) }) });
    expect(holds(serializerFor([Owner, Basket]).serializeSync(owner), SECRET)).toBe(false);
    expect(warnings()).toEqual([
      { code: 'SEALPACK_UNDECLARED_FIELDS', message: expect.stringContaining('encrypted: true') },
    ]);
  });

  test('in a subclass of Map', () => {
    const toFields = (pets) => ({ rows: Array.from(pets.values(), (pet) => ({ ...pet })) });
    const Pets = define(class extends Map {}, { toFields, fromFields: () => ({}) });
    const pets = new Pets([['rex', make(Pet, { chip: SECRET })]]);
    expect(holds(serializerFor([Pets]).serializeSync(pets), SECRET)).toBe(false);
  });

  test('one that it passes on keeps its clear fields', () => {
    const Owner = define(class {}, { toFields: ({ pets }) => ({ pets: [...pets] }) });
    const owner = make(Owner, { pets: [make(Pet, { id: 2, chip: SECRET })] });
    expect(written(owner, [Owner, Pet]).clear).toEqual({ pets: [{ id: 2, chip: '[encrypted]' }] });
  });
});
