import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import globals from 'globals';
import typescript from 'typescript-eslint';

const DRIVERS = ['mssql', 'tedious', 'pg', 'pg-*', 'better-sqlite3'];
const DATABASE_FOLDERS = ['**/mssql/**', '**/postgres/**', '**/sqlite/**'];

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
  {
    files: ['src/**/*.ts'],
    ignores: ['src/databases/**'],
    rules: {
      'no-restricted-imports': [
        'error',
        {
          patterns: [
            {
              group: [...DRIVERS, ...DATABASE_FOLDERS],
              message: 'Only src/databases may know which database it is on.',
            },
          ],
        },
      ],
    },
  },
);
