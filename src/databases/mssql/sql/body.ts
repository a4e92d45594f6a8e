// The T-SQL of one step. Nothing that is added takes a line, so line numbers hold.
import { definesRoutine } from '../../../sql/boundaries.js';
import { branches, takesBody } from '../../../sql/effects.js';
import { respelled, type Statement } from '../../../sql/statements.js';
import { controlOf } from '../../../sql/transactions.js';
import type { RowsType } from '../../../sql/types.js';
import type { Binding, Step } from '../../contract.js';
import { countingSql, type Counting } from './counting.js';
import { literal, mssql } from './dialect.js';
import { selectFromJson } from './openjson.js';
import type { Kept } from './passing.js';
import {
  DECLARE_ROWS,
  EARLIER_ROWS,
  isCountRead,
  readsRowCount,
  restoreRowCount,
  ROWS,
} from './row-count.js';
import type { Setting } from './setting.js';
import { isPlain, statementSql } from './statement.js';
import { seeingOwnTransaction, type OwnTransaction } from './transactions.js';
import { declaration } from './types.js';

/** What a step's statements are given beyond their parameters. */
export interface Additions {
  readonly counting?: Counting;
  readonly transaction?: OwnTransaction;
  readonly kept?: ReadonlyMap<Statement, Kept>;
  /** For a step that shares the batch's scope: what stands for each parameter there. */
  readonly outer?: (binding: Binding) => string;
}

export function rowsParameter(variable: string): string {
  return `@gateway_json_${variable.slice(1)}`;
}

function tableVariable(variable: string, type: RowsType, setting: Setting): string {
  const columns = type.columns.map(
    (column) => `${mssql.quote(column.name)} ${declaration(column.type)}`,
  );
  const rows = selectFromJson(type, rowsParameter(variable), setting);
  return `declare ${variable} table (${columns.join(', ')}); insert into ${variable} ${rows}; `;
}

/** T-SQL insists on one after `merge` and before `with`, where the other databases do not. */
function needsSemicolon(statement: Statement, next: Statement | undefined): boolean {
  const isLabel = statement.code.at(-1)?.key === ':';
  return (
    statement.verb === 'merge' ||
    (next?.code[0]?.key === 'with' && !branches(statement) && !isLabel)
  );
}

class Body {
  private usesRows = false;

  constructor(
    private readonly step: Step,
    private readonly setting: Setting,
    private readonly additions: Additions,
  ) {}

  sql(): string {
    const { step, setting, additions } = this;
    const tables = [...step.bindings].map(([variable, { type }]) =>
      type.kind === 'rows' ? tableVariable(variable, type, setting) : '',
    );
    const statements = step.statements.map((_, at) => this.place(at)).join('');
    const declarations =
      (this.usesRows && !additions.outer ? DECLARE_ROWS : '') +
      (additions.transaction?.declarations ?? '');
    const kept = [...(additions.kept?.values() ?? [])].map((each) => each.declarations);
    return declarations + kept.join('') + tables.join('') + statements;
  }

  /** The statement at `at`, with all that stands for it or follows from it. */
  private place(at: number): string {
    const { statements } = this.step;
    const statement = statements[at] as Statement;
    const role = statement.derived?.role;
    if (role === 'total' && statements[at - 1]?.derived?.role === 'page') return '';
    const next = statements[at + (role === 'page' ? 2 : 1)];
    const own = this.additions.kept?.get(statement)?.statements ?? [statement];
    const sql = own.map((each) => this.text(each)).join('; ');
    const several = this.expanded(at, `${sql}${statement.terminator || ';'}`);
    const mustEnd = this.additions.outer !== undefined || needsSemicolon(statement, next);
    if (several === undefined) return sql + (statement.terminator || (mustEnd ? ';' : ''));
    if (!takesBody(statements[at - 1]) && statements[at - 1]?.code.at(-1)?.key !== ':')
      return ` ${several} `;
    return ` begin ${several} ${next?.verb === 'else' ? 'end' : 'end;'} `;
  }

  private expanded(at: number, sql: string): string | undefined {
    const { statements } = this.step;
    const statement = statements[at] as Statement;
    // It must be alone in its batch, with no option before it and no parameter.
    if (definesRoutine(statement.code)) return `exec (${literal(this.text(statement))});`;
    const control = controlOf(statement);
    if (control) return this.additions.transaction?.rewrite(control, sql);
    const role = statement.derived?.role;
    if (role === 'page') return this.page(at, sql);
    if (role === 'total') return this.total(at);
    const notes = this.notes(statement, true);
    if (notes === '' && !this.additions.kept?.has(statement)) return undefined;
    return sql + notes + (notes && isCountRead(statements, at) ? ` ${restoreRowCount(ROWS)}` : '');
  }

  private page(at: number, sql: string): string {
    const statement = this.step.statements[at] as Statement;
    const rows = sql + this.notes(statement, true);
    if (!readsRowCount(statement)) return rows + this.total(at + 1);
    this.usesRows = true;
    const again = restoreRowCount(EARLIER_ROWS);
    return `set ${EARLIER_ROWS} = rowcount_big(); ${again} ${rows} ${again} ${this.total(at + 1)}`;
  }

  /** It leaves the row count that the query itself would have left. */
  private total(at: number): string {
    const { statements } = this.step;
    const statement = statements[at] as Statement;
    const notes = this.notes(statement, false);
    if (!isCountRead(statements, at)) return `${this.text(statement)};${notes}`;
    this.usesRows = true;
    const start = statement.code.findIndex(({ key, depth }) => key === 'select' && depth === 0);
    const [, count, , , , as, name] = statement.code.slice(start);
    const texts = new Map([
      [count, `${ROWS} = count`],
      [as, ''],
      [name, ''],
    ]);
    const assignment = this.text(respelled(statement, texts));
    return `${assignment}; select ${ROWS} as ${name?.text};${notes} ${restoreRowCount(ROWS)}`;
  }

  private notes(statement: Statement, needsCount: boolean): string {
    const { counting, kept } = this.additions;
    const notes = [
      ...(counting ? countingSql(statement, this.step, counting) : []),
      ...(kept?.get(statement)?.transfers ?? []),
    ];
    if (notes.length === 0) return '';
    this.usesRows ||= needsCount;
    return `${needsCount ? ` set ${ROWS} = rowcount_big();` : ''} ${notes.join(' ')}`;
  }

  private text(statement: Statement): string {
    const seen = this.additions.transaction ? seeingOwnTransaction(statement) : statement;
    return statementSql(seen, this.step, this.setting, ({ key }, binding) => {
      const { type } = binding;
      // One spelling for each parameter, since a server's collation may tell cases apart.
      const name = this.additions.outer?.(binding) ?? key;
      // Babelfish forgets the length of a `char` parameter, and then cannot return it.
      return this.setting.babelfish && type.kind === 'text' && type.padded && isPlain(this.step)
        ? `cast(${name} as ${declaration(type)})`
        : name;
    });
  }
}

export function bodySql(step: Step, setting: Setting, additions: Additions = {}): string {
  return new Body(step, setting, additions).sql();
}
