// Test files and tenants files that were copied from a web page get the messages that compositions get.
import { join } from 'node:path';
import t from 'tap';
import { readTestFile } from '../../dist/commands/query-tests/test-file.js';
import { createGateway } from '../../dist/index.js';
import { folderWith } from '../support/gateway.js';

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
