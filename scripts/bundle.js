// The build's last step: replaces the output of src/openapi/type-writer.ts with a bundle, and lists its licences beside it.
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { build } from 'esbuild';

const OUT = 'dist/openapi/type-writer';

// The packages are CommonJS in part.
const BANNER = `// For the licences of what this holds, see type-writer.licenses.txt.
import { createRequire as requireFor } from 'node:module';
import { fileURLToPath as pathOfUrl } from 'node:url';
const require = requireFor(import.meta.url);
const __filename = pathOfUrl(import.meta.url);
const __dirname = pathOfUrl(new URL('.', import.meta.url));`;

const { metafile } = await build({
  entryPoints: ['src/openapi/type-writer.ts'],
  outfile: `${OUT}.js`,
  bundle: true,
  minify: true,
  platform: 'node',
  format: 'esm',
  target: 'node20',
  banner: { js: BANNER },
  metafile: true,
});

function noticeOf(folder) {
  const { name, version, license } = JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8'));
  const texts = readdirSync(folder)
    .filter((file) => /^(licen[cs]e|notice|thirdpartynotice)/i.test(file))
    .map((file) => readFileSync(join(folder, file), 'utf8'));
  return [`${name} ${version}${license ? ` (${license})` : ''}`, ...texts].join('\n\n');
}

const folders = Object.keys(metafile.inputs).flatMap(
  (path) => /^.*node_modules\/(@[^/]+\/)?[^/]+/.exec(path)?.[0] ?? [],
);
writeFileSync(
  `${OUT}.licenses.txt`,
  [...new Set(folders)].sort().map(noticeOf).join('\n\n----\n\n'),
);
