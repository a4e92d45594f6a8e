// Selects over two small tables that are full of ties, NULLs, and text that differs only in its case.

const CASELESS = { sqlite: 'varchar(9) collate nocase', postgres: 'citext', mssql: 'varchar(9)' };
const OTHER_COLLATION = { sqlite: 'binary', postgres: '"C"', mssql: 'Latin1_General_BIN2' };
/** A type that the database cannot order. */
const DOCUMENT = { sqlite: 'text', postgres: 'xml', mssql: 'xml' };

export function createFilms({ kind, query }, { below, pick }) {
  const orNull = (value) => (below(5) === 0 ? 'null' : value);
  const word = () => orNull(`'${pick(['ant', 'Ant', 'ANT', 'bee', 'Bee', 'cat'])}'`);
  const films = Array.from({ length: 23 }, (_, at) =>
    [(at * 7) % 23, word(), orNull(below(3)), below(2), `'<d${below(3)}/>'`].join(', '),
  );
  const roles = Array.from({ length: 17 }, (_, at) =>
    [at, below(12), word(), orNull(below(3))].join(', '),
  );
  return query(`
    ${kind === 'postgres' ? 'create extension citext;' : ''}
    create table films (
      id int not null primary key, "Title" ${CASELESS[kind]}, rating int, "Run Time" int, doc ${DOCUMENT[kind]});
    create table roles (id int not null primary key, film int, name ${CASELESS[kind]}, rating int);
    insert into films values (${films.join('), (')});
    insert into roles values (${roles.join('), (')})`);
}

const ALIASES = ['a', 'Total', '"Odd Name"', '"No. of it"', '"order"', 'rating', '"it\'s"', 'id'];
const FILM = ['f.id', 'f."Title"', 'f.rating', 'f."Run Time"'];
const ROLE = ['r.id', 'r.film', 'r.name', 'r.rating'];

/**
 * Gives `sql`; `unordered`, which is that with no order and no limit; `places`, the result columns
 * that its order starts with; and `merges`, if it keeps any one of several rows that compare equal.
 */
export function randomSelect({ below, chance, pick }, kind) {
  const some = (choices, count) => Array.from({ length: count }, () => pick(choices));
  const form = pick(['plain', 'plain', 'star', 'distinct', 'grouped', 'union']);
  const joins = chance(0.4);
  const columns = joins ? [...FILM, ...ROLE] : FILM;
  const expressions = [
    'f.rating + f."Run Time"',
    `case when f."Title" = 'Ant' then 'x' else 'X' end`,
    'coalesce(f.rating, 9)',
    '-f.id',
  ];
  const source = chance(0.15) ? 'recent' : 'films';
  const from =
    `from ${source} f${joins ? ` ${pick(['join', 'left join'])} roles r on r.film = f.id` : ''}` +
    pick([
      '',
      '',
      ' where f.id > 4',
      ' where f."Title" <> \'order by\' -- limit 1\n',
      ' where f.id < 0',
    ]);

  const grouping = [
    ...new Set(
      some(
        columns.filter((name) => !name.endsWith('id')),
        1 + below(2),
      ),
    ),
  ];
  const aggregates = ['count(*)', 'max(f.id)', 'sum(f."Run Time")'];
  const shown = {
    plain: () => some([...columns, ...columns, ...expressions, 'f.doc'], 1 + below(3)),
    star: () => [
      ...some(expressions, below(2)),
      pick(['f.*', joins ? 'f.*' : '*', '*']),
      ...some(expressions, below(2)),
    ],
    distinct: () => some([...columns, ...expressions], 1 + below(3)),
    grouped: () => [...grouping, ...some(aggregates, 1 + below(2))],
    union: () => ['f.rating', 'f."Title"'],
  }[form]();
  const free = [...ALIASES];
  const items = shown.map((sql) => {
    // Babelfish names a bare call for its function, and SQL Server does not.
    const needsAlias = kind === 'mssql' && /^(\w+\(|case)/.test(sql);
    const alias =
      !sql.endsWith('*') && (needsAlias || chance(0.4))
        ? free.splice(below(free.length), 1)[0]
        : undefined;
    return { sql, alias, text: alias ? `${sql}${pick([' as ', ' '])}${alias}` : sql };
  });

  const star = shown.findIndex((sql) => sql.endsWith('*'));
  const selected = items.flatMap(({ sql, alias }, at) => {
    if (sql.endsWith('*') || sql === 'f.doc') return [];
    const place = star < 0 || at < star ? at + 1 : undefined;
    const isUnique = alias && !/^(rating|id)$/.test(alias);
    const spellings = [place, isUnique && alias, form !== 'union' && sql].filter(Boolean);
    return [{ sql, spelled: pick(spellings), place }];
  });
  const others =
    { plain: [...columns, ...expressions], star: columns, grouped: aggregates }[form] ?? [];
  const candidates = [...selected, ...selected, ...others.map((sql) => ({ sql, spelled: sql }))];
  const terms = some(candidates, 1 + below(2))
    .filter(({ sql }, at, all) => all.findIndex((term) => term.sql === sql) === at)
    .map((term) => {
      const collates =
        term.spelled === 'f."Title"' && form !== 'distinct' && form !== 'grouped' && chance(0.5);
      const nulls = kind === 'mssql' ? '' : pick(['', '', ' nulls first', ' nulls last']);
      const text = `${term.spelled}${collates ? ` collate ${OTHER_COLLATION[kind]}` : ''}${pick(['', ' asc', ' desc'])}${nulls}`;
      return { ...term, text };
    });

  const limit = chance(0.3) ? pick([1, 5, 9]) : undefined;
  const usesTop = limit && kind === 'mssql' && form !== 'union' && chance(0.7);
  const core = (top) =>
    `${source === 'recent' ? 'with recent as (select * from films where id <> 3) ' : ''}` +
    `select ${form === 'distinct' ? 'distinct ' : ''}${top}${items.map(({ text }) => text).join(', ')} ${from}` +
    (form === 'grouped' ? ` group by ${grouping.join(', ')}` : '') +
    (form === 'union' ? ` ${operator} select rating, name from roles` : '');
  const operator = pick(['union', 'union all', 'union all', 'except']);
  const skipped = below(3);
  const ending =
    kind === 'mssql'
      ? ` offset ${skipped} rows fetch next ${limit} rows only`
      : ` limit ${limit} offset ${skipped}`;
  const unknown = terms.findIndex(({ place }) => !place);
  return {
    sql: `${core(usesTop ? `top ${limit} ` : '')} order by ${terms.map(({ text }) => text).join(', ')}${limit && !usesTop ? ending : ''}`,
    unordered: core(''),
    places: terms.slice(0, unknown < 0 ? undefined : unknown).map(({ place }) => place),
    merges:
      form === 'distinct' || form === 'grouped' || (form === 'union' && operator !== 'union all'),
  };
}
