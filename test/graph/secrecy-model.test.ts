// The secrecy rule against a model of it, on random graphs with random marks and class shapes.
import fc from 'fast-check';
import { expect, test, vi } from 'vitest';
import { defineClass, encrypted, field, redact } from '../../src/index.js';
import { parseEnvelope } from '../../src/record/envelope.js';
import { printed, serializerFor } from '../support/setup.js';
import '../classes/warnings.js';

const FIELDS = ['a', 'b', 'c'];
const put = (object, name, value) => (object[name] = value);
const unmarked = (marked) => ['label', ...FIELDS.filter((name) => !marked.includes(name))];

function withAccessors(type) {
  for (const name of FIELDS) {
    Object.defineProperty(type.prototype, name, {
      get() {
        return this[`_${name}`];
      },
      set(value) {
        this[`_${name}`] = value;
      },
    });
  }
  return type;
}

/** Ways to write a class whose fields a, b and c are encrypted as `marked` says. */
const SHAPES = {
  fields: (name, marked) => defineClass(class {}, { name, encrypted: marked }),
  'all but clear': (name, marked) =>
    defineClass(class {}, { name, encrypted: 'all', clear: unmarked(marked) }),
  subclass: (name, marked) => {
    const Base = defineClass(class {}, { name: `${name} base`, encrypted: marked.slice(0, 1) });
    return defineClass(class extends Base {}, { name, encrypted: marked.slice(1) });
  },
  wrapped: (name, marked) => new Proxy(defineClass(class {}, { name, encrypted: marked }), {}),
  hooks: (name, marked) => {
    const type = class {};
    const hooks = { create: () => new type(), toFields: (self) => ({ ...self }), afterRead() {} };
    return defineClass(type, { name, encrypted: marked, ...hooks });
  },
  private: (name, marked) => {
    const mark = (each) => (marked.includes(each) ? encrypted : field);
    class Private {
      @mark('a') #a;
      @mark('b') accessor b;
      @mark('c') accessor c;
      get a() {
        return this.#a;
      }
      set a(value) {
        this.#a = value;
      }
    }
    return defineClass(Private, { name });
  },
  accessors: (name, marked) => {
    const clear = unmarked(marked).flatMap((each) => [each, `_${each}`]);
    return defineClass(withAccessors(class {}), { name, encrypted: 'all', clear });
  },
  'accessors under the net': (name, marked) =>
    defineClass(withAccessors(class {}), { name, encrypted: marked }),
};

const CONTAINERS = {
  object: [() => ({}), put],
  array: [() => [], (array, _name, value) => array.push(value)],
  map: [() => new Map(), (map, name, value) => map.set(name, value)],
  set: [() => new Set(), (set, _name, value) => set.add(value)],
};

const MARKINGS = Array.from({ length: 8 }, (_, bits) => FIELDS.filter((_name, bit) => bits & (1 << bit)));
const classes = new Map(
  Object.entries(SHAPES).flatMap(([shape, define]) =>
    MARKINGS.map((marked) => [`${shape} ${marked}`, define(`${shape} ${marked}`, marked)]),
  ),
);
const serializer = serializerFor([...classes.values()]);
vi.spyOn(process, 'emitWarning').mockImplementation(() => {});

/** Object 0 is the root. Each field holds the object with that number, or a text if it is null. */
function graphs(shapes) {
  const instance = fc.record({
    shape: fc.constantFrom(...shapes),
    marked: fc.oneof(fc.constant([]), fc.constantFrom(...MARKINGS)),
  });
  const container = fc.record({
    container: fc.constantFrom(...Object.keys(CONTAINERS)),
    marked: fc.constant([]),
  });
  return fc.integer({ min: 1, max: 9 }).chain((size) => {
    const target = fc.option(fc.nat(size - 1), { freq: 2 });
    const object = (kind) =>
      fc.record({
        kind,
        holds: fc.record({ a: target, b: target, c: target }),
        order: fc.shuffledSubarray(FIELDS, { minLength: 3 }),
      });
    const others = Array.from({ length: size - 1 }, () => object(fc.oneof(instance, instance, container)));
    return fc.tuple(object(instance), ...others);
  });
}

function valueOf(graph, orderOf) {
  const objects = graph.map(({ kind }) =>
    kind.shape ? new (classes.get(`${kind.shape} ${kind.marked}`))() : CONTAINERS[kind.container][0](),
  );
  graph.forEach((each, number) => {
    const add = CONTAINERS[each.kind.container]?.[1] ?? put;
    add(objects[number], 'label', `<${number}>`);
    for (const name of orderOf(each))
      add(objects[number], name, objects[each.holds[name]] ?? `<${number}${name}>`);
  });
  return objects[0];
}

/** The rule, as SECURITY.md words it. Gives the texts that may be seen. */
function model(graph) {
  const held = (number) => FIELDS.filter((name) => graph[number].holds[name] !== null);
  function reachable(without) {
    const found = new Set(without === 0 ? [] : [0]);
    for (const holder of found)
      for (const name of held(holder))
        if (graph[holder].holds[name] !== without) found.add(graph[holder].holds[name]);
    return found;
  }
  const isReferenceBack = (object, holder) => graph[object].kind.shape && !reachable(object).has(holder);

  const secret = new Set();
  for (let round = 0; round < graph.length; round++) {
    for (const holder of reachable()) {
      for (const name of held(holder)) {
        const object = graph[holder].holds[name];
        const isHidden = secret.has(holder) || graph[holder].kind.marked.includes(name);
        if (isHidden && !isReferenceBack(object, holder)) secret.add(object);
      }
    }
  }
  return [...reachable()]
    .filter((number) => !secret.has(number))
    .flatMap((number) => [
      `<${number}>`,
      ...FIELDS.filter(
        (name) => graph[number].holds[name] === null && !graph[number].kind.marked.includes(name),
      ).map((name) => `<${number}${name}>`),
    ])
    .sort();
}

const textsIn = (text) => [...new Set(text.match(/<\d[abc]?>/g))].sort();
/** Without its nonce and ciphertext, whose random bytes may spell a text. */
function visibleIn(record) {
  const { clear } = parseEnvelope(record);
  return textsIn(Buffer.from(record.subarray(clear.pagesStart, clear.blobsStart)).toString('latin1'));
}

/** What a reader of the value can tell, whatever the order of its fields. */
function contentOf(root) {
  const found = new Set([root]);
  const labelOf = (item) =>
    typeof item === 'string' ? item : (item.label ?? item.get?.('label') ?? [...item][0]);
  const lines = [];
  for (const object of found) {
    const items = Symbol.iterator in object ? [...object.values()] : FIELDS.map((name) => object[name]);
    for (const item of items) if (typeof item === 'object') found.add(item);
    lines.push(`${labelOf(object)}: ${items.map(labelOf)}`);
  }
  return lines;
}

const EXACT_SHAPES = Object.keys(SHAPES).filter((shape) => shape !== 'accessors under the net');
const ORDERS = [() => FIELDS, () => FIELDS.toReversed(), ({ order }) => order];

test('a record, redact and console.log show exactly what the model does, in any order of fields', () => {
  fc.assert(
    fc.property(graphs(EXACT_SHAPES), (graph) => {
      const expected = model(graph);
      for (const order of ORDERS)
        expect(visibleIn(serializer.serializeSync(valueOf(graph, order)))).toEqual(expected);

      const value = valueOf(graph, ORDERS[2]);
      const read = serializer.deserializeSync(serializer.serializeSync(value));
      expect(contentOf(read)).toEqual(contentOf(value));
      expect(visibleIn(serializer.serializeSync(read))).toEqual(expected);
      expect(textsIn(printed(redact(value)))).toEqual(expected);
      // With nothing to hide, Node prints the instance itself, and leaves out what lies behind accessors.
      expect(expected).toEqual(expect.arrayContaining(textsIn(printed(value))));
    }),
    { seed: 10, numRuns: 1200 },
  );
});

test('under the net for accessors, nothing more is seen than in the model, in any order of fields', () => {
  fc.assert(
    fc.property(graphs(['fields', 'accessors under the net']), (graph) => {
      const [first, ...others] = ORDERS.map((order) =>
        visibleIn(serializer.serializeSync(valueOf(graph, order))),
      );
      for (const other of others) expect(other).toEqual(first);
      expect(model(graph)).toEqual(expect.arrayContaining(first));
      const value = valueOf(graph, ORDERS[2]);
      expect(textsIn(printed(redact(value)))).toEqual(first);
      expect(contentOf(serializer.deserializeSync(serializer.serializeSync(value)))).toEqual(
        contentOf(value),
      );
    }),
    { seed: 11, numRuns: 300 },
  );
});

test('a class that fromFields makes is refused exactly if an instance lies on a cycle', () => {
  const Made = defineClass(class {}, {
    name: 'Made',
    fromFields: (fields) => Object.assign(new Made(), fields),
  });
  const making = serializerFor([Made]);
  const links = fc.array(fc.record({ isMade: fc.boolean(), holds: fc.array(fc.nat(), { maxLength: 2 }) }), {
    minLength: 1,
    maxLength: 8,
  });
  fc.assert(
    fc.property(links, (graph) => {
      const objects = graph.map(({ isMade }) => (isMade ? new Made() : {}));
      graph.forEach(({ holds }, at) =>
        Object.assign(
          objects[at],
          holds.map((to) => objects[to % graph.length]),
        ),
      );
      function reachedFrom(start) {
        const found = new Set(Object.values(start));
        for (const object of found) for (const item of Object.values(object)) found.add(item);
        return found;
      }
      const onCycle = [...reachedFrom([objects[0]])].some(
        (each) => each instanceof Made && reachedFrom(each).has(each),
      );
      const write = () => making.deserializeSync(making.serializeSync(objects[0]));
      if (onCycle) expect(write).toThrow(/cannot lie on a cycle/);
      else expect(write()).toStrictEqual(objects[0]);
    }),
    { seed: 12, numRuns: 1500 },
  );
});

test('so is one whose way back leads through an object that the walk has left', () => {
  const Made = defineClass(class {}, { name: 'Made', fromFields: () => new Made() });
  const root = { first: {} };
  root.first.root = root;
  root.made = Object.assign(new Made(), { first: root.first });
  expect(() => serializerFor([Made]).serializeSync(root)).toThrow(/cannot lie on a cycle/);
});
