// Each refusal of a library's value is followed as a reader would follow it.
import { createSecretKey } from 'node:crypto';
import { Temporal } from '@js-temporal/polyfill';
import Decimal from 'decimal.js';
import { DateTime } from 'luxon';
import { expect, test } from 'vitest';
import { defineClass, defineValue } from '../../src/index.js';
import { errorOf, roundTrip, serializerFor } from '../support/setup.js';

const secretKey = createSecretKey(Buffer.alloc(32, 7));
const VALUES = [
  ['Decimal', Decimal, new Decimal('1.50'), String, (text) => new Decimal(text)],
  ['DateTime', DateTime, DateTime.fromMillis(5), (time) => time.toISO(), DateTime.fromISO],
  ['PlainDate', Temporal.PlainDate, Temporal.PlainDate.from('1990-05-06'), String, Temporal.PlainDate.from],
  ['KeyObject', secretKey.constructor, secretKey, (key) => key.export(), createSecretKey],
];

test.each(VALUES)(
  '%s is refused with defineValue as its cure, and that works',
  (name, type, value, toStored, fromStored) => {
    const messageWith = (allow) => errorOf(() => serializerFor(allow).serializeSync({ value })).message;
    expect(messageWith([])).toContain('defineValue');
    expect(messageWith([defineClass(type, { name })])).toContain('defineValue');

    const read = roundTrip(serializerFor([defineValue(type, { name, toStored, fromStored })]), { value });
    expect(read.value.equals(value)).toBe(true);
  },
);
