import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { onDatabases } from '../support/databases.js';
import { folderWith, isProblem, serve } from '../support/gateway.js';
import { pgBouncerFor } from '../support/pgbouncer.js';
import { eventually } from '../support/ports.js';
import { noPostgres, startPostgres } from '../support/postgres-server.js';
import { missing } from '../support/programs.js';
import { createShop } from '../support/shop.js';

await t.test('a URL that would be misread is refused', async (t) => {
  for (const [rest, advice] of [
    ['?sslmode=required', /one of disable/],
    ['?sslmod=require', /Did you mean sslmode\?/],
    ['#x', /%23/],
    ['?sslmode=verify-ca', /sslrootcert/],
  ]) {
    await t.rejects(serve(t, `postgres://app:hunter2@127.0.0.1:1/db${rest}`, {}), {
      name: 'SettingsError',
      message: advice,
    });
  }
});

await t.test('[postgres] TLS', { skip: noPostgres || missing('openssl') }, async (t) => {
  const folder = folderWith(t);
  const [key, cert] = [join(folder, 'key.pem'), join(folder, 'cert.pem')];
  const subject = ['-subj', '/CN=test', '-addext', 'subjectAltName=IP:127.0.0.1'];
  execFileSync(
    'openssl',
    [
      'req',
      '-x509',
      '-newkey',
      'rsa:2048',
      '-nodes',
      '-days',
      '2',
      '-keyout',
      key,
      '-out',
      cert,
      ...subject,
    ],
    { stdio: 'ignore' },
  );
  const server = await startPostgres({ tls: { key: readFileSync(key), cert: readFileSync(cert) } });
  t.teardown(() => server.stop());
  for (const [options, expected] of [
    ['sslmode=disable', false],
    ['sslmode=prefer', true],
    ['sslmode=require', true],
    [`sslmode=verify-full&sslrootcert=${cert}`, true],
    ['sslmode=verify-full', 503],
  ]) {
    const { get } = await serve(t, `${server.url}?${options}`, {
      'ssl.sql': '-- @returns value\nselect ssl from pg_stat_ssl where pid = pg_backend_pid()',
    });
    const { status, body } = await get('ssl');
    t.equal(status === 200 ? body : status, expected, options);
  }
});

await onDatabases(t, ['postgres'], async (t, database) => {
  await t.test('PgBouncer in transaction mode', { skip: missing('pgbouncer') }, async (t) => {
    await createShop(database);
    const { get, read, call } = await serve(t, await pgBouncerFor(t, database.url), {
      'name.sql': '-- @returns value\nselect name from people where id = @id',
      'pay.sql':
        '-- @returns single\nupdate people set credit = credit + 1 where id = 1 returning id',
      'prepared.sql': '-- @returns value\nselect count(*) from pg_prepared_statements',
      'sleep.sql': '-- @timeout 200ms\nselect pg_sleep(60)',
    });
    await eventually(() => read('/health'));
    const replies = await Promise.all(
      Array.from({ length: 60 }, (_, at) => (at % 2 ? read('name?id=2') : call('pay'))),
    );
    t.strictSame(
      replies,
      replies.map((_, at) => (at % 2 ? 'Zoë' : { id: 1 })),
    );
    t.equal(await database.value('select credit from people where id = 1'), 40);
    t.equal(await read('prepared'), 0);
    isProblem(t, await get('sleep'), 504, 'timeout');
    t.equal(await read('name?id=1'), 'Ada');
  });
});
