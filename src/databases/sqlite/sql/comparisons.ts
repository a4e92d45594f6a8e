// Telling a comparison from its surroundings.
import type { Token } from '../../../sql/lexer.js';
import { keywords } from '../../../sql/tokens.js';

/** What may follow the right side of a comparison. */
export const AFTER_COMPARISON = keywords(`
  ) , and or then else end as from where group order having limit union except intersect returning
  join inner left cross window when
`);

/** After `set a =` it is a value to store, which must stay as it was sent. */
export function isStored(code: readonly Token[], at: number): boolean {
  const { depth } = code[at] as Token;
  const clause = code.findLast(
    (token, index) =>
      index < at && token.depth === depth && /^(set|from|where|select|returning)$/.test(token.key),
  );
  return (
    clause?.key === 'set' && code[at - 1]?.key === '=' && /^(set|,)$/.test(code[at - 3]?.key ?? '')
  );
}
