export const FAULTS = [
  {
    promise: 'A store writes only over what it has read',
    tests: ['test/store/embedded.test.ts'],
    faults: [['store/backends/sql.ts', 'AND record = ?', 'AND ? IS NOT NULL']],
  },
];
