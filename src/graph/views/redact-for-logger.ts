// A JSON logger calls toJSON, and its serializers tell a request or an error by its class. A plain copy has
// neither, and would show what the application was hiding.
import { type Copied, Redaction, UNREADABLE, hasOwnToJson } from './redact.js';

/**
 * Like `redact`, but a copy keeps its `toJSON`, which then sees redacted fields only. An object of an unmarked
 * class also keeps its class. It takes any value, and never throws.
 *
 * @example pino({ hooks: { logMethod(parameters, method) { method.apply(this, redactForLogger(parameters)); } } });
 */
export function redactForLogger<T>(value: T): T {
  return redacted(value).copy as T;
}

function redacted(value: unknown): { copy: unknown; hidSomething: boolean } {
  const redaction = new Redaction(() => ({}));
  const copy = redaction.of(value);
  for (const copied of redaction.copied) {
    try {
      if (copied.kind === 'foreign') keepClass(copied);
      keepToJson(copied);
    } catch {
      putToJson(copied.copy, () => UNREADABLE);
    }
  }
  return { copy, hidSomething: redaction.hidSomething };
}

/** Getters, such as a request's `headers`, keep their state in properties that no logger prints. */
function keepClass({ original, copy }: Copied): void {
  Object.setPrototypeOf(copy, Object.getPrototypeOf(original));
  for (const name of Reflect.ownKeys(original)) {
    if (name === 'toJSON' || Object.hasOwn(copy, name)) continue;
    const descriptor = Object.getOwnPropertyDescriptor(original, name);
    Object.defineProperty(copy, name, { ...descriptor, enumerable: false, configurable: true });
  }
}

function keepToJson({ original, copy, kind }: Copied): void {
  const toJSON: unknown = Reflect.get(original, 'toJSON');
  if (typeof toJSON !== 'function') return;
  // It may be bound to the instance, and would then read the real fields.
  if (kind === 'instance' && hasOwnToJson(original)) return putToJson(copy, () => UNREADABLE);
  const prototype: object | null = Object.getPrototypeOf(original);

  putToJson(copy, (key) => {
    try {
      const { toJSON: _wrapper, ...fields } = Object.getOwnPropertyDescriptors(copy);
      const json: unknown = toJSON.call(kind === 'instance' ? Object.create(prototype, fields) : copy, key);
      // It may hold instances from elsewhere. If not, it stays itself, so that a logger still notices a cycle.
      const again = redacted(json);
      return again.hidSomething ? again.copy : json;
    } catch {
      // It reads #private state, which a copy lacks.
      return UNREADABLE;
    }
  });
}

function putToJson(copy: object, value: (key?: string) => unknown): void {
  Object.defineProperty(copy, 'toJSON', { value, enumerable: false, configurable: true, writable: true });
}
