// Seeded edits of bytes, text and lists.
export function mutator(seed) {
  let state = seed;
  const below = (bound) => {
    state = (Math.imul(state, 1664525) + 1013904223) >>> 0;
    return Math.floor((state / 2 ** 32) * bound);
  };
  const pick = (list) => list[below(list.length)];
  function mutate(original, fresh, donor = original) {
    const items = [...original];
    for (let edits = 1 + below(3); edits > 0; edits--) {
      const at = below(items.length + 1);
      const from = below(donor.length);
      pick([
        () => items.splice(at, 1, fresh(items[at])),
        () => items.splice(at, 1, fresh(items[at])),
        () => items.splice(at, 0, fresh()),
        () => items.splice(at, 1 + below(4)),
        () => items.splice(at, below(4), ...donor.slice(from, from + 1 + below(12))),
        () => below(4) === 0 && items.splice(at),
      ])();
    }
    return items;
  }
  const MARKERS = [
    0, 0x7f, 0x80, 0x91, 0x9f, 0xa0, 0xc1, 0xc4, 0xc6, 0xc7, 0xca, 0xcb, 0xce, 0xcf, 0xd4, 0xdb, 0xdc, 0xdd,
    0xdf, 0xff,
  ];
  const CHARACTERS = [...'Aa0_-+/=.:,;@#"\'\\nrZT %\n\r\t\0é\ufeff\u2028', '\ud800'];
  return {
    below,
    pick,
    mutate,
    bytes: (bytes) =>
      Buffer.from(
        mutate(bytes, (old = 0) =>
          pick([old ^ (1 << below(8)), below(256), 0xe0 + below(32), pick(MARKERS)]),
        ),
      ),
    text: (text) => mutate(text, () => pick(CHARACTERS)).join(''),
  };
}
