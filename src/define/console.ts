import { Redaction } from '../graph/views/redact.js';

const INSPECT = Symbol.for('nodejs.util.inspect.custom');
const IS_HIDING = Symbol.for('sealpack.hidesSecrets');

type Inspector = ((this: object, ...details: unknown[]) => unknown) & { [IS_HIDING]?: true };

/** Makes `console.log` and `util.inspect` hide the encrypted fields of instances with this prototype. */
export function hideFromConsole(prototype: object): void {
  const previous: Inspector | undefined = Reflect.get(prototype, INSPECT);
  if (previous?.[IS_HIDING]) return;
  const inspector: Inspector = function (...details) {
    if (this === prototype) return this;
    // Each copy gets an empty class of the same name, only to be printed under that name.
    const redaction = new Redaction(({ type }) =>
      Object.create({ [type.name]: class {} }[type.name]!.prototype),
    );
    const copy = redaction.of(this);
    if (redaction.hidSomething) return copy;
    // Returning the object itself asks for the default format.
    return previous ? previous.apply(this, details) : this;
  };
  inspector[IS_HIDING] = true;
  Reflect.defineProperty(prototype, INSPECT, { value: inspector, configurable: true, writable: true });
}
