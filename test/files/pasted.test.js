// Files that were copied from a web page or a chat.
import { join } from 'node:path';
import t from 'tap';
import { readTestFile } from '../../dist/commands/query-tests/test-file.js';
import { readTarget } from '../../dist/databases/open.js';
import { readTenants } from '../../dist/engine/fleet/tenants-file.js';
import { createGateway } from '../../dist/index.js';
import { folderWith, serve } from '../support/gateway.js';

const TESTS = 'tests:\n  - name: one\n    query: a\n    expect: 1\n';
const TENANTS = 'north: sqlite:secret.db\nsouth: sqlite:secret.db\n';

for (const [what, paste, line] of [
  ['Markdown fence', (text) => `\`\`\`yaml\n${text}\`\`\`\n`, 1],
  ['non-breaking space', (text) => text.replace(/(name|south): /, '$1:\u00a0'), 2],
]) {
  await t.test(`a ${what} is named, with its line`, async (t) => {
    const folder = folderWith(t, { 'a.test.yaml': paste(TESTS), 'tenants.yaml': paste(TENANTS) });
    const faults = [];
    readTestFile(join(folder, 'a.test.yaml'), (message, at) => faults.push(`${at}: ${message}`));
    t.match(faults.join('\n'), new RegExp(`^${line}: This line .*${what}.*$`));

    const tenantsFile = join(folder, 'tenants.yaml');
    const options = { queries: folderWith(t), tenantClaim: 'tid', tenantsFile };
    await t.rejects(createGateway({ database: 'sqlite::memory:', ...options }), {
      message: `TENANTS_FILE ${tenantsFile}:${faults[0]}`,
    });
  });
}

await t.test("a non-breaking space around a tenant's name or URL is not part of it", async (t) => {
  const folder = folderWith(t, { 'tenants.yaml': '\u00a0north\u00a0: sqlite:a.db\u00a0\n' });
  const tenants = await readTenants(join(folder, 'tenants.yaml'), await readTarget('sqlite:b.db'));
  t.equal(tenants.get('north').url, 'sqlite:a.db');
});

for (const url of ['sqlite::memory:', 'postgres://127.0.0.1:1/a', 'mssql://a:b@127.0.0.1:1/a']) {
  await t.test(`fenced SQL for ${url} gets a warning, unless the fence is text`, async (t) => {
    const { gateway } = await serve(t, url, {
      'a.sql': '```sql\nselect 1 as a\n```\n',
      'b.sql': "/*\n```\n*/\nselect '\n```\n' as a",
    });
    t.match(gateway.warnings.join('\n'), /^a.sql:1: This line is a Markdown fence.*$/);
  });
}
