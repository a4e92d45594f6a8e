// The query files of commit aadcb0e, with the replies that its code gave.
import t from 'tap';
import { onEveryDatabase } from '../support/databases.js';
import { serve } from '../support/gateway.js';
import { frozenJson, frozenPath, replay, seed } from './frozen.js';

await onEveryDatabase(t, async (t, database) => {
  await seed(database, 'version-1/setup');
  const server = await serve(t, database, frozenPath('version-1/queries'));
  t.strictSame(server.gateway.warnings, []);
  await replay(t, server, database, frozenJson('version-1/replies.json'));
});
