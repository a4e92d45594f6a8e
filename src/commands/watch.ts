import { once } from 'node:events';
import { resolve, sep } from 'node:path';
import { watch } from 'chokidar';
import type { Logger } from 'pino';
import { messageOf } from '../base/errors.js';
import type { Gateway } from '../engine/gateway.js';

/** Editors save in several steps, and a checkout changes many files. Chokidar merges events within 50 ms. */
const SETTLE_MS = 80;

/** Projections, and what they import, may stand outside the queries folder. */
function modulesElsewhere({ modules, settings }: Gateway): string[] {
  return [...modules].filter((file) => !file.startsWith(resolve(settings.queries) + sep));
}

/** Reloads the queries when a file changes. Resolves to the function that stops it. */
export async function watchQueries(gateway: Gateway, log: Logger): Promise<() => Promise<void>> {
  let timer: NodeJS.Timeout | undefined;
  const reload = (): void => {
    try {
      gateway.load();
      for (const warning of gateway.warnings) log.warn(warning);
      log.info(`Reloaded ${gateway.api.endpoints.length} queries.`);
    } catch (error) {
      for (const line of messageOf(error).split('\n')) log.error(line);
      log.warn('The queries that last loaded are still being served.');
    }
    const added = modulesElsewhere(gateway).filter((file) => !watched.has(file));
    for (const file of added) watched.add(file);
    if (added.length > 0) watcher.add(added);
  };
  const watched = new Set(modulesElsewhere(gateway));
  const watcher = watch([gateway.settings.queries, ...watched], { ignoreInitial: true });
  watcher.on('error', (error) => log.error(`Cannot watch the queries: ${messageOf(error)}`));
  watcher.on('all', () => {
    clearTimeout(timer);
    timer = setTimeout(reload, SETTLE_MS);
  });
  await once(watcher, 'ready');
  return () => {
    clearTimeout(timer);
    return watcher.close();
  };
}
