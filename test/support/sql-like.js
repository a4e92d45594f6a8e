// Random text made of the pieces that are most likely to confuse a SQL lexer.
import fc from 'fast-check';

export const PIECES = [
  "'",
  '"',
  '`',
  '[',
  ']',
  '(',
  ')',
  '--',
  '/*',
  '*/',
  '\n',
  ' ',
  '$$',
  '$a$',
  'E',
  'N',
  '\\',
  '@',
  '@a',
  '<',
  ';',
  ',',
  '=',
  '.',
  '1',
  'é',
  '\ud83d',
];
const WORDS = [
  'select',
  'with',
  'as',
  'declare',
  'table',
  'int',
  'set',
  'insert',
  'into',
  'values',
  'begin',
  'end',
  'case',
  'exec',
  'go',
  'order by',
  '-- @query\n',
  '-- @param',
  '-- @returns',
  '-- @sort',
];
export const sqlLike = fc
  .array(
    fc.oneof(
      fc.constantFrom(...PIECES),
      fc.constantFrom(...WORDS.map((word) => ` ${word} `)),
      fc.string({ maxLength: 3 }),
    ),
    { maxLength: 40 },
  )
  .map((pieces) => pieces.join(''));
