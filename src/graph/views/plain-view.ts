// A record's content with plain objects for instances. No class code runs, so the record need not be authenticated.
import type { Limits } from '../../base/limits.js';
import type { StoredClass } from '../../classes/allowlist.js';
import type { Envelope } from '../../record/envelope.js';
import { TreeDecoder } from '../../record/tree-bytes.js';
import type { TreeSource } from '../../record/trees.js';
import { type InstanceMaker, build } from '../read/build.js';
import { assignShape } from '../read/tree-reader.js';

export interface PlainView {
  /** Instances are plain objects here, with their fields as stored. */
  root: unknown;
  /** For each such object, the stored name of its class. */
  classNames: Map<object, string>;
}

/** Without the secret tree, each secret value is `[encrypted]`. `encryptedFields` receives the names of such fields. */
export function plainView(
  trees: { clear: TreeSource; secret?: TreeSource },
  classes: readonly StoredClass[],
  limits: Limits,
  encryptedFields?: Map<object, ReadonlySet<string>>,
): PlainView {
  const classNames: PlainView['classNames'] = new Map();
  const maker: InstanceMaker = {
    classCount: classes.length,
    begin: () => ({}),
    finish(blank, { classIndex, shape, values, encrypted }) {
      assignShape(blank!, Object.prototype, shape, values);
      classNames.set(blank!, classes[classIndex]!.name);
      if (encrypted.length > 0)
        encryptedFields?.set(blank!, new Set(encrypted.map((slot) => shape.names[slot]!)));
      return blank!;
    },
  };
  return { root: build(trees.clear, trees.secret, maker, limits), classNames };
}

/** What can be seen without a key. */
export function clearView(
  envelope: Envelope,
  limits: Limits,
  encryptedFields?: Map<object, ReadonlySet<string>>,
): unknown {
  const clear = new TreeDecoder(envelope.bytes.subarray(), envelope.clear);
  return plainView({ clear }, envelope.classes, limits, encryptedFields).root;
}
