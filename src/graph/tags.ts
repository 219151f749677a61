/** The tokens -1 to -32, one byte each in MessagePack, are tags. Every other token stands for itself. */
export const Tag = {
  secret: -1,
  reference: -2,
  clearReference: -3,
  literal: -4,
  undefined: -5,
  negativeZero: -6,
  bigint: -7,
  utf16: -8,
  array: -9,
  object: -10,
  bareObject: -11,
  instance: -12,
  date: -13,
  map: -14,
  set: -15,
  binary: -16,
  regExp: -17,
  error: -18,
  boxed: -19,
  irregularArray: -20,
  url: -21,
  urlSearchParams: -22,
  domException: -23,
} as const;

export function isTag(token: unknown): token is number {
  return typeof token === 'number' && token < 0 && token >= -32 && (token | 0) === token;
}

/** Stands for an encrypted value wherever one is shown. */
export const ENCRYPTED = '[encrypted]';
