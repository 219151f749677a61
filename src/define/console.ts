import { EDGE_INSPECT, NODE_INSPECT } from '../base/console-hooks.js';
import { Redaction } from '../graph/views/redact.js';

const IS_HIDING = Symbol.for('sealpack.hidesSecrets');

type Inspector = ((this: object, ...details: unknown[]) => unknown) & { [IS_HIDING]?: true };

/** Makes `console.log` and `util.inspect` hide the encrypted fields of instances with this prototype. */
export function hideFromConsole(prototype: object): void {
  // Node takes the object itself as a request for the default format. The edge console would ask it again.
  addInspector(prototype, NODE_INSPECT, (original) => original);
  addInspector(prototype, EDGE_INSPECT, (original, copy) => (copy === original ? { ...original } : copy));
}

/** `unchanged` gives what to print where there is nothing to hide. */
function addInspector(
  prototype: object,
  hook: symbol,
  unchanged: (original: object, copy: unknown) => unknown,
): void {
  const previous: Inspector | undefined = Reflect.get(prototype, hook);
  if (previous?.[IS_HIDING]) return;
  const inspector: Inspector = function (...details) {
    if (this === prototype) return unchanged(this, this);
    // Each copy gets an empty class of the same name, only to be printed under that name.
    const redaction = new Redaction(({ type }) =>
      Object.create({ [type.name]: class {} }[type.name]!.prototype),
    );
    const copy = redaction.of(this);
    if (redaction.hidSomething) return copy;
    return previous ? previous.apply(this, details) : unchanged(this, copy);
  };
  inspector[IS_HIDING] = true;
  Reflect.defineProperty(prototype, hook, { value: inspector, configurable: true, writable: true });
}
