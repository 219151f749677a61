import type { Limits } from '../../base/limits.js';
import type { StoredClass } from '../../classes/allowlist.js';
import type { TreeSource, Trees } from '../../record/trees.js';
import { build } from '../read/build.js';
import { assignShape } from '../read/tree-reader.js';

export interface PlainView {
  /** Instances are plain objects here, with their fields as stored. */
  root: unknown;
  /** For each such object, the stored name of its class. */
  classNames: Map<object, string>;
}

/** The whole content of an opened record. It uses no class, so no class code runs. */
export function plainView(
  trees: Trees<TreeSource>,
  classes: readonly StoredClass[],
  limits: Limits,
): PlainView {
  const classNames: PlainView['classNames'] = new Map();
  const root = build(
    trees.clear,
    trees.secret,
    {
      classCount: classes.length,
      begin: () => ({}),
      finish(blank, { classIndex, shape, values }) {
        assignShape(blank!, Object.prototype, shape, values);
        classNames.set(blank!, classes[classIndex]!.name);
        return blank!;
      },
    },
    limits,
  );
  return { root, classNames };
}
