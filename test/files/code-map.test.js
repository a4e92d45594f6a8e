import { existsSync, readdirSync, readFileSync } from 'node:fs';
import t from 'tap';
import { ROOT } from '../support/cli.js';

const MAP = readFileSync(`${ROOT}docs/code-map.md`, 'utf8');

t.test('every path in the code map exists', async (t) => {
  const paths = MAP.match(/(?<=`)[\w./-]+(\.(ts|js|md)|\/)(?=`)/g);
  const places = ['', 'src/', 'src/databases/postgres/', 'src/databases/postgres/sql/'];
  const missing = paths.filter((path) => !places.some((place) => existsSync(ROOT + place + path)));
  t.strictSame(missing, []);
});

t.test('every folder of the source and the tests is in the code map', async (t) => {
  const foldersIn = (path) =>
    readdirSync(ROOT + path, { withFileTypes: true }).filter((entry) => entry.isDirectory());
  const folders = [...foldersIn('src'), ...foldersIn('test')].map(({ name }) => name);
  t.strictSame(
    folders.filter((name) => !MAP.includes(`${name}/`)),
    [],
  );
});
