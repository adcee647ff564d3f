import { setTimeout as sleep } from 'node:timers/promises';

const CHECK_EVERY_MS = 25;

/** Runs a step of the start-up in a frame that `StartBarrier` can recognise. */
export async function awaitStartupStep<T>(step: () => T): Promise<Awaited<T>> {
  return await step();
}

/** Lets callers wait until every plugin has started, and fails a caller that the start-up is itself waiting for. */
export class StartBarrier {
  #state: 'starting' | 'started' | 'failed' = 'starting';

  settle(state: 'started' | 'failed'): void {
    this.#state = state;
  }

  async wait(): Promise<void> {
    while (this.#state === 'starting') {
      await sleep(CHECK_EVERY_MS);
      if (this.#state === 'starting' && isAwaitedByStartup()) {
        throw new Error('it awaits getStartServices(), which resolves only after every plugin has started');
      }
    }
    // `start()` reports the failure. A rejection here would reach background work with no handler, and end the process.
    if (this.#state === 'failed') await new Promise(() => {});
  }
}

/** V8's async stack trace lists whoever awaits the running function, which tells a deadlock from background work. */
function isAwaitedByStartup(): boolean {
  const { stackTraceLimit } = Error;
  Reflect.set(Error, 'stackTraceLimit', 100);
  const { stack = '' } = new Error();
  Reflect.set(Error, 'stackTraceLimit', stackTraceLimit);
  return stack.includes(awaitStartupStep.name);
}
