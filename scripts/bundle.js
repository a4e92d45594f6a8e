// The build's last step. Two modules use a little of packages that take 80 MB to install. This
// replaces their output with bundles, and lists the licences beside each.
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { build } from 'esbuild';

// Each module, and the imports that it shares with the rest of the program.
const BUNDLES = {
  'inspect/openapi/type-writer': [],
  'engine/tracing/sdk': ['@opentelemetry/api', '../../base/errors.js', './spans.js'],
};

// Some of the packages are CommonJS, and need `require`, `__filename` and `__dirname`.
const bannerOf = (name) => `// For the licences of what this holds, see ${name}.licenses.txt.
import { createRequire as requireFor } from 'node:module';
import { fileURLToPath as pathOfUrl } from 'node:url';
const require = requireFor(import.meta.url);
const __filename = pathOfUrl(import.meta.url);
const __dirname = pathOfUrl(new URL('.', import.meta.url));`;

function noticeOf(folder) {
  const { name, version, license } = JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8'));
  const texts = readdirSync(folder)
    .filter((file) => /^(licen[cs]e|notice|thirdpartynotice)/i.test(file))
    .map((file) => readFileSync(join(folder, file), 'utf8'));
  return [`${name} ${version}${license ? ` (${license})` : ''}`, ...texts].join('\n\n');
}

for (const [path, external] of Object.entries(BUNDLES)) {
  const { metafile } = await build({
    entryPoints: [`src/${path}.ts`],
    outfile: `dist/${path}.js`,
    bundle: true,
    external,
    minify: true,
    platform: 'node',
    format: 'esm',
    target: 'node20',
    banner: { js: bannerOf(basename(path)) },
    metafile: true,
  });
  const folders = Object.keys(metafile.inputs).flatMap(
    (input) => /^.*node_modules\/(@[^/]+\/)?[^/]+/.exec(input)?.[0] ?? [],
  );
  writeFileSync(
    `dist/${path}.licenses.txt`,
    [...new Set([...new Set(folders)].map(noticeOf))].sort().join('\n\n----\n\n'),
  );
}
