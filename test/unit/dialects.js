import { mssql } from '../../dist/databases/mssql/sql/dialect.js';
import { postgres } from '../../dist/databases/postgres/sql/dialect.js';
import { sqlite } from '../../dist/databases/sqlite/sql/dialect.js';
import { tokenize } from '../../dist/sql/lexer.js';
import { splitStatements } from '../../dist/sql/statements.js';

export { mssql, postgres, sqlite };
export const DIALECTS = [sqlite, postgres, mssql];

export const statementsIn = (sql, { syntax }) => splitStatements(tokenize(sql, syntax), syntax);
