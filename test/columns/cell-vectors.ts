// Makes cells with today's code: to be frozen, and to check today's writer against the Python reader.
import { SealedColumn } from '../../src/columns/index.js';
import { Keyring } from '../../src/index.js';
import { describeValue } from '../support/describe.js';
import { NOW, box, key, serializerWith } from '../support/vectors.js';

const searchKey = { id: 'search', secret: key.secret.map((byte) => byte + 100) };
const search = { keys: new Keyring([searchKey]) };
const hex = (bytes) => Buffer.from(bytes).toString('hex');

export const frozenColumn = (name, { isSearchable, suite }) =>
  new SealedColumn({
    serializer: serializerWith({ suite }),
    name,
    search: isSearchable ? search : undefined,
  });

function sealed(name, value, { column = 'users.email', row, ...options } = {}) {
  const cell = frozenColumn(column, options).sealSync(value, row === undefined ? {} : { row });
  const term = options.isSearchable ? cell.slice(0, 32) : undefined;
  return { name, cell, column, row, value: describeValue(value), term };
}

export function makeCellVectors() {
  const searchable = {
    text: 'Größe 😀',
    'empty text': '',
    'an integer': -42,
    'a fraction': 1.5,
    'a bigint': 2n ** 70n,
    'a boolean': true,
    'a date': new Date(NOW),
    bytes: Uint8Array.of(0, 255),
  };
  const bound = sealed('a term and a row', 'ada', { isSearchable: true, row: 7 });
  const refused = (name, error, change) => ({
    ...bound,
    name,
    value: undefined,
    term: undefined,
    error,
    ...change,
  });
  const vectors = [
    sealed('no term', 'ada'),
    sealed('an instance', box(1, new Map([[2, 3]]))),
    sealed('the other suite', 'ada', { suite: 'xaes-256-gcm' }),
    sealed('names outside ASCII', 'ada', { column: 'größe.é', row: 'clé', isSearchable: true }),
    bound,
    ...Object.entries(searchable).map(([name, value]) =>
      sealed(`the term of ${name}`, value, { isSearchable: true }),
    ),
    refused('another column', 'ERR_AUTHENTICATION', { column: 'users.name' }),
    refused('another row', 'ERR_AUTHENTICATION', { row: 8 }),
    refused('no row', 'ERR_AUTHENTICATION', { row: undefined }),
    refused('another term', 'ERR_AUTHENTICATION', { cell: '0'.repeat(32) + bound.cell.slice(32) }),
    refused('its term taken off', 'ERR_AUTHENTICATION', { cell: bound.cell.slice(32) }),
    refused('cut short', 'ERR_MALFORMED', { cell: bound.cell.slice(0, 140) }),
    refused('plaintext', 'ERR_MALFORMED', { cell: 'nKJzc is my name' }),
  ];
  return {
    keys: { [key.id]: hex(key.secret) },
    searchKey: hex(searchKey.secret),
    allow: { Box: 1 },
    now: NOW,
    vectors,
  };
}
