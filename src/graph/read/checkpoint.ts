import { builtInName } from '../contents.js';
import { isObject } from '../properties.js';

/** Some objects as they were before a setter ran. */
export class Checkpoint {
  readonly #undo = new Map<object, () => void>();

  /** Keeps a value, and what lies in it under the names that `code` spells. */
  keep(value: unknown, code: string, instancesToo: boolean): void {
    if (!isObject(value) || this.#undo.has(value) || ArrayBuffer.isView(value)) return;
    const className = builtInName(Object.getPrototypeOf(value));
    if (className === undefined && !instancesToo) return;
    if (className === 'Map' || className === 'Set') return this.#keepEntries(value as Set<unknown>);
    if (className === 'Array') return this.#keepElements(value as unknown[]);
    for (const [name, property] of this.keepProperties(value)) {
      if (code.includes(`.${name}`)) this.keep(property.value, code, instancesToo);
    }
  }

  keepProperties(object: object): Map<string, PropertyDescriptor> {
    const properties = new Map(Object.entries(Object.getOwnPropertyDescriptors(object)));
    this.#undo.set(object, () => {
      for (const name of Object.keys(object)) if (!properties.has(name)) Reflect.deleteProperty(object, name);
      for (const [name, property] of properties) Reflect.defineProperty(object, name, property);
    });
    return properties;
  }

  #keepElements(array: unknown[]): void {
    const elements = array.slice();
    this.#undo.set(array, () => {
      Reflect.set(array, 'length', elements.length);
      elements.forEach((element, index) => Reflect.set(array, index, element));
    });
  }

  #keepEntries(collection: Set<unknown> | Map<unknown, unknown>): void {
    const entries = [...collection.entries()];
    this.#undo.set(collection, () => {
      collection.clear();
      for (const [key, value] of entries) {
        if ('add' in collection) collection.add(key);
        else collection.set(key, value);
      }
    });
  }

  rollBack(): void {
    for (const undo of this.#undo.values()) undo();
  }
}
