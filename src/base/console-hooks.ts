/** The method that says how to print an object, for the consoles of Node, Bun, Deno and workerd. */
export const NODE_INSPECT: unique symbol = Symbol.for('nodejs.util.inspect.custom');

/** The same for the console of Next.js's edge runtime. */
export const EDGE_INSPECT: unique symbol = Symbol.for('edge-runtime.inspect.custom');
