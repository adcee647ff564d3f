import type { Logger } from '../logging';
import { checkArgument, checkOptions, is, isRecord, listOf } from '../options';
import { NOTHING } from '../request';
import { issuePath } from '../router';
import type { PluginDefinition } from './define-plugin';
import { deprecationFactory } from './deprecations';

/** Each plugin's slice, under its id. */
export type AppConfig = Readonly<Record<string, Readonly<Record<string, unknown>> | undefined>>;

/** A misspelt id would leave a plugin on its defaults, or switched on, without a word. */
export function checkConfigShape(config: AppConfig, plugins: readonly PluginDefinition[]): void {
  checkOptions(
    'createApp',
    { __proto__: null, ...config },
    Object.fromEntries(plugins.map(({ id }) => [id, is.object])),
    'config.',
  );
  for (const [id, slice] of Object.entries(config)) {
    if (slice?.enabled !== undefined)
      checkArgument('createApp', `option "config.${id}.enabled"`, slice.enabled, is.boolean);
  }
}

/** Migrates and validates one plugin's slice. */
export async function readConfig(
  { id, config: declared }: PluginDefinition,
  config: AppConfig,
  logger: Logger,
): Promise<unknown> {
  const { enabled, ...given } = (Object.hasOwn(config, id) && config[id]) || {};
  if (!declared) {
    checkOptions(`Plugin "${id}"`, given, { enabled: is.boolean }, `${id}.`);
    return NOTHING;
  }

  const report = { pluginId: id, warn: (message: string) => logger.warn({}, message) };
  const deprecations = declared.deprecations ? declared.deprecations(deprecationFactory) : [];
  checkArgument(`Plugin "${id}"`, 'the result of "deprecations"', deprecations, listOf(is.function));
  const slice = deprecations.reduce((migrated, deprecation) => deprecation(migrated, report), given);

  const result = await declared.schema['~standard'].validate(slice);
  if (result.issues) {
    const problems = Array.from(result.issues, (issue) => `[${[id, ...issuePath(issue)].join('.')}]: ${issue.message}`);
    throw new Error(`The config of plugin "${id}" is invalid. ${problems.join('; ')}`);
  }
  // Most schemas drop an unknown key in silence.
  const { value } = result;
  for (const key of Object.keys(slice)) {
    if (isRecord(value) && slice[key] !== undefined && !(key in value))
      report.warn(`The config key "${id}.${key}" is not in the schema's result. Is it misspelt?`);
  }
  return value;
}

export function exposedConfig(
  { config: declared }: PluginDefinition,
  config: unknown,
): Record<string, unknown> | undefined {
  if (!declared?.exposeToBrowser?.length || !isRecord(config)) return undefined;
  return Object.fromEntries(declared.exposeToBrowser.map((key) => [key, config[key]]));
}
