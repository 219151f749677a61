import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { inspect, redact, toDocument } from '../../src/index.js';
import { describeValue } from '../support/describe.js';
import {
  Box,
  SECRET,
  classNamed,
  errorOf,
  holds,
  make,
  printed,
  roundTrip,
  serializerFor,
} from '../support/setup.js';
import '../classes/warnings.js';

const serializer = serializerFor();

function expectHidden(value, using = serializer, options) {
  const record = using.serializeSync(value, options);
  expect(holds(record, SECRET)).toBe(false);
  expect(printed([inspect(record), toDocument(record)])).not.toContain(SECRET);
  return record;
}

describe('a secret is never in the clear', () => {
  test('values, property names and Map keys under an encrypted field', () => {
    const hidden = {
      [SECRET]: [new Map([[SECRET, Buffer.from(SECRET)]]), new Box(SECRET, 0), new Error(SECRET)],
    };
    expect(holds(expectHidden(new Box('visible', hidden)), 'visible')).toBe(true);
  });

  test.each([
    ['clear first', (shared) => make(Box, { open: { shared }, hidden: [shared] })],
    ['encrypted first', (shared) => make(Box, { hidden: [shared], open: { shared } })],
    ['a part of the secret', (shared) => new Box(shared.inner, shared)],
    ['by a sibling instance', (shared) => new Box([new Box(shared, 0), new Box(0, shared)], 0)],
    ['as an instance', (shared) => ((box) => new Box(box, box))(new Box(shared, 0))],
    ['as a Map key', (shared) => new Box(new Map([[shared, 1]]), new Set([shared]))],
  ])('an object shared with a clear field: %s', (_name, build) => {
    const value = build({ inner: { [SECRET]: SECRET } });
    expect(describeValue(serializer.deserializeSync(expectHidden(value)))).toEqual(describeValue(value));
    expect(printed(redact(value)) + printed(value)).not.toContain(SECRET);
  });

  test('bytes that a clear view shares with an encrypted one', () => {
    const bytes = new TextEncoder().encode(`public ${SECRET}`);
    expectHidden(new Box(bytes.buffer, bytes.subarray(7)));
    expectHidden(new Box(bytes.subarray(7), new DataView(bytes.buffer)));
    expect(holds(expectHidden(new Box(bytes.subarray(0, 7), bytes.subarray(7))), 'public')).toBe(true);
  });

  test('a reference back to an enclosing instance is only a reference', () => {
    const outer = new Box({ label: 'visible', child: new Box('also visible', {}) }, 0);
    Object.assign(outer.open.child.hidden, { outer, self: outer.open.child, SECRET });
    const record = expectHidden(outer);
    expect(inspect(record).clear.open).toEqual({
      label: 'visible',
      child: { open: 'also visible', hidden: '[encrypted]' },
    });
    expect(describeValue(serializer.deserializeSync(record))).toEqual(describeValue(outer));
  });

  test.each([false, true])(
    'an instance that encloses one encrypted field is secret if another reaches it (reversed: %s)',
    (reversed) => {
      const shared = {};
      shared.owner = new Box(SECRET, shared);
      const list = [shared.owner, new Box(0, shared)];
      expectHidden(new Box(reversed ? list.toReversed() : list, 0));
    },
  );

  test('an enclosing array is no instance, so a reference to it makes it secret', () => {
    const list = [SECRET];
    list.push(new Box(0, list));
    expectHidden(new Box(list, 0));
  });

  test('an instance that was first met inside a secret is secret at its later places too', () => {
    const list = [];
    list.push(new Box(SECRET, list));
    const value = new Box([list, list[0]], 0);
    expect(describeValue(serializer.deserializeSync(expectHidden(value)))).toEqual(describeValue(value));
  });

  test('an object shared with an encrypted field that a view leaves out', () => {
    const Viewed = classNamed('Viewed', { encrypted: ['hidden'], views: { public: ['open'] } });
    const shared = { SECRET };
    expectHidden(make(Viewed, { open: shared, hidden: [shared] }), serializerFor([Viewed]), {
      view: 'public',
    });
  });

  test('an object shared with an encrypted field that toFields leaves out', () => {
    const Short = classNamed('Short', { encrypted: ['hidden'], toFields: ({ id }) => ({ id }) });
    const shared = { SECRET };
    const value = new Box([shared, make(Short, { id: 1, hidden: [shared] })], 0);
    expectHidden(value, serializerFor([Box, Short]));
    expect(printed(redact(value))).not.toContain(SECRET);
  });

  test.each([false, true])(
    'a reference back is none if a path leads around it (reversed: %s)',
    (reversed) => {
      const chart = new Box({ SECRET }, 0);
      const patient = new Box(0, chart);
      chart.open.patient = patient;
      const value = new Box(reversed ? [patient, chart] : [chart, patient], 0);
      expectHidden(value);
      expect(printed(redact(value)) + printed(value)).not.toContain(SECRET);
    },
  );

  test('the clear part does not depend on what a secret holds', () => {
    const clearPart = (hidden) => inspect(serializer.serializeSync(new Box({ a: 1 }, hidden))).clear;
    for (const hidden of [null, { a: 1 }, [[], []]]) expect(clearPart(hidden)).toEqual(clearPart('text'));
  });

  test('a getter is read once, so it cannot show the check one value and the writer another', () => {
    const shared = { SECRET };
    const answers = [{}, shared];
    const value = Object.defineProperty(new Box(0, shared), 'open', {
      enumerable: true,
      get: () => answers.shift(),
    });
    expectHidden(value);
    expect(answers).toHaveLength(1);
  });

  test('a getter that deletes a field does not shift a secret under a clear name', () => {
    const value = make(Box, { first: 0, open: 0, hidden: SECRET });
    Object.defineProperty(value, 'first', { enumerable: true, get: () => delete value.open });
    expectHidden(value);
  });
});

describe('unmarked is not public by accident', () => {
  test.each([[SECRET], [{ SECRET }], [[SECRET]], [new Map([[SECRET, 1]])], [[new Box(SECRET, 0)]]])(
    'a root of %o is encrypted whole',
    (value) => {
      expect(inspect(expectHidden(value)).clear).toBe('[encrypted]');
    },
  );

  test("encrypt: 'all' hides clear fields, and they stay hidden when the instance is written again", () => {
    const read = serializer.deserializeSync(expectHidden(new Box(SECRET, 0), serializer, { encrypt: 'all' }));
    expectHidden(read);
    expect(redact(roundTrip(serializer, [read]))).toEqual([{ open: SECRET, hidden: '[encrypted]' }]);
  });
});

describe("an error's path names no key inside encrypted data", () => {
  const bad = () => ({ [SECRET]: new Map([[SECRET, [() => {}]]]) });

  test.each([
    ['under an encrypted field', () => new Box(0, bad()), 'Box.hidden.<key 0>.<key 0>[0]'],
    ['under a plain root', bad, '$.<key 0>.<key 0>[0]'],
    [
      'in an object that is only later found to be shared',
      () => ((shared) => new Box({ shared }, shared))(bad()),
      'Box.open.shared.<key 0>.<key 0>[0]',
    ],
  ])('%s', (_name, build, path) => {
    const error = errorOf(() => serializer.serializeSync(build()));
    expect(error.path).toBe(path);
    expect(printed(error)).not.toContain(SECRET);
  });

  test('in an instance, unless its class declares the name', () => {
    const Bag = classNamed('Bag', { fields: ['known'] });
    const pathOf = (value, options) =>
      errorOf(() => serializerFor([Box, Bag]).serializeSync(value, options)).path;
    expect(pathOf(new Box(0, make(Bag, { [SECRET]: () => {} })))).toBe('Box.hidden.<key 0>');
    expect(pathOf(make(Bag, { [SECRET]: () => {} }), { encrypt: 'all' })).toBe('Bag.<key 0>');
    expect(pathOf(new Box(0, make(Bag, { known: () => {} })))).toBe('Box.hidden.known');
  });

  test('nor does the error about a field that a class rejects', () => {
    const [Lax, Strict] = [classNamed('Bag'), classNamed('Bag', { fields: [], unknownFields: 'reject' })];
    const record = serializerFor([Lax]).serializeSync([make(Lax, { [SECRET]: 1 })]);
    const strict = serializerFor([Strict]);
    expect(printed(errorOf(() => strict.deserializeSync(record)))).not.toContain(SECRET);
    expect(printed(errorOf(() => strict.serializeSync([make(Strict, { [SECRET]: 1 })])))).not.toContain(
      SECRET,
    );
  });

  test('past a limit', () => {
    const shared = { [SECRET]: { a: { b: {} } } };
    const error = errorOf(() =>
      serializerFor([Box], { limits: { maxDepth: 3 } }).serializeSync(new Box(shared, shared)),
    );
    expect(error.code).toBe('ERR_LIMIT');
    expect(printed(error)).not.toContain(SECRET);
  });
});

describe('random graphs with random marks', () => {
  const FIELDS = ['a', 'b', 'c'];
  const classes = Array.from({ length: 8 }, (_, marks) =>
    classNamed(`C${marks}`, { encrypted: FIELDS.filter((_field, bit) => marks & (1 << bit)) }),
  );
  const marksOf = (object) => classes.findIndex((type) => object instanceof type);
  const withClasses = serializerFor(classes);
  const describeGraph = (value) =>
    describeValue(value, (prototype) => classes.indexOf(prototype.constructor));
  const nodes = fc.array(
    fc.record({
      kind: fc.oneof(fc.nat(7), fc.constantFrom('object', 'array', 'map', 'set')),
      edges: fc.array(fc.option(fc.nat(), { freq: 3 }), { maxLength: 3 }),
    }),
    { minLength: 1, maxLength: 10 },
  );

  /** Each object carries a label that no other has. */
  function graphOf(specs) {
    const blanks = { object: () => ({}), array: () => [], map: () => new Map(), set: () => new Set() };
    const objects = specs.map(({ kind }) => blanks[kind]?.() ?? make(classes[kind]));
    const children = objects.map((object, index) => {
      const put = (name, value) =>
        object.set
          ? object.set(name, value)
          : ((object.add ?? object.push)?.call(object, value) ?? (object[name] = value));
      put('label', `<node ${index}>`);
      return specs[index].edges.map((edge, slot) => {
        const child = edge === null ? undefined : edge % objects.length;
        put(FIELDS[slot], objects[child] ?? `<leaf ${index} ${slot}>`);
        return {
          child,
          leaf: `<leaf ${index} ${slot}>`,
          encrypted: marksOf(object) >= 0 && (marksOf(object) & (1 << slot)) !== 0,
        };
      });
    });
    return { objects, children };
  }

  /** The promise, spelt out the slow way: one search for each encrypted field. */
  function secretLabels({ objects, children }) {
    const labels = new Set();
    const met = new Set();
    function reach({ child, leaf }, enclosing, seen) {
      if (child === undefined) return labels.add(leaf);
      if (seen.has(child) || (enclosing.includes(child) && marksOf(objects[child]) >= 0)) return;
      seen.add(child);
      labels.add(`<node ${child}>`);
      for (const edge of children[child]) reach(edge, enclosing, seen);
    }
    (function visit(index, enclosing) {
      if (index === undefined || met.has(index)) return;
      met.add(index);
      for (const edge of children[index]) {
        if (edge.encrypted) reach(edge, [...enclosing, index], new Set());
        visit(edge.child, [...enclosing, index]);
      }
    })(0, []);
    return [...labels];
  }

  test('come back with identity kept, and show no secret in the record, inspect, a log or a second write', () => {
    fc.assert(
      fc.property(nodes, (specs) => {
        const graph = graphOf(specs);
        const [root] = graph.objects;
        const record = withClasses.serializeSync(root);
        const read = withClasses.deserializeSync(record);
        expect(describeGraph(read)).toEqual(describeGraph(root));
        const visible = [
          Buffer.from(record),
          Buffer.from(withClasses.serializeSync(read)),
          printed(inspect(record)),
          printed(redact(root)),
        ].join();
        expect(secretLabels(graph).filter((label) => visible.includes(label))).toEqual([]);
        if (marksOf(root) >= 0) expect(holds(record, '<node 0>')).toBe(true);
      }),
      { seed: 20261221, numRuns: 3000 },
    );
  });

  test('show no secret key in an error', () => {
    fc.assert(
      fc.property(nodes, fc.nat(), (specs, pick) => {
        const graph = graphOf(specs);
        const secrets = graph.objects.filter(
          (object, index) => object.constructor === Object && secretLabels(graph).includes(`<node ${index}>`),
        );
        fc.pre(secrets.length > 0);
        secrets[pick % secrets.length][SECRET] = () => {};
        expect(printed(errorOf(() => withClasses.serializeSync(graph.objects[0])))).not.toContain(SECRET);
      }),
      { seed: 7, numRuns: 300 },
    );
  });

  test('any value of the built-in types comes back the same', () => {
    const all = {
      withBigInt: true,
      withBoxedValues: true,
      withDate: true,
      withMap: true,
      withSet: true,
      withNullPrototype: true,
      withSparseArray: true,
      withTypedArray: true,
      withUnicodeString: true,
    };
    fc.assert(
      fc.property(fc.anything(all), fc.anything(all), (open, hidden) => {
        expect(describeValue(roundTrip(serializer, new Box(open, hidden)))).toEqual(
          describeValue(new Box(open, hidden)),
        );
      }),
      { seed: 11, numRuns: 500 },
    );
  });
});
