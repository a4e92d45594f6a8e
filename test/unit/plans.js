import { checkSettings } from '../../dist/base/settings.js';
import { Gateway } from '../../dist/engine/gateway.js';
import { folderWith } from '../support/gateway.js';

/** Planning makes no connection, so nothing needs to listen at these. */
export const URLS = {
  postgres: 'postgres://user:unused@127.0.0.1:1/unused',
  mssql: 'mssql://user:unused@127.0.0.1:1/unused',
};

/** The plans of these files, by name. Throws a `LoadError` if a file is broken. */
export async function plansOf(t, files, settings = {}) {
  const queries = folderWith(t, files);
  const gateway = await Gateway.open(
    checkSettings({ database: URLS.postgres, queries, ...settings }),
  );
  t.teardown(() => gateway.close());
  gateway.load();
  return Object.fromEntries(gateway.api.plans);
}
