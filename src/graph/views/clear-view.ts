import type { Limits } from '../../base/limits.js';
import type { TreeSource } from '../../record/trees.js';
import { build } from '../read/build.js';
import { assignShape } from '../read/tree-reader.js';

export interface ClearView {
  /** Instances are plain objects here, and each secret value is `[encrypted]`. */
  root: unknown;
  /** For each such object, the names of its encrypted fields. */
  encryptedFields: Map<object, ReadonlySet<string>>;
}

/** What can be seen without a key. It uses no class, so it is safe on a record that is not authenticated. */
export function clearView(clear: TreeSource, classCount: number, limits: Limits): ClearView {
  const encryptedFields: ClearView['encryptedFields'] = new Map();
  const root = build(
    clear,
    undefined,
    {
      classCount,
      begin: () => ({}),
      finish(blank, { shape, values, encrypted }) {
        assignShape(blank!, Object.prototype, shape, values);
        if (encrypted.length > 0)
          encryptedFields.set(blank!, new Set(encrypted.map((slot) => shape.names[slot]!)));
        return blank!;
      },
    },
    limits,
  );
  return { root, encryptedFields };
}
