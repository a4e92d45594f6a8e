// Parameters that a file uses and does not declare.
import type { Syntax, Token } from '../sql/lexer.js';
import type { Statement } from '../sql/statements.js';
import { usesIn, type Use } from '../sql/uses.js';
import { variableUses } from '../sql/variables.js';
import { plainParameter, type Parameter } from '../values/parameters/parameter.js';
import type { Report } from './definitions.js';

export function undeclared(name: string): Parameter {
  return plainParameter(name, { kind: 'undeclared', uses: [] });
}

/** Gives each undeclared parameter its uses, which decide how its values are bound. */
export function noteUses(
  parameters: Map<string, Parameter>,
  statements: readonly Statement[],
  syntax: Syntax,
  warn: Report,
): void {
  const isUntyped = ({ key }: Token): boolean => parameters.get(key)?.type.kind === 'undeclared';
  const found = new Map<string, { uses: Set<Use>; pair?: Token }>();
  for (const statement of statements) {
    const own = new Set(variableUses(statement, syntax));
    for (const [token, use] of usesIn(
      statement,
      syntax,
      (each) => own.has(each) && isUntyped(each),
    )) {
      const entry = found.get(token.key) ?? { uses: new Set() };
      entry.uses.add(use);
      if (use === 'paired') entry.pair ??= token;
      found.set(token.key, entry);
    }
  }
  for (const [key, { uses, pair }] of found) {
    const parameter = parameters.get(key) as Parameter;
    // The query asks whether it is NULL, so it means to be given one. But T-SQL's variable would be
    // text, and cut the date or number that is put in its place.
    const expectsNull =
      [...uses].some((use) => /^(tested|defaulted)/.test(use)) && !uses.has('assigned');
    const nullable =
      parameter.nullable ?? ((expectsNull && parameter.claim === undefined) || undefined);
    parameters.set(key, {
      ...parameter,
      nullable,
      type: { kind: 'undeclared', uses: [...uses].sort() },
    });
    const isSettled = [...uses].some((use) => /^(amount|arithmetic|subtracted|joined)$/.test(use));
    if (pair && !isSettled && syntax.procedural) {
      warn(
        `${pair.text} has no type, so in a URL it is text, and "2" + "3" is "23". Put "declare ${pair.text} int" or its own type above a line "-- @query".`,
        pair.line,
      );
    }
  }
}
