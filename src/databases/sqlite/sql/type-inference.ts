// Makes comparisons with undeclared parameters work. To SQLite, any text is greater than any number
// and equal to none, unless a column's type converts it. A value such as `7` in a URL may mean text
// or a number, so it is converted to the kind of whatever it is compared with.
import type { Token } from '../../../sql/lexer.js';
import { isIdentifier, keywords, TokenReader } from '../../../sql/tokens.js';
import type { SqlType, UndeclaredType } from '../../../sql/types.js';
import { numberType, plainDecimal } from '../../../values/parameters/numbers.js';
import {
  isAssignment,
  isRandom,
  itemsOf,
  mirrored,
  readOperand,
  spelledOut,
  variableOf,
  type Comparison,
  type Operand,
} from './comparisons.js';
import type { Edits } from './edits.js';

/** What a request's value is: a JSON number, or text that looks like a number. */
export type Holding = 'number' | 'digits';
type HoldingOf = (variable: Token | undefined) => Holding | undefined;

const TEXT_FUNCTIONS = keywords(`
  strftime date time datetime substr substring lower upper trim ltrim rtrim replace printf format
  concat concat_ws hex quote char typeof group_concat string_agg
`);
const NUMBER_FUNCTIONS = keywords('count sum total avg length abs round julianday unixepoch');

/**
 * Decides how to bind an undeclared parameter. A JSON number stays a number, unless that would
 * round it.
 */
export function settle(
  type: UndeclaredType,
  value: string | null | undefined,
  isNumber: boolean,
): SqlType {
  const number = value ? numberType(value) : undefined;
  if (!number) return type;
  if (isNumber && number.kind === 'integer')
    return { ...type, holds: { kind: 'integer', bytes: 8 } };
  return isNumber && plainDecimal(String(Number(value))) === plainDecimal(value as string)
    ? { ...type, holds: { kind: 'float', bytes: 8 } }
    : { ...type, holds: { kind: 'text', unicode: true, padded: false } };
}

export function holdingOf({ holds }: UndeclaredType): Holding | undefined {
  return holds && (holds.kind === 'text' ? 'digits' : 'number');
}

const asText = (name: string): string => `(${name} || '')`;
const asNumber = (name: string): string => `(${name} + 0)`;
/** Converts only text that is exactly how SQLite writes that number, so `'007'` stays text. */
const asNumberIfOne = (name: string): string =>
  `(iif(cast(${name} + 0 as text) = ${name}, ${name} + 0, ${name}))`;

/** Whether an operand is text or a number; `undefined` if its SQL does not show that. */
function kindOf(operand: Operand): 'text' | 'number' | undefined {
  const [first, ...rest] = operand;
  const outer = operand.filter(({ depth }) => depth === first?.depth).map(({ key }) => key);
  if (outer.includes('case') || outer.includes('>')) return undefined;
  if (outer.some((key) => /^[-+*/%]$/.test(key))) return first?.key === '+' ? undefined : 'number';
  if (outer.join('').includes('||')) return 'text';
  if (rest.length === 0 && first?.kind === 'number') return 'number';
  if (rest.length === 0 && first?.kind === 'string') return 'text';
  if (!itemsOf(rest)) return undefined;
  if (first?.key === 'cast') return rest.at(-2)?.key === 'text' ? 'text' : undefined;
  if (TEXT_FUNCTIONS.has(first?.key ?? '')) return 'text';
  return NUMBER_FUNCTIONS.has(first?.key ?? '') ? 'number' : undefined;
}

export class UndeclaredComparisons {
  constructor(
    private readonly code: readonly Token[],
    private readonly edits: Edits,
    private readonly holdingOf: HoldingOf,
  ) {}

  compare(comparison: Comparison): void {
    const { code, left, operator, rights } = comparison;
    if (!code.some(this.holdingOf) || isRandom(code)) return;
    if (operator === 'in') return this.compareWithList(comparison);
    if (rights.every((right) => this.test(left, '=', right) === undefined)) return;
    const { edits } = this;
    const test = (sign: string, right: Operand): string =>
      this.test(left, sign, right) ?? `${edits.sql(left)} ${sign} ${edits.sql(right)}`;
    edits.replace(code, spelledOut(comparison, test));
  }

  /** Handles `case @a when 1`, which compares without an operator. */
  compareCases(): void {
    const { code } = this;
    for (const [at, token] of code.entries()) {
      const isSubject = code[at - 1]?.key === 'case' && code[at + 1]?.key === 'when';
      const first = isSubject && readOperand(new TokenReader(code, at + 2), code);
      const value = first && kindOf(first) && this.beside(token, first);
      if (value) this.edits.replace([token], value);
    }
  }

  /**
   * Handles the comparisons that could not be parsed, and `->`. There, digits are taken as a
   * number.
   */
  compareRest(): void {
    const { code } = this;
    for (const [at, token] of code.entries()) {
      if (this.holdingOf(token) !== 'digits' || this.edits.isChanged(token)) continue;
      const sides = [code[at - 1], code[at + 1], code[at - 3]?.key === 'between' && code[at - 3]];
      const isCompared = sides.some((side) => side && /^([<>=!]|between)$/.test(side.key));
      if (!isCompared || isAssignment(code, at - 1)) continue;
      this.edits.replace([token], asNumberIfOne(this.edits.sql([token])));
    }
  }

  private compareWithList({ code, left, rights, isNegated }: Comparison): void {
    const { edits } = this;
    const forms = (operand: Operand, other: Operand): string[] => {
      const [sql, holding] = [
        edits.sql(operand),
        operand[1] ? undefined : this.holdingOf(operand[0]),
      ];
      if (holding === 'digits') {
        return kindOf(other) === 'number' ? [asNumber(sql)] : [sql, asNumberIfOne(sql)];
      }
      return holding && kindOf(other) === 'text' ? [asText(sql)] : [sql];
    };
    const items = rights.flatMap((item) => (item[0] ? forms(item, left) : [])).join(', ');
    const tests = forms(left, rights[0] ?? []).map((form) => `${form} in (${items})`);
    edits.replace(code, `(${isNegated ? 'not ' : ''}(${tests.join(' or ')}))`);
  }

  private test(left: Operand, sign: string, right: Operand): string | undefined {
    const [own, other] = [variableOf(right), variableOf(left)];
    if (own && other && this.holdingOf(own) && this.holdingOf(other)) {
      const plain = (operand: Operand, variable: Token): string =>
        this.edits.sql(operand, [variable, asNumberIfOne(this.edits.sql([variable]))]);
      return `${plain(left, other)} ${sign} ${plain(right, own)}`;
    }
    // Swapping the sides cannot change the collation, since a variable has none.
    return this.against(left, sign, right) ?? this.against(right, mirrored(sign), left);
  }

  private against(other: Operand, sign: string, own: Operand): string | undefined {
    const variable = variableOf(own);
    const value = variable && this.beside(variable, other);
    if (!value) return undefined;
    const [sql, name] = [this.edits.sql(other), this.edits.sql([variable])];
    const exact = `${sql} ${sign} ${this.edits.sql(own, [variable, value])}`;
    const isIndexable =
      this.holdingOf(variable) === 'digits' &&
      !kindOf(other) &&
      !other.some(({ key }) => key === 'select');
    if (!isIndexable || own.length > 1 || sign === '<>' || sign === '!=') return exact;
    // The exact test cannot use an index, so a wider one that can is put before it.
    if (sign.startsWith('=')) return `${sql} in (${name}, ${asNumber(name)}) and ${exact}`;
    if (sign.startsWith('<')) return `${sql} <= ${name} and ${exact}`;
    // A text column would turn 007 into '7', which is above it.
    const converts = other.every((token) => isIdentifier(token) || token.key === '.');
    const least = `iif(cast(${name} + 0 as text) <= ${name}, ${name} + 0, ${name})`;
    const mayConvert = converts || other.some(({ key }) => key === 'cast') || itemsOf(other);
    return `${sql} >= ${mayConvert ? least : asNumber(name)} and ${exact}`;
  }

  /**
   * The SQL that converts the variable for comparing with `other`; `undefined` if it needs no
   * conversion.
   */
  private beside(variable: Token, other: Operand): string | undefined {
    const [holding, kind] = [this.holdingOf(variable), kindOf(other)];
    const name = this.edits.sql([variable]);
    if (!holding) return undefined;
    if (holding === 'number' && kind !== 'text' && !this.mayNameText(other)) return undefined;
    if (kind) return kind === 'text' ? asText(name) : asNumber(name);
    return `iif(typeof(${this.edits.sql(other)}) = 'text', ${name} || '', ${name} + 0)`;
  }

  /**
   * Whether the operand's name is an alias for a text function's result, anywhere in the statement.
   */
  private mayNameText(operand: Operand): boolean {
    const { code } = this;
    const name = operand.at(-1)?.text.toLowerCase();
    return code.some(({ key }, at) => {
      if (!TEXT_FUNCTIONS.has(key) || code[at + 1]?.key !== '(') return false;
      const reader = new TokenReader(code, at + 1);
      reader.skipOperand();
      reader.accept('as');
      return isIdentifier(reader.peek()) && reader.next()?.text.toLowerCase() === name;
    });
  }
}
