import type { FileProblem } from '../base/errors.js';
import type { Dialect } from '../databases/contract.js';
import { changesData, isOpaque, returnsRows, writes } from '../sql/effects.js';
import { tokenize, type Syntax, type Token } from '../sql/lexer.js';
import { lineOf, type Statement } from '../sql/statements.js';
import { isCode } from '../sql/tokens.js';
import { nestTransactions, type Nested } from '../sql/transactions.js';
import { localVariables } from '../sql/variables.js';
import type { Parameter } from '../values/parameters/parameter.js';
import { shapeNamed } from '../values/results/shapes.js';
import { readAnnotations, type Header } from './annotations.js';
import { readBatch, readPreamble, withoutSeparators } from './batches.js';
import { annotationOn, isMarker, linesOf, type Annotation, type CommentLine } from './comments.js';
import { readDeclarations, type Declaration } from './declarations.js';
import type { Query, Report, Result } from './definitions.js';
import type { SourceFile } from './files.js';
import { laterAnnotationOn, readLater } from './later-annotations.js';
import { readParameters } from './query-parameters.js';
import { attempt } from './words.js';

const ignore: Report = () => undefined;

/** The statements as they run inside the gateway's transaction. T-SQL's are rewritten only as they are sent. */
function inTransaction(statements: readonly Statement[], syntax: Syntax, report: Report): Nested {
  if (!syntax.nestedTransactions)
    return attempt(report, 1, () => nestTransactions(statements, syntax)) ?? { statements };
  for (const statement of statements) {
    const keys = statement.code.map(({ key }) => key);
    if (statement.verb === 'set' && keys[1] === 'implicit_transactions' && keys.at(-1) !== 'off') {
      report('Write "begin transaction" in place of implicit_transactions.', lineOf(statement));
    }
  }
  return { statements };
}

/** Sorts the file's comment lines. Those from `bodyAt` on are the query's own business. */
function readComments(
  tokens: readonly Token[],
  { marker, bodyAt }: { marker: number; bodyAt: number },
  report: Report,
  warn: Report,
): { annotations: Annotation[]; prose: CommentLine[]; laterLines: CommentLine[] } {
  const variables = new Set(
    tokens.filter((t) => t.kind === 'variable' && t.text.startsWith('@')).map((t) => t.key),
  );
  const place = marker >= 0 ? 'above the marker' : 'above the first statement';
  const annotations: Annotation[] = [];
  const prose: CommentLine[] = [];
  const laterLines: CommentLine[] = [];
  for (const [at, token] of tokens.entries()) {
    if (token.kind !== 'comment' || at === marker) continue;
    if (isMarker(token)) report('A file has one marker.', token.line);
    for (const comment of isMarker(token) ? [] : linesOf(token)) {
      const annotation = annotationOn(comment, variables, report);
      const word = laterAnnotationOn(comment);
      const later = word && variables.has(word) && at >= bodyAt ? undefined : word;
      if (at < bodyAt) {
        if (annotation) annotations.push(annotation);
        else prose.push(comment);
        if (later) laterLines.push(comment);
      } else if (annotation || later) {
        const message = `${later ?? `@${annotation?.name}`} would have no effect here. Move it ${place}.`;
        (annotation ? report : warn)(message, comment.line);
      }
    }
  }
  return { annotations, prose, laterLines };
}

/** A comment beside a declaration describes it, as does one just above it that is not the file's first. */
function shareProse(
  prose: readonly CommentLine[],
  declarations: readonly Declaration[],
  firstCodeLine: number,
): { description: string; descriptions: Map<Declaration, string> } {
  const descriptions = new Map<Declaration, string>();
  const general: string[] = [];
  for (const { line, text } of prose) {
    const owner =
      declarations.findLast((each) => each.line <= line && line <= each.lastLine) ??
      declarations.find((each) => line > firstCodeLine && each.line === line + 1);
    if (owner) descriptions.set(owner, `${descriptions.get(owner) ?? ''} ${text}`.trim());
    else general.push(text);
  }
  return { description: general.join('\n').trim(), descriptions };
}

function readResults(
  { results }: Header,
  statements: readonly Statement[],
  parameters: readonly Parameter[],
  syntax: Syntax,
  report: Report,
): readonly Result[] {
  const outputs = parameters.filter(({ output }) => output).map(({ name }) => name);
  if (results.length === 0) {
    if (outputs.length > 0) return [];
    const hasRows = statements.some((each) => returnsRows(each, syntax) || isOpaque(each));
    const kind = hasRows
      ? 'list'
      : statements.some((each) => changesData(each, syntax))
        ? 'affected'
        : 'none';
    return [{ shape: shapeNamed(kind) }];
  }
  const names = new Set(outputs);
  for (const { shape, name, line } of results) {
    if (name === undefined) {
      const needsName = results.length > 1 || (outputs.length > 0 && shape.form !== 'null');
      if (needsName) report('Beside other results or outputs, each needs "as NAME".', line);
    } else if (names.has(name)) report(`The reply has a member ${name} already.`, line);
    else names.add(name);
  }
  return results;
}

/** `database` is the named one that `dialect` is of. */
export function readQuery(
  source: SourceFile,
  dialect: Dialect,
  report: Report,
  database?: string,
): Query | undefined {
  const { syntax } = dialect;
  const tokens = tokenize(source.text, syntax);
  const last = tokens.at(-1);
  if (last?.kind === 'unclosed') {
    const what = last.text.startsWith('/*') ? 'comment' : 'quote';
    report(`The ${what} that opens here is never closed.`, last.line);
    return undefined;
  }
  const marker = tokens.findIndex(isMarker);
  const firstCode = tokens.findIndex(isCode);
  const start = marker >= 0 ? marker + 1 : Math.max(0, firstCode);
  const preamble = readPreamble(tokens, start, syntax);
  const firstStatement = tokens.findIndex((token, at) => at >= preamble.end && isCode(token));
  const bodyAt = marker >= 0 ? start : firstStatement >= 0 ? firstStatement : tokens.length;
  const warnings: FileProblem[] = [];
  const warn: Report = (message, line) => void warnings.push({ file: source.file, line, message });

  const { annotations, prose, laterLines } = readComments(tokens, { marker, bodyAt }, report, warn);
  const header = readAnnotations(annotations, syntax, report);
  const declarations = readDeclarations(
    withoutSeparators(tokens.slice(0, marker + 1)),
    syntax,
    report,
  );
  const batch = readBatch(tokens.slice(preamble.end), syntax, report);
  const { statements, isolation } = inTransaction(
    [...preamble.statements, ...batch],
    syntax,
    report,
  );
  if (statements.length === 0) report('There is no SQL to run.', tokens[marker]?.line ?? 1);

  const isWrite = header.writes ?? statements.some((each) => writes(each, syntax));
  const declared = { declarations, params: header.params, statements, hasMarker: marker >= 0 };
  // Descriptions depend on which lines hold, and a route on the parameters, so these are read twice.
  const bare =
    laterLines.length > 0
      ? readParameters({ ...declared, descriptions: new Map() }, dialect, ignore, ignore)
      : [];
  const { taken, later } = readLater(
    laterLines,
    {
      name: source.name,
      database,
      statements,
      results: header.results,
      writes: isWrite,
      hasOutputs: bare.some(({ output }) => output),
      parameters: bare.flatMap(({ name, claim, output }) =>
        claim === undefined && !output ? [name] : [],
      ),
    },
    dialect,
    warn,
  );
  const { description, descriptions } = shareProse(
    prose.filter((line) => !taken.includes(line)),
    declarations,
    tokens[firstCode]?.line ?? 0,
  );
  const parameters = readParameters({ ...declared, descriptions }, dialect, report, warn);
  return {
    kind: 'query',
    name: source.name,
    file: source.file,
    description,
    parameters,
    statements,
    results: readResults(header, statements, parameters, syntax, report),
    columns: header.columns,
    sortable: header.sortable,
    ...later,
    writes: isWrite,
    isolation,
    meantFor: preamble.database,
    unmarked: marker >= 0 ? [] : localVariables(statements).map(({ text }) => text.slice(1)),
    timeoutMs: header.timeoutMs,
    access: { public: header.publicAt !== undefined, roles: header.roles ? [header.roles] : [] },
    warnings,
  };
}
