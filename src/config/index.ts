/** Gives a configuration file its types. */
export function defineConfig<T extends object>(config: T): T {
  return config;
}
