/** The shape of Next.js's jar of a request: its set() reaches no browser. */
export const requestJar = (jar) => ({ get: jar.get, set() {}, size: jar.names().length, _parsed: new Map() });

/** A jar with the calls of Next.js's `cookies()`. test/stacks uses the real one. */
export function cookieJar(initial = {}) {
  const values = new Map(Object.entries(initial));
  const sent = [];
  return {
    sent,
    names: () => [...values.keys()],
    get: (name) => (values.has(name) ? { name, value: values.get(name) } : undefined),
    set(name, value, attributes) {
      sent.push({ name, value, ...attributes });
      if (attributes.maxAge === 0) values.delete(name);
      else values.set(name, value);
    },
    copy: () => cookieJar(Object.fromEntries(values)),
  };
}
