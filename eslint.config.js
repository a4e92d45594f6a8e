import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import globals from 'globals';
import typescript from 'typescript-eslint';

/** The folders of src/, from the top down. Each may import only from those after it. */
const LAYERS = [
  'commands',
  'transports',
  'inspect',
  'engine',
  'plan',
  'catalog',
  'databases',
  'values',
  'sql',
  'base',
];

/** What only one folder may import. */
const CONFINED = [
  {
    to: 'databases',
    regex: '^(mssql|tedious|pg|pg-[\\w-]+|better-sqlite3)(/|$)|/(mssql|postgres|sqlite)/',
    message: 'Only src/databases may know which database it is on.',
  },
  {
    to: 'transports',
    regex: '^(fastify$|@fastify/)',
    message: 'Only src/transports may know of Fastify.',
  },
];

function importRules(layer, at) {
  const above = LAYERS.slice(0, at);
  // A driver has a folder `sql` of its own, but none has the name of a layer above it.
  const upward = {
    regex: `^(\\.\\./)+(${[...above.map((name) => `${name}/`), 'index\\.js', 'cli\\.js'].join('|')})`,
    message: `src/${layer} may import only from the folders below it. See docs/code-map.md.`,
  };
  const patterns = [upward, ...CONFINED.filter(({ to }) => to !== layer)];
  return {
    files: [`src/${layer}/**/*.ts`],
    rules: {
      // This sees `import()` too, which no-restricted-imports does not.
      'no-restricted-syntax': [
        'error',
        ...patterns.map(({ regex, message }) => ({
          selector: `[source.value=/${regex.replaceAll('/', '\\x2f')}/]`,
          message,
        })),
      ],
    },
  };
}

export default defineConfig(
  { ignores: ['dist', '.tap'] },
  js.configs.recommended,
  { languageOptions: { globals: globals.node } },
  {
    files: ['src/**/*.ts'],
    extends: [typescript.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    rules: { '@typescript-eslint/explicit-module-boundary-types': 'error' },
  },
  ...LAYERS.map(importRules),
);
