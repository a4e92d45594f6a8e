// Follows docs/tutorial.md: writes its files, runs its commands, and compares what they print.
import { execFileSync } from 'node:child_process';
import { mkdirSync, readFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { cli, cliServer, ROOT } from '../support/cli.js';
import { folderWith, writeFiles } from '../support/gateway.js';
import { eventually } from '../support/ports.js';

const ADDRESS = 'http://127.0.0.1:3000';
const BLOCK = /(?:^`(\S+)`:\n\n)?^```(\w+)\n([^]*?)^```$/gm;

const node = (...args) => execFileSync(process.execPath, args, { cwd, encoding: 'utf8' });
let cwd, server;

/** Links the packages from this checkout, since npm install would need a registry. */
function install(names) {
  mkdirSync(join(cwd, 'node_modules'));
  for (const name of names) {
    const [from, as] = name.endsWith('.tgz')
      ? [ROOT, 'query-gateway']
      : [`${ROOT}node_modules/${name}`, name];
    symlinkSync(from, join(cwd, 'node_modules', as), 'junction');
  }
}

async function curl(t, [url, , body], printed) {
  const path = url.slice(ADDRESS.length);
  const name = path.replace(/^\/queries\/|\?.*/g, '');
  const isLoaded = async () => (await server.read('/queries')).some((each) => each.name === name);
  await eventually(isLoaded, `${name} is served`);
  const reply = await (body ? server.post(path, body) : server.get(path));
  t.strictSame(reply.body, JSON.parse(printed), url);
}

async function run(t, command, printed) {
  const [program, ...args] = command.match(/'[^']*'|\S+/g).map((word) => word.replaceAll("'", ''));
  const [tool, ...rest] = args;
  if (program === 'npm' && tool === 'install') install(rest);
  else if (program === 'npm') execFileSync(program, args, { cwd });
  else if (program === 'mkdir') mkdirSync(join(cwd, tool));
  else if (program === 'curl') await curl(t, args, printed);
  else if (program === 'node') t.equal(node(...args), printed, command);
  else if (tool === 'tsc') t.equal(node('node_modules/typescript/bin/tsc', ...rest), '', command);
  else if (tool !== 'query-gateway') t.fail(`This test does not know the command ${command}`);
  else if (rest[0] === 'serve') server = await cliServer(t, rest, { cwd });
  else t.match(await cli(rest, { cwd }), { status: 0, stdout: /^(?![^]*warning)/i }, command);
}

await t.test('the tutorial works as it is written', async (t) => {
  cwd = folderWith(t);
  for (const [, name, language, text] of readFileSync(`${ROOT}docs/tutorial.md`, 'utf8').matchAll(
    BLOCK,
  )) {
    if (name) writeFiles(cwd, { [name]: text.replace(ADDRESS, server?.url) });
    else {
      for (const step of language === 'sh'
        ? text.trim().split('\n')
        : text.split(/^\$ /m).slice(1)) {
        const [command, ...printed] = step.split('\n');
        await run(t, command, printed.join('\n'));
      }
    }
  }
  t.match(await server.read('orders/get?orderId=13'), { CustomerID: 2 }, 'it reached the end');
});
