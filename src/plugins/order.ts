import type { PluginDefinition } from './define-plugin';

/** The enabled plugins, each after those it depends on, and otherwise in the order given. */
export function orderPlugins(
  plugins: readonly PluginDefinition[],
  isEnabled: (id: string) => boolean,
): PluginDefinition[] {
  const byId = new Map<string, PluginDefinition>();
  for (const plugin of plugins) {
    if (byId.has(plugin.id)) {
      throw new Error(`Duplicate plugin id "${plugin.id}": list each plugin once, under an id of its own.`);
    }
    byId.set(plugin.id, plugin);
  }

  const ordered = new Set<PluginDefinition>();
  function visit(plugin: PluginDefinition, dependents: readonly string[]): void {
    if (ordered.has(plugin)) return;
    const path = [...dependents, plugin.id];
    if (dependents.includes(plugin.id)) {
      throw new Error(`Plugins depend on each other in a cycle: ${path.slice(path.indexOf(plugin.id)).join(' → ')}.`);
    }
    for (const { id } of plugin.requires ?? []) {
      if (!byId.has(id)) {
        throw new Error(`Plugin "${plugin.id}" requires "${id}", which is missing. Add it to "plugins".`);
      }
      if (!isEnabled(id)) {
        throw new Error(`Plugin "${plugin.id}" requires "${id}", which is disabled. Enable it, or disable both.`);
      }
    }
    for (const id of dependencyIds(plugin)) {
      const dependency = byId.get(id);
      if (dependency && isEnabled(id)) visit(dependency, path);
    }
    ordered.add(plugin);
  }

  for (const plugin of plugins) if (isEnabled(plugin.id)) visit(plugin, []);
  return [...ordered];
}

export function dependencyIds({ requires = [], optional = [] }: PluginDefinition): string[] {
  return [...requires, ...optional].map(({ id }) => id);
}
