import type { Eventually } from '../lifecycle';
import { checkArgument, is, rule } from '../options';
import type { Exchange, RoutedRequest } from '../request';

/**
 * A handler's first argument. Augment it with a promise for each provider, and both sides are checked against it.
 * @example declare module 'hapi-gatehouse' { interface RouteHandlerContext { db: Promise<Database> } }
 */
export interface RouteHandlerContext {}

/** Makes one value of the context. It runs when the value is first read, and at most once a request. */
export type ContextProvider<Value = unknown, AuthState = unknown> = (
  context: RouteHandlerContext,
  request: RoutedRequest<AuthState>,
) => Eventually<Value>;

/** Registers a provider under the name by which handlers read it. */
export type RegisterRouteHandlerContext<AuthState = unknown> = <Name extends string>(
  name: Name,
  provider: ContextProvider<
    Name extends keyof RouteHandlerContext ? Awaited<RouteHandlerContext[Name]> : unknown,
    AuthState
  >,
) => void;

/** Who registers a provider or a route, and whose providers they may read. */
interface Scope {
  readonly id: string | undefined;
  readonly dependencies: readonly string[];
}

interface Provider {
  readonly scope: Scope;
  readonly provide: ContextProvider;
}

type Values = Map<string, Promise<unknown>>;

const NO_CONTEXT = Object.freeze({});

// A context with a `then` would be taken for a promise.
const NAME = rule('a non-empty string other than "then"', (value) => is.text.test(value) && value !== 'then');

export class ContextRegistry {
  readonly #providers = new Map<string, Provider>();
  readonly #visible = new Map<Scope, [string, Provider][]>();

  register(scope: Scope, name: string, provide: ContextProvider): void {
    checkArgument('registerRouteHandlerContext', 'the name', name, NAME);
    checkArgument('registerRouteHandlerContext', 'the provider', provide, is.function);
    const taken = this.#providers.get(name);
    if (taken) {
      const by = taken.scope.id === undefined ? '' : ` by plugin "${taken.scope.id}"`;
      throw new Error(`The handler context "${name}" is already registered${by}. Choose another name.`);
    }
    this.#providers.set(name, { scope, provide });
  }

  createFor(scope: Scope, exchange: Exchange): RouteHandlerContext {
    return this.#providers.size === 0 ? NO_CONTEXT : this.#create(scope, exchange, new Map(), []);
  }

  /** `readers` are the providers that wait for whatever is read from this context. */
  #create(scope: Scope, exchange: Exchange, values: Values, readers: readonly string[]): RouteHandlerContext {
    const context = {};
    for (const [name, { scope: ownScope, provide }] of this.#visibleTo(scope)) {
      const get = (): Promise<unknown> => {
        if (readers.includes(name))
          throw new Error(`Context providers read each other: ${[...readers, name].join(' → ')}.`);
        let value = values.get(name);
        if (!value) {
          const inner = this.#create(ownScope, exchange, values, [...readers, name]);
          value = new Promise((resolve) => resolve(provide(inner, exchange.request as RoutedRequest)));
          // A value that is read but never awaited must not crash the process.
          value.catch(() => {});
          values.set(name, value);
        }
        return value;
      };
      Object.defineProperty(context, name, { get });
    }
    return Object.freeze(context);
  }

  #visibleTo(scope: Scope): [string, Provider][] {
    let visible = this.#visible.get(scope);
    if (!visible) {
      const sees = (id: string | undefined): boolean =>
        id === undefined || id === scope.id || scope.dependencies.includes(id);
      visible = [...this.#providers].filter(([, provider]) => sees(provider.scope.id));
      this.#visible.set(scope, visible);
    }
    return visible;
  }
}
