// Real third-party classes are tested in test/recipes.
import { expect, test, vi } from 'vitest';
import { defineClass, defineValue, inspect, redact, toDocument } from '../src/index.js';
import {
  Box,
  SECRET,
  classNamed,
  codeOf,
  errorOf,
  holds,
  make,
  printed,
  roundTrip,
  serializerFor,
} from './support/setup.js';

function labelClass(options = {}) {
  class Label {
    #text;
    constructor(text) {
      this.#text = text;
    }
    toString() {
      return this.#text;
    }
  }
  return defineValue(Label, {
    name: 'Label',
    toStored: String,
    fromStored: (text) => new Label(text),
    ...options,
  });
}

test('a value is clear in a clear field, and encrypted anywhere else', () => {
  const Label = labelClass();
  const serializer = serializerFor([Box, Label]);
  const record = serializer.serializeSync(new Box(new Label('shown'), new Label(SECRET)));
  expect(toDocument(record).open).toEqual({ value: 'shown' });
  expect(Object.values(serializer.deserializeSync(record)).map(String)).toEqual(['shown', SECRET]);
  expect(holds(record, SECRET)).toBe(false);
  for (const root of [new Label(SECRET), [new Label(SECRET)]])
    expect(holds(serializer.serializeSync(root), SECRET)).toBe(false);
});

test('an encrypted value is hidden in a clear field and in logs', () => {
  const Label = labelClass({ encrypted: true });
  const value = new Box(Object.assign(new Label(SECRET), { cached: SECRET }), 0);
  expect(holds(serializerFor([Box, Label]).serializeSync(value), SECRET)).toBe(false);
  expect(printed(value.open) + JSON.stringify(redact(value))).not.toContain(SECRET);
});

test.each([['pin'], 'all'].map((marks) => [marks]))(
  'a base with the marks %j makes the value encrypted',
  (marks) => {
    class Card extends classNamed('Base', { encrypted: marks }) {}
    defineValue(Card, {
      name: 'Card',
      toStored: (card) => `pin ${card.pin}`,
      fromStored: (text) => make(Card, { pin: text.slice(4) }),
    });
    const value = new Box(make(Card, { pin: SECRET }), 0);
    const serializer = serializerFor([Box, Card]);
    expect(holds(serializer.serializeSync(value), SECRET)).toBe(false);
    expect(printed(value) + JSON.stringify(redact(value))).not.toContain(SECRET);
    expect(roundTrip(serializer, value).open.pin).toBe(SECRET);
  },
);

test('a value is behind the allowlist, and fromStored does not run without it', () => {
  const fromStored = vi.fn();
  const Label = labelClass({ fromStored });
  expect(codeOf(() => serializerFor().serializeSync(new Label('a')))).toBe('ERR_CLASS_NOT_ALLOWED');
  const record = serializerFor([Label]).serializeSync(new Label('a'));
  expect(inspect(record).classes).toEqual(['Label']);
  expect(codeOf(() => serializerFor().deserializeSync(record))).toBe('ERR_CLASS_NOT_ALLOWED');
  expect(fromStored).not.toHaveBeenCalled();
});

test('a subclass is taken only with `subclasses`, and never one with marks of its own', () => {
  const [Strict, Open] = [labelClass(), labelClass({ subclasses: true })];
  const write = (Base, Sub) => roundTrip(serializerFor([Base]), new Sub('a'));
  expect(codeOf(() => write(Strict, class extends Strict {}))).toBe('ERR_CLASS_NOT_ALLOWED');
  expect(String(write(Open, class extends Open {}))).toBe('a');
  const Marked = defineClass(class extends Open {}, { name: 'Marked', encrypted: 'all' });
  expect(codeOf(() => write(Open, Marked))).toBe('ERR_CLASS_NOT_ALLOWED');
});

test('what fromStored throws refuses the record, and stays out of the message', () => {
  const Label = labelClass({ fromStored: (text) => BigInt(text) });
  const error = errorOf(() => roundTrip(serializerFor([Label]), new Label(SECRET)));
  expect(error.code).toBe('ERR_VALIDATION');
  expect(printed(error)).not.toContain(SECRET);
});

test('a former name is read, but not a record that stored the fields', () => {
  const Former = labelClass({ name: 'Tag' });
  const reader = serializerFor([labelClass({ aliases: ['Tag'] })]);
  expect(String(reader.deserializeSync(serializerFor([Former]).serializeSync(new Former('a'))))).toBe('a');
  const ByFields = classNamed('Label');
  const record = serializerFor([ByFields]).serializeSync(make(ByFields, { text: 'a' }));
  expect(codeOf(() => reader.deserializeSync(record))).toBe('ERR_VALIDATION');
});

test.each([{ toStored: undefined }, { name: '' }, { encrypted: 'all' }, { encrypt: true }])(
  '%j is refused',
  (options) => {
    expect(codeOf(() => labelClass(options))).toBe('ERR_USAGE');
  },
);
