import fc from 'fast-check';
import t from 'tap';
import { tokenize } from '../../dist/sql/lexer.js';
import { isCode, unquote } from '../../dist/sql/tokens.js';
import { PIECES, sqlLike } from '../support/sql-like.js';
import { DIALECTS, mssql, postgres, sqlite } from './dialects.js';

for (const dialect of DIALECTS) {
  t.test(`the ${dialect.name} lexer ends, and loses no text`, async (t) => {
    const keepsText = (text) => {
      const tokens = tokenize(text, dialect.syntax);
      return (
        tokens.every((token) => token.text !== '') &&
        tokens.map((token) => token.text).join('') === text
      );
    };
    t.equal(
      fc.check(fc.property(sqlLike, keepsText), { seed: 1, numRuns: 2000 }).counterexample,
      null,
    );
    for (const piece of PIECES) t.ok(keepsText(piece.repeat(50_000)), JSON.stringify(piece));
  });
}

t.test('each dialect has its own strings, names, comments and variables', async (t) => {
  for (const [dialects, sql, expected] of [
    [DIALECTS, "'it''s' N'é'", "string:'it''s' | string:N'é'"],
    [DIALECTS, '"a ""b""" . größe', 'name:"a ""b""" | symbol:. | word:größe'],
    [DIALECTS, '1.5e-3 .5 0xFF', 'number:1.5e-3 | number:.5 | number:0xFF'],
    [DIALECTS, "a -- it's\nb", "word:a | comment:-- it's | word:b"],
    [DIALECTS, '/* a /* b */ c */ d', 'comment:/* a /* b */ c */ | word:d'],
    [DIALECTS, "a 'open", "word:a | unclosed:'open"],
    [DIALECTS, '@a::int', 'variable:@a | symbol::: | word:int'],
    [[sqlite], '/* a /* b */ c', 'comment:/* a /* b */ | word:c'],
    [[postgres, mssql], '/* a /* b */ c', 'unclosed:/* a /* b */ c'],
    [[sqlite, mssql], '[a b]', 'name:[a b]'],
    [[postgres], 'a[1]', 'word:a | symbol:[ | number:1 | symbol:]'],
    [[sqlite], '`a b` :c $d', 'name:`a b` | variable::c | variable:$d'],
    [[postgres], "$x$ ' $$ $x$ E'\\''", "string:$x$ ' $$ $x$ | string:E'\\''"],
    [[postgres], 'n<@max', 'word:n | symbol:< | variable:@max'],
    [[postgres], 'a<@ b', 'word:a | symbol:<@ | word:b'],
    [[mssql], '#t @@rowcount @a#1', 'word:#t | word:@@rowcount | variable:@a#1'],
  ]) {
    for (const { name, syntax } of dialects) {
      const tokens = tokenize(sql, syntax).filter(({ kind }) => kind !== 'space');
      const shown = tokens.map(({ kind, text }) => `${kind}:${text}`).join(' | ');
      t.equal(shown, expected, `${name}: ${JSON.stringify(sql)}`);
    }
  }
});

t.test('a token knows its key, its line and the brackets around it', async (t) => {
  const tokens = tokenize("SELECT (\n'a\nb', :Id))", sqlite.syntax, 10).filter(isCode);
  t.strictSame(
    tokens.map(({ key, line, depth }) => [key, line, depth]),
    [
      ['select', 10, 0],
      ['(', 10, 0],
      ['', 11, 1],
      [',', 12, 1],
      ['@id', 12, 1],
      [')', 12, 0],
      [')', 12, 0],
    ],
  );
});

t.test('unquoting gives the content of a string or a name', async (t) => {
  for (const [dialect, sql, content] of [
    [mssql, "N'it''s'", "it's"],
    [mssql, '[a]]b]', 'a]b'],
    [postgres, '"a""b"', 'a"b'],
    [postgres, "$x$it's$x$", "it's"],
    [sqlite, '`a``b`', 'a`b'],
    [sqlite, 'Plain', 'Plain'],
  ]) {
    t.equal(unquote(tokenize(sql, dialect.syntax)[0]), content, sql);
  }
});
