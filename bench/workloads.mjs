import { randomBytes } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { Keyring, Serializer, defineClass, generateKey } from '../dist/index.js';

export const SECRET_FIELDS = ['accessToken', 'refreshToken', 'email'];

export class Session {}
export class Order {}
export class Customer {}
export class Export {}
defineClass(Session, { name: 'Session', encrypted: SECRET_FIELDS });
defineClass(Order, { name: 'Order', encrypted: ['card'] });
defineClass(Customer, { name: 'Customer', encrypted: ['email'] });
defineClass(Export, { name: 'Export', encrypted: ['accessToken'] });

export const keys = new Keyring([generateKey()]);
export const serializerWith = (options) =>
  new Serializer({ keys, allow: [Session, Order, Customer, Export], ...options });
export const WRITE = { context: 'session:42', ttl: 3_600_000 };
export const READ = { context: 'session:42' };

export const token = (length) => randomBytes(length).toString('base64url').slice(0, length);

export function session(tokenLength) {
  return Object.assign(new Session(), {
    id: 's_8f3a1c92',
    userId: 48_213,
    name: 'Ada Lovelace',
    createdAt: new Date(1_798_761_600_000),
    roles: ['admin', 'editor'],
    prefs: { theme: 'dark', lang: 'en' },
    mfa: true,
    accessToken: token(tokenLength),
    refreshToken: token(40),
    email: 'ada@example.com',
  });
}

/** Nine orders for each customer, each pointing back at its customer. */
export function instances(count) {
  const customers = Array.from({ length: count / 10 }, (_, id) =>
    Object.assign(new Customer(), { id, name: `Customer ${id}`, email: `c${id}@example.com` }),
  );
  const orders = Array.from({ length: count - customers.length }, (_, id) =>
    Object.assign(new Order(), {
      id,
      customer: customers[id % customers.length],
      total: id * 1.25,
      placedAt: new Date(1_798_761_600_000 + id),
      card: token(16),
    }),
  );
  return Object.assign(new Export(), { customers, orders, accessToken: token(40) });
}

const readJson = (path) => JSON.parse(readFileSync(new URL(`node_modules/${path}`, import.meta.url), 'utf8'));

/** The browser support data of caniuse.com (CC BY 4.0), 4.7 MB. */
export const largeDocument = () => readJson('caniuse-db/data.json');

/** Its first features, up to 1 MB. */
export function megabyteDocument() {
  const { data, ...rest } = largeDocument();
  let length = JSON.stringify(rest).length;
  const features = Object.entries(data).filter(
    (feature) => length < 2 ** 20 && (length += JSON.stringify(feature).length),
  );
  return { ...rest, data: Object.fromEntries(features) };
}

const many = (length, each) => Array.from({ length }, (_, index) => each(index));
const WORDS = 'the order was shipped to a customer in Zürich after payment and review of its address'.split(
  ' ',
);
const sentence = (seed, length) =>
  many(length, (index) => WORDS[(seed * 7 + index * index) % WORDS.length]).join(' ');

function apiRow(id) {
  return {
    id,
    email: `user${id}@example.com`,
    active: id % 3 > 0,
    balance: id * 1.37,
    createdAt: new Date(1_798_761_600_000 + id * 1000).toISOString(),
    tags: WORDS.slice(id % 5, (id % 5) + (id % 4)),
    address: { street: `${id} Main Street`, zip: String(10_000 + id), floor: null },
  };
}

function outline(id) {
  const point = (index) => [8 + Math.sin(id + index), 47 + Math.cos(id * index)];
  return { type: 'Feature', id, geometry: { type: 'LineString', coordinates: many(100, point) } };
}

function syntaxTree(depth, start = 0) {
  if (depth === 0) return { type: 'Identifier', start, name: WORDS[start % WORDS.length] };
  const [left, right] = [0, 1].map((side) => syntaxTree(depth - 1, 2 * start + side));
  return { type: 'BinaryExpression', start, operator: '+', left, right };
}

/** Each is what `JSON.parse` gives, as an application would hold it. */
const parsed = (build) => () => JSON.parse(JSON.stringify(build()));

/** GitHub's webhook payloads, every emoji with its names, and the world's borders as TopoJSON. */
export const REAL_DOCUMENTS = {
  '@octokit/webhooks-examples': () => readJson('@octokit/webhooks-examples/api.github.com/index.json'),
  'emojibase-data': () => readJson('emojibase-data/en/data.json'),
  'world-atlas': () => readJson('world-atlas/countries-50m.json'),
};

/** JSON documents of up to 5 MB, by shape. Those after caniuse-db are generated. */
export const DOCUMENTS = {
  ...REAL_DOCUMENTS,
  'caniuse-db': largeDocument,
  'rows of an API': parsed(() => many(10_000, apiRow)),
  coordinates: parsed(() => many(700, outline)),
  articles: parsed(() => many(1000, (id) => ({ id, title: sentence(id, 6), body: sentence(id, 600) }))),
  'one wide object': parsed(() =>
    Object.fromEntries(many(30_000, (id) => [`message.${id}`, sentence(id, 5)])),
  ),
  'a deep tree': parsed(() => syntaxTree(14)),
};

/** Inputs that grow in one direction each, and their smaller size. */
export const GROWING = {
  wide: [
    20_000,
    (size) => Object.fromEntries(Array.from({ length: size }, (_, index) => [`key${index}`, index])),
  ],
  'long strings': [2_000_000, (size) => session(size)],
  'many instances': [20_000, instances],
  'many shared references': [
    200_000,
    (size) =>
      ((shared) =>
        Object.assign(new Export(), {
          list: Array.from({ length: size }, (_, index) => shared[index % 100]),
          accessToken: shared[0],
        }))(Array.from({ length: 100 }, (_, id) => ({ id }))),
  ],
};
