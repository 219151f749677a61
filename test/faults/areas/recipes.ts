import { off, without } from '../fault.js';

export const FAULTS = [
  {
    promise: 'A value that is declared encrypted is hidden',
    tests: ['test/define-value.test.ts'],
    faults: [without('define/define-value.ts', "encrypted || markedFields(type).length > 0 ? 'all' : ")],
  },
  {
    promise: 'A document opens only with the visible fields of its record',
    tests: ['test/forms.test.ts'],
    faults: [
      ['graph/views/document-check.ts', 'if (!difference) return;', 'return;'],
      without('graph/views/document-check.ts', 'if (!Object.hasOwn(expected, name)) '),
      without('graph/views/document-check.ts', 'isEmptyObject(value) && '),
      off('graph/views/document-check.ts', 'Array.isArray(expected) !== Array.isArray(actual)'),
      ['graph/views/document-check.ts', '!Object.hasOwn(expected, name));', 'false);'],
    ],
  },
  {
    promise: 'A log shows no more than toJSON does, and toJSON sees no secret',
    tests: ['test/redact-for-logger.test.ts'],
    faults: [
      without('graph/views/redact-for-logger.ts', 'keepToJson(copied);'),
      [
        'graph/views/redact-for-logger.ts',
        "kind === 'instance' ? Object.create(prototype, fields) : copy",
        'original',
      ],
      off('graph/views/redact-for-logger.ts', "kind === 'instance' && hasOwnToJson(original)"),
      off('graph/views/redact-for-logger.ts', 'again.hidSomething'),
      off('graph/views/redact.ts', "kind !== 'data' && hasOwnToJson(copy)"),
    ],
  },
  {
    promise: 'winston shows no marked field',
    project: 'recipes',
    tests: ['test/recipes/winston.test.ts'],
    faults: [
      off('integrations/winston.ts', 'isObject(splat[0])'),
      off('integrations/winston.ts', 'SPLAT in entry'),
      off('integrations/winston.ts', 'message.endsWith(appended)'),
    ],
  },
];
