// Generated rows, made by the database itself from a table of digits.
import { setTimeout as delay } from 'node:timers/promises';

export const numbers = (power) => {
  const tables = Array.from({ length: power }, (_, at) => `digits d${at}`).join(' cross join ');
  const sum = Array.from({ length: power }, (_, at) => `${10 ** at} * d${at}.d`).join(' + ');
  return `(select 1 + ${sum} as n from ${tables}) numbers`;
};

const DAYS_LATER = {
  sqlite: (days) => `strftime('%Y-%m-%dT%H:%M:%S', '2024-01-01', '+' || (${days}) || ' days')`,
  postgres: (days) => `timestamp '2024-01-01' + (${days}) * interval '1 day'`,
  mssql: (days) => `dateadd(day, ${days}, cast('2024-01-01' as datetime2))`,
};

export const MOST_ORDERS = 83_000;
export const TABLES = ['staff', 'regions', 'orders', 'lines'];

/** Gives the planner its statistics. Babelfish has none until its autovacuum comes round. */
export async function analyze({ kind, isBabelfish, value, query }, tables) {
  if (kind !== 'mssql') await query('analyze');
  const pending = `select count(*) from pg_catalog.pg_class where reltuples <= 0
    and oid in (${tables.map((table) => `object_id('${table}')`).join()})`;
  for (let waited = 0; isBabelfish && waited < 90 && (await value(pending)) > 0; waited++)
    await delay(2000);
}

export async function fill(database) {
  const { kind, sql, query } = database;
  const { text, moment } = sql;
  const day = DAYS_LATER[kind];
  await query(`
    create table digits (d int);
    create table staff (id int primary key, first_name ${text}(20), last_name ${text}(20), title ${text}(30), boss int);
    create table regions (staff_id int, code int, name ${text}(20), primary key (staff_id, code));
    create table orders (
      id int primary key, customer ${text}(5), staff_id int, ordered ${moment}, required ${moment}, shipped ${moment},
      shipper int, freight decimal(9, 2), ship_name ${text}(40), address ${text}(60), city ${text}(15),
      region ${text}(15), postcode ${text}(10), country ${text}(15));
    create table lines (order_id int, product int, price decimal(9, 2), quantity int, primary key (order_id, product));
    create table visits (staff_id int);
    create table audit (staff_id int);
    insert into digits values (0), (1), (2), (3), (4), (5), (6), (7), (8), (9)`);
  await query(`
    insert into staff select n, concat('Zoë ', n), concat('Surname ', n), 'Sales Representative', 1 from ${numbers(3)};
    insert into regions select n, d, concat('Region ', d) from ${numbers(3)} cross join digits where d < 4;
    insert into orders
    select n, concat('C', n % 89), 1 + (n - 1) / 100, ${day('n % 700')}, ${day('n % 700 + 28')}, case when n % 40 > 0 then ${day('n % 700 + 6')} end,
      1 + n % 3, (n * 37 % 30000) / 100.0, concat(case when n % 8 = 0 then 'Müller Spezialitäten ' else 'Harbour Provisions ' end, n % 89),
      concat(n % 300, ' Warehouse Road'), concat('City ', n % 70), case when n % 3 = 0 then 'North' end, concat('P', 10000 + n % 9000), 'Germany'
    from ${numbers(5)} where n <= ${MOST_ORDERS};
    insert into lines select id, 1 + d, (id % 5000) / 100.0, 1 + id % 40 from orders cross join digits where d < 3;
    create index orders_by_staff on orders (staff_id, id)`);
}
