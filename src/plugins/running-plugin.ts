import { requireAvailable } from '../guards';
import { describeInterceptor, withDeadline } from '../lifecycle';
import type { Logger } from '../logging';
import { checkArgument, is } from '../options';
import type { HttpSetup, Scope } from '../server';
import type { Core, PluginDefinition } from './define-plugin';
import { dependencyIds } from './order';
import type { PluginStatus } from './status';
import { watchAwaits } from './watch-awaits';

/** What the app gives a plugin to run with. */
interface Surroundings {
  readonly setupFor: (scope: Scope) => HttpSetup;
  readonly logger: Logger;
  readonly config: unknown;
  readonly status: PluginStatus;
  readonly timeoutMs: number;
  readonly find: (id: string) => RunningPlugin | undefined;
  /** Settles when every plugin has started, or one has failed to. */
  readonly allStarted: Promise<void>;
}

type Phase = 'setup' | 'beforeStart' | 'start' | 'stop';

/** How long a phase may go on while something in its plugin awaits `getStartServices()`. */
const DEADLOCK_MS = 1000;

/** One plugin in one app. A definition holds no state, so several apps can share it. */
export class RunningPlugin {
  readonly #definition: PluginDefinition;
  readonly #around: Surroundings;
  readonly #core: Core;
  readonly #tasks: (() => unknown)[] = [];
  readonly #contracts: { setup?: unknown; start?: unknown } = {};
  #phase: Phase | undefined;
  #onAwaitedTooEarly: (() => void) | undefined;
  #needsStop = false;

  constructor(definition: PluginDefinition, around: Surroundings) {
    const { id } = definition;
    const { logger, config, status } = around;
    this.#definition = definition;
    this.#around = around;

    const assertOpen = (what: string): void => {
      if (this.#phase !== 'setup') throw new Error(`Plugin "${id}": ${what} is possible only during its setup.`);
    };
    const guard = describeInterceptor(`status(${id})`, requireAvailable(status.get));
    this.#core = Object.freeze<Core>({
      http: around.setupFor({ id, dependencies: dependencyIds(definition), guard, assertOpen }) as Core['http'],
      logger,
      config,
      status,
      beforeStart: (task) => {
        assertOpen('beforeStart');
        checkArgument('beforeStart', 'the task', task, is.function);
        this.#tasks.push(task);
      },
      getStartServices: () => {
        const services = around.allStarted.then(() => ({ deps: this.#deps('start') }));
        return this.#phase ? watchAwaits(services, () => this.#onAwaitedTooEarly?.()) : services;
      },
    });
  }

  async setup(): Promise<void> {
    const definition = this.#definition;
    await this.#run('setup', async () => {
      this.#contracts.setup = await definition.setup(this.#core as never, this.#deps('setup') as never);
    });
    this.#needsStop = !definition.start;
  }

  async runTasks(): Promise<void> {
    for (const task of this.#tasks) await this.#run('beforeStart', task);
  }

  async start(): Promise<void> {
    await this.#run('start', async () => {
      this.#contracts.start = await this.#definition.start?.(this.#core as never, this.#deps('start') as never);
    });
    this.#needsStop = true;
  }

  /** A failure is logged, so that the plugins before this one still stop. */
  async stop(): Promise<void> {
    if (!this.#needsStop) return;
    this.#needsStop = false;
    await this.#run('stop', () => this.#definition.stop?.()).catch((err: Error) =>
      this.#around.logger.error({ err }, err.message),
    );
  }

  #deps(phase: 'setup' | 'start'): Readonly<Record<string, unknown>> {
    const present = dependencyIds(this.#definition).flatMap((id) => {
      const dependency = this.#around.find(id);
      return dependency ? [[id, dependency.#contracts[phase]] as const] : [];
    });
    return Object.freeze(Object.fromEntries(present));
  }

  async #run(phase: Phase, work: () => unknown): Promise<void> {
    const { timeoutMs } = this.#around;
    let deadlockTimer: NodeJS.Timeout | undefined;
    this.#phase = phase;
    try {
      const done = new Promise((resolve, reject) => {
        const deadlock = (): void =>
          reject(new Error('it awaits getStartServices(), which resolves only after every plugin has started'));
        if (phase !== 'stop')
          this.#onAwaitedTooEarly = () => void (deadlockTimer ??= setTimeout(deadlock, DEADLOCK_MS));
        Promise.resolve(work()).then(resolve, reject);
      });
      const late = (): never => {
        throw new Error(`it timed out after ${timeoutMs} ms (the option "lifecycleTimeoutMs")`);
      };
      await (phase === 'beforeStart' ? done : withDeadline(done, timeoutMs, late));
    } catch (cause) {
      const why = (cause as Partial<Error> | undefined)?.message ?? String(cause);
      throw new Error(`Plugin "${this.#definition.id}" failed in ${phase}: ${why}`, { cause });
    } finally {
      clearTimeout(deadlockTimer);
      this.#phase = this.#onAwaitedTooEarly = undefined;
    }
  }
}
