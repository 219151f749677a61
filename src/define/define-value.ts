import { quote, usageError } from '../base/errors.js';
import { checkMethods, checkOptionNames } from '../base/option-checks.js';
import type { Class, ClassOptions } from '../classes/class-options.js';
import { markedFields } from '../classes/marked-fields.js';
import { register } from './define-class.js';

/** How a value of someone else's class, such as a Decimal or an ObjectId, is stored. */
export interface ValueOptions<T, Stored> {
  /** The stored name. */
  name: string;
  /** Former names. */
  aliases?: readonly string[];
  /** Returns the value's text, its JSON, or anything else that can be stored. */
  toStored(value: T): Stored;
  /** Makes the value again, or throws to refuse the record. */
  fromStored(stored: Stored): T;
  /** Encrypts the value in a clear field too, and hides it from logs. A mark on any field does the same. */
  encrypted?: boolean;
  /** Also takes instances of subclasses. They come back as whatever `fromStored` makes. */
  subclasses?: boolean;
}

const OPTIONS = ['name', 'aliases', 'toStored', 'fromStored', 'encrypted', 'subclasses'];

/**
 * Stores a class's instances through their own text or JSON form. Returns the class, which must be in `allow`.
 *
 * @example defineValue(Decimal, { name: 'Decimal', toStored: (d) => d.toJSON(), fromStored: (text) => new Decimal(text) });
 */
export function defineValue<C extends Class, Stored>(
  type: C,
  options: ValueOptions<C['prototype'], Stored>,
): C {
  if (typeof type !== 'function' || !type.prototype)
    throw usageError('defineValue takes a class, then { name, toStored, fromStored }.');
  checkOptionNames(options, OPTIONS, 'defineValue');
  checkMethods(
    options,
    ['toStored', 'fromStored'],
    'defineValue needs the functions toStored and fromStored.',
  );
  const { name, aliases, toStored, fromStored, encrypted = false, subclasses = false } = options;
  if (typeof encrypted !== 'boolean' || typeof subclasses !== 'boolean')
    throw usageError('defineValue: encrypted and subclasses must be true or false.');

  const asClass: ClassOptions<C['prototype']> = {
    aliases,
    // Nothing says which part of the stored form holds a marked field.
    encrypted: encrypted || markedFields(type).length > 0 ? 'all' : undefined,
    toFields: (value) => ({ value: toStored(value) }),
    fromFields(fields) {
      // A record from when the class was stored by its fields would otherwise give fromStored(undefined).
      if (!Object.hasOwn(fields, 'value'))
        throw new TypeError(`${quote(name)} was not stored by defineValue.`);
      return fromStored(fields.value);
    },
  };
  register(type, name, asClass as ClassOptions<never>, { subclasses });
  return type;
}
