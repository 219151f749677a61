// A newcomer writes a third-party value, and does what each error says until the value comes back.
import { createSecretKey } from 'node:crypto';
import { Temporal } from '@js-temporal/polyfill';
import { ObjectId } from 'bson';
import dayjs from 'dayjs';
import { Decimal } from 'decimal.js';
import { DateTime } from 'luxon';
import { expect, test } from 'vitest';
import { defineClass, defineValue } from '../../src/index.js';
import { errorOf, roundTrip, serializerFor } from '../support/setup.js';

class HttpError extends Error {}
const secret = createSecretKey(Buffer.from('0123456789abcdef'));
const VALUES = [
  ['Decimal', Decimal, new Decimal('1.5'), String, (text) => new Decimal(text)],
  ['ObjectId', ObjectId, new ObjectId(), String, (text) => new ObjectId(text)],
  ['DateTime', DateTime, DateTime.now(), String, (text) => DateTime.fromISO(text)],
  ['Dayjs', dayjs, dayjs(), (time) => time.toJSON(), (text) => dayjs(text)],
  [
    'PlainDate',
    Temporal.PlainDate,
    Temporal.PlainDate.from('1990-05-06'),
    String,
    (text) => Temporal.PlainDate.from(text),
  ],
  ['SecretKey', secret.constructor, secret, (key) => key.export(), (bytes) => createSecretKey(bytes)],
  ['HttpError', HttpError, new HttpError('gone'), (error) => error.message, (text) => new HttpError(text)],
];

test.each(VALUES)(
  'the refusal of a %s names defineValue, which works',
  (name, type, value, toStored, fromStored) => {
    expect(errorOf(() => serializerFor([]).serializeSync({ value })).message).toContain('defineValue');

    // The other cure that an error may name is defineClass. It must work too, or lead back to defineValue.
    defineClass(type, { name });
    let byFields;
    try {
      byFields = roundTrip(serializerFor([type]), { value }).value;
    } catch (error) {
      expect(error.message).toContain('defineValue');
    }
    if (byFields) expect(toStored(byFields)).toEqual(toStored(value));

    defineValue(type, { name, toStored, fromStored });
    expect(toStored(roundTrip(serializerFor([type]), { value }).value)).toEqual(toStored(value));
  },
);
