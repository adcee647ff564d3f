/** Runs a plugin's own code, so that any failure names the plugin. */
export async function blaming<T>(id: string, phase: string, work: () => T): Promise<Awaited<T>> {
  try {
    return await work();
  } catch (cause) {
    const why = (cause as Partial<Error> | undefined)?.message ?? String(cause);
    throw new Error(`Plugin "${id}" failed in ${phase}: ${why}`, { cause });
  }
}
