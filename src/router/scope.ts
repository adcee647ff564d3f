import type { Guard } from '../lifecycle';

/** Who is registering: the application itself, or one of its plugins. */
export interface Scope {
  readonly id: string | undefined;
  /** The plugins whose context providers it may read. */
  readonly dependencies: readonly string[];
  /** Runs before the guards of each of its routes. */
  readonly guard?: Guard;
}
