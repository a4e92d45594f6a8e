// An invented trading company in the shape of Northwind. The same rows come out every time.

const ORDER_COUNT = 600;
const FIRST_DAY = Date.UTC(2024, 0, 2);
const DAY_MS = 86_400_000;

const STAFF = [
  ['Inès', 'Carvalho', 'Sales Representative', 2],
  ['Þóra', 'Eldjárn', 'Head of Sales', null],
  ['Zoë', 'Lindqvist', 'Sales Representative', 2],
  ['Łukasz', 'Wróbel', 'Sales Manager', 2],
  ['Çağla', 'Yıldırım', 'Sales Representative', 4],
  ['José', 'Ibáñez', 'Sales Representative', 4],
  ['美咲', '高橋', 'Sales Coordinator', 2],
  ['Seán', "O'Dwyer", 'Sales Representative', 4],
] as const;

const PLACES = [
  ['München', 'Germany'],
  ['Köln', 'Germany'],
  ['São Paulo', 'Brazil'],
  ['Łódź', 'Poland'],
  ['Århus', 'Denmark'],
  ['Montréal', 'Canada'],
  ['İzmir', 'Türkiye'],
  ['京都', 'Japan'],
] as const;

const SHOP_NAMES = ['Brûlée', 'Fjørd', 'Olivál', 'Würze', 'Maple'];
const SHOP_KINDS = ['Market', 'Bistro', 'Deli', 'Pantry', 'Kitchen', 'Grocers'];
const FLAVOURS = ['Smoked', 'Piña', 'Crème', 'Wild', 'Żytni'];
const GOODS = ['Tea', 'Cheese', 'Crackers', 'Chutney', 'Syrup', 'Noodles'];
const SHIPPERS = ['Albatross Air', 'Bølge Lines', 'Camión Rápido'];
const SUBJECTS = [
  'Price list for spring',
  'Late pallet in Łódź',
  'Visit on Thursday',
  'Samples have arrived',
];

/** The Park-Miller generator: whole numbers below `limit`. */
function randomFrom(seed: number): (limit: number) => number {
  let state = seed;
  return (limit) => (state = (state * 48_271) % 2_147_483_647) % limit;
}

const times = <T>(count: number, make: (index: number) => T): T[] =>
  Array.from({ length: count }, (_, index) => make(index));
const cycle = <T>(items: readonly T[], index: number): T => items[index % items.length] as T;
const moment = (days: number): string =>
  new Date(FIRST_DAY + days * DAY_MS).toISOString().slice(0, 19);

/** The parameters of `demo/seed/seed.yaml`. */
export function generateDemo(): Record<string, object[]> {
  const random = randomFrom(2024);
  const employees = STAFF.map(([FirstName, LastName, Title, ReportsTo], at) => ({
    EmployeeID: at + 1,
    FirstName,
    LastName,
    Title,
    HireDate: moment(-200 - random(2000)).slice(0, 10),
    ReportsTo,
  }));
  const customers = times(30, (at) => {
    const [City, Country] = cycle(PLACES, at);
    const CompanyName = `${cycle(SHOP_NAMES, at)} ${cycle(SHOP_KINDS, at)}`;
    return { CustomerID: `C${String(at + 1).padStart(4, '0')}`, CompanyName, City, Country };
  });
  const products = times(30, (at) => ({
    ProductID: at + 1,
    ProductName: `${cycle(FLAVOURS, at)} ${cycle(GOODS, at)}`,
    UnitPrice: (250 + random(6000)) / 100,
    Discontinued: at % 11 === 10,
  }));
  const orders = times(ORDER_COUNT, (at) => {
    // The last two customers have never ordered.
    const { CustomerID, City } = cycle(customers, random(customers.length - 2));
    return {
      OrderID: at + 1,
      CustomerID,
      EmployeeID: 1 + random(employees.length),
      OrderDate: moment(at),
      ShippedDate: at < ORDER_COUNT - 20 ? moment(at + 1 + random(9)) : null,
      ShipVia: 1 + random(SHIPPERS.length),
      Freight: random(30_000) / 100,
      ShipCity: City,
    };
  });
  const lines = orders.flatMap(({ OrderID }) => {
    const first = random(products.length);
    return times(1 + random(4), (at) => {
      const { ProductID, UnitPrice } = cycle(products, first + at * 7);
      return { OrderID, ProductID, UnitPrice, Quantity: 1 + random(40) };
    });
  });
  const messages = times(32, (at) => ({
    MessageID: at + 1,
    EmployeeID: 1 + (at % employees.length),
    Subject: cycle(SUBJECTS, at >> 3),
    Body: `Please look at order ${1 + random(ORDER_COUNT)} when you have a moment.`,
    SentAt: moment(ORDER_COUNT - 32 + at),
  }));
  const shippers = SHIPPERS.map((CompanyName, at) => ({ ShipperID: at + 1, CompanyName }));
  return { employees, customers, products, shippers, orders, lines, messages };
}
