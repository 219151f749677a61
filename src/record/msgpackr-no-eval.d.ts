// msgpackr ships this build without types.
declare module 'msgpackr/index-no-eval' {
  export * from 'msgpackr';
}
