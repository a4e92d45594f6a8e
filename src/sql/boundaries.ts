// Decides where a statement ends. T-SQL needs no semicolons, so there a statement also ends before
// the first word that cannot continue it.
import type { Token } from './lexer.js';
import { keywords, TokenReader } from './tokens.js';

const STARTERS = keywords(`
  select insert update delete merge with set declare exec execute if else while begin end return
  print throw raiserror create drop alter truncate use open close fetch deallocate waitfor goto
  break continue commit rollback save dbcc grant revoke deny backup restore kill checkpoint revert
  bulk reconfigure readtext writetext updatetext
`);
const ROUTINES = keywords('proc procedure function trigger view');
const BEFORE_CONTINUATION = keywords('union except intersect for then on do . ,');
/** After one of these words, a bracket or a name is an operand and cannot start a statement. */
const BEFORE_OPERAND = keywords(`
  select distinct all top percent ties from join apply using where having on by and or not in exists
  any some like escape between case when then else as for union except intersect if while return
  print offset next first zone output values
`);
/**
 * These statements consist only of keywords and names, so a bracket must belong to the next one.
 */
const BARE = keywords(
  'begin end else commit rollback save break continue goto use open close deallocate',
);

/** Whether these tokens begin the definition of a procedure, function, trigger or view. */
export function definesRoutine(code: readonly Token[]): boolean {
  const reader = new TokenReader(code);
  if (!reader.acceptAny('create', 'alter')) return false;
  while (reader.acceptAny('or', 'alter', 'replace', 'temp', 'temporary'));
  return ROUTINES.has(reader.key());
}

/** The statement being read, with what is needed to tell where it ends. */
export class OpenStatement {
  readonly tokens: Token[] = [];
  readonly code: Token[] = [];
  /** The words that have appeared outside brackets. */
  private readonly seen = new Set<string>();
  private openBlocks = 0;

  constructor(private readonly procedural: boolean) {}

  add(token: Token): void {
    const previous = this.back(1);
    // In `insert into t (select ...)` and `with a as (...) (select ...)`, the bracket holds the
    // statement's select, so a later `select` starts a new statement.
    const opensRows = token.key === '(' && token.depth === 0 && previous === ')' && this.awaitsVerb;
    if (opensRows || (token.key === 'select' && token.depth > 0 && this.bracketHoldsRows())) {
      this.seen.add('select');
    }
    this.tokens.push(token);
    this.code.push(token);
    if (token.depth > 0 || previous === '.') return;
    if (token.key === 'case' || (token.key === 'begin' && definesRoutine(this.code))) {
      this.openBlocks++;
    } else if (token.key === 'end' && this.openBlocks > 0) this.openBlocks--;
    this.seen.add(token.key);
  }

  endsAtSemicolon(): boolean {
    // A T-SQL routine runs to the end of its batch. On the other databases, its body is one block.
    return !definesRoutine(this.code) || (!this.procedural && this.openBlocks === 0);
  }

  /** Whether the reader's next token starts another statement. */
  endsBefore(ahead: TokenReader): boolean {
    const token = ahead.peek() as Token;
    const previous = this.back(1);
    if (!this.procedural || this.code.length === 0 || token.depth > 0) return false;
    if (previous === '.' || definesRoutine(this.code)) return false;
    if (this.code.length === 2 && previous === ':') return true;
    if (token.key === '(') return this.endsBeforeBracket(ahead);
    if (!STARTERS.has(token.key)) return token.kind === 'word' && ahead.key(1) === ':';
    const inPermission = this.startsWith('grant', 'revoke', 'deny') && !this.has('to', 'from');
    // After `with`, a keyword is an option: `with rollback immediate`, `with execute as`.
    if (inPermission || previous === 'with') return false;
    if (this.startsWith('set') && previous === 'for') return false;
    return this.endsBeforeKeyword(ahead);
  }

  private endsBeforeKeyword(ahead: TokenReader): boolean {
    const previous = this.back(1);
    const isUnionAll = previous === 'all' && this.back(2) === 'union';
    const continued = !this.setsOption && (isUnionAll || BEFORE_CONTINUATION.has(previous));
    switch (ahead.key()) {
      case 'select':
        return !(this.awaitsVerb || this.awaitsRows || continued);
      case 'insert':
      case 'update':
      case 'delete':
        return !(this.awaitsVerb || continued || previous === 'bulk');
      case 'bulk':
        return previous !== 'insert';
      case 'merge':
        return !(this.awaitsVerb || /^(join|union)$/.test(ahead.key(1)));
      case 'exec':
      case 'execute':
        return !this.awaitsRows;
      case 'set':
        if (this.startsWith('alter')) return ahead.peek(1)?.kind === 'variable';
        return !(
          this.has('merge') ||
          (this.has('update') && !this.has('set', 'statistics', 'for'))
        );
      case 'with':
        return !continued && !/^(\(|ties)$/.test(ahead.key(1)) && /^(as|\()$/.test(ahead.key(2));
      case 'else':
      case 'end':
        return this.openBlocks === 0;
      case 'fetch':
        return previous !== 'rows' && previous !== 'row';
      case 'if':
        return !(ahead.key(1) === 'exists' && ahead.key(2) !== '(');
      case 'alter':
        return !(previous === 'or' || ahead.key(1) === 'column');
      case 'drop':
        return !(this.startsWith('alter') && /^(column|constraint)$/.test(ahead.key(1)));
      case 'throw':
        // `throw` is not a reserved word, so it may be a column's name.
        return !this.awaitsOperand;
      default:
        return true;
    }
  }

  /**
   * A bracket can start a statement, as in `(select 1) union (select 2)`, if the one before is
   * complete.
   */
  private endsBeforeBracket(ahead: TokenReader): boolean {
    let brackets = 1;
    while (ahead.key(brackets) === '(') brackets++;
    if (ahead.key(brackets) !== 'select') return false;
    if (this.awaitsOperand || this.awaitsVerb || this.awaitsRows) return false;
    const mayBeFunction = /^(word|name)$/.test(this.code.at(-1)?.kind ?? '') && !this.isBare;
    return brackets === 1 || !mayBeFunction;
  }

  private get awaitsOperand(): boolean {
    const last = this.code.at(-1) as Token;
    if (this.isBare) return false;
    if (last.kind === 'symbol' && last.key !== ')' && last.key !== '}') return true;
    const top = this.code.findLastIndex(
      ({ depth }, at) => depth === 0 && this.code[at]?.key === 'top',
    );
    const afterTop = new TokenReader(this.code, top);
    return BEFORE_OPERAND.has(last.key) || (top >= 0 && afterTop.acceptTop() && afterTop.done);
  }

  /** It has a `with` clause, and its main statement is still to come. */
  private get awaitsVerb(): boolean {
    const hasWith = this.startsWith('with') || (this.has('cursor') && this.has('with'));
    return hasWith && !this.has('select', 'insert', 'update', 'delete', 'merge');
  }

  /** It is an insert whose `values`, `select` or `exec` is still to come. */
  private get awaitsRows(): boolean {
    return this.has('insert') && !this.has('select', 'values', 'exec', 'execute', 'bulk', 'merge');
  }

  private get setsOption(): boolean {
    return this.startsWith('set') && this.code[1]?.kind !== 'variable';
  }

  private get isBare(): boolean {
    return this.setsOption || BARE.has(this.code[0]?.key ?? '');
  }

  private bracketHoldsRows(): boolean {
    if (!this.awaitsRows) return false;
    const before = this.code.findLast(({ key }) => key !== '(');
    return before?.depth === 0 && before.key !== 'top';
  }

  private back(distance: number): string {
    return this.code.at(-distance)?.key ?? '';
  }

  private has(...keys: readonly string[]): boolean {
    return keys.some((key) => this.seen.has(key));
  }

  private startsWith(...keys: readonly string[]): boolean {
    return keys.includes(this.code[0]?.key ?? '');
  }
}
