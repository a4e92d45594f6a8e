// T-SQL scripts over the table `t (id, a)`, which takes the parameter @x. Every select gives one column, `id`.

export const SCRIPT_TABLES = `
  create table t (id int not null primary key, a int not null check (a < 50));
  create table marks (n int not null)`;
export const SCRIPT_ROWS = 'insert into t values (1, 1), (2, 2), (3, 2), (4, 7)';

export function randomScript({ below, chance, pick }) {
  const semicolons = pick([0, 0.5, 1]);
  const budget = { selects: pick([0, 1, 1, 1, 1, 2]), loops: 2 };
  const filter = () => pick(['id = @x', 'id > @x', 'a = 2', 'id = 9', 'id < 3', 'a < @x']);
  const count = () => pick(['@@rowcount', '@@rowcount', 'rowcount_big()']);
  const condition = () =>
    pick([
      () => `${count()} = 0`,
      () => `${count()} > 1`,
      () => `${count()} = 1`,
      () => '@@error <> 0',
      () => `@x > ${below(4)}`,
      () => `@n = ${below(3)}`,
      () => `exists (select 1 from t where ${filter()})`,
      () => `(select count(*) from t) > ${3 + below(2)}`,
    ])();
  const selects = [];
  const select = () => selects[selects.push(anySelect()) - 1];
  const anySelect = () =>
    pick([
      () => `select id from t where ${filter()} order by id`,
      () => `select id from t where ${filter()} order by id desc`,
      () => `select top 2 id from t where ${filter()} order by id`,
      () => `(select id from t where ${filter()}) union (select 9) order by id`,
      () => `(select id from t where ${filter()}) order by id`,
      () => `with c as (select id from t where ${filter()}) select id from c order by id`,
      () => `select id from t where id <= ${count()} order by id`,
      () => 'select @n as id order by id',
      () => `update t set a = a + 1 output inserted.id where id = ${pick(['@x', '9'])}`,
    ])();
  const change = () =>
    pick([
      () => `update t set a = a + 1 where ${filter()}`,
      () => `update t set a = a + 1 where ${filter()}`,
      () => `update t set a = a * 10 where ${filter()}`,
      () => `delete from t where ${filter()}`,
      () => `insert into t values (${pick(['@x', '5', '6', '@x + 10'])}, @n)`,
      () => `insert into t (select id + 20, a from t where ${filter()})`,
      () => `update t set a = ${count()} where id = 4`,
      () => `delete from t output deleted.id into @ids where ${filter()}`,
    ])();
  const simple = () => {
    if (budget.selects > 0 && chance(0.3)) return (budget.selects--, select());
    return pick([
      change,
      change,
      change,
      () => `set @n = ${count()}`,
      () => `select @n = a from t where ${filter()} order by id`,
      () => `set ${pick(['nocount on', 'nocount on', 'nocount off', 'xact_abort on'])}`,
      () => pick(['print 1', `declare @v${budget.loops}_${below(1e6)} int`, '/* ; */ set @n = 1']),
    ])();
  };
  const exit = () =>
    pick(['return', 'return', "throw 50404, 'None.', 1", "raiserror('No.', 16, 1)"]);

  /** Statements one after the other. T-SQL needs a semicolon before `with` and `throw`, and after a bare `return`. */
  const join = (statements) =>
    statements.reduce((text, next) => {
      const isNeeded =
        /^(with|throw)/.test(next) || (text.endsWith('return') && next.startsWith('('));
      const isAllowed = !/(begin try|end try|begin catch|begin)$/.test(text);
      return `${text}${isAllowed && (isNeeded || chance(semicolons)) ? ';' : ''}${pick(['\n', '\n', ' ', ' -- ;\n'])}${next}`;
    });
  const some = (depth) => Array.from({ length: 1 + below(2) }, () => statement(depth + 1));
  const block = (depth, ...more) => join(['begin', ...some(depth), ...more, 'end']);
  const body = (depth) => (chance(0.5) ? block(depth) : chance(0.35) ? exit() : simple());
  const guarded = (attempt, recovery) =>
    join(['begin try', ...attempt, 'end try', 'begin catch', ...recovery, 'end catch']);

  function transaction(depth) {
    const name = pick(['', '', ' T1']);
    const begin = `begin ${pick(['tran', 'transaction'])}${name}`;
    const commit = pick(['commit', 'commit tran', 'commit work']);
    const rollback = name && chance(0.7) ? 'rollback tran T1' : 'rollback';
    const undo = pick(['if @@trancount > 0 ', 'if xact_state() <> 0 ', '']) + rollback;
    return pick([
      () => join([begin, ...some(depth), commit]),
      () => join([begin, ...some(depth), `if ${condition()} ${rollback} else ${commit}`]),
      () => join([begin, change(), 'save tran s', change(), 'rollback tran s', commit]),
      () => join([begin, change(), `if ${condition()} begin ${rollback} return end`, commit]),
      () => guarded([begin, ...some(depth), commit], [undo, pick(['throw', 'throw', simple()])]),
      () => join([begin, 'set @n = @@trancount', change(), commit]),
    ])();
  }

  function loop(depth) {
    const counter = `@i${budget.loops--}`;
    return pick([
      () => join([change(), `while ${count()} > 0 delete top (1) from t where ${filter()}`]),
      () => join([change(), `while ${count()} > 0 begin delete top (1) from t where a < 3 end`]),
      () =>
        `while ${counter} < 2 ${join(['begin', `set ${counter} += 1`, ...some(depth), `if ${condition()} ${pick(['break', 'continue'])}`, 'end'])}`,
    ])();
  }

  function statement(depth) {
    if (depth > 1 || chance(0.4)) return simple();
    return pick([
      () => `if ${condition()} ${body(depth)}`,
      () => join([simple(), `if ${condition()} ${body(depth)}`]),
      () => join([`if ${condition()} ${body(depth)}`, `else ${body(depth)}`]),
      () => join([`if @x > 0 ${block(depth, change())}`, `if ${count()} = 0 ${exit()}`]),
      () => block(depth),
      () => guarded(some(depth), [pick([simple, () => 'set @n = @@error % 7', () => 'throw'])()]),
      () => (budget.loops > 0 ? loop(depth) : simple()),
      () => transaction(depth),
      () => transaction(depth),
    ])();
  }

  const statements = Array.from({ length: 1 + below(3) }, () => statement(0));
  if (budget.selects > 0) statements.splice(below(statements.length + 1), 0, select());
  // The last of these leaves a known row count for the script to start from.
  const start = [
    'declare @n int = 0, @i1 int = 0, @i2 int = 0',
    'declare @ids table (id int)',
    'set @n = 0',
  ];
  const script = join([...start, ...statements]);
  return { script, hasSelect: selects.some((text) => script.includes(text)) };
}
