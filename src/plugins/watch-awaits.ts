/**
 * A promise that reports when it, or one derived from it, is awaited. `await` subscribes to a subclass
 * through `then`, with the engine's own functions, which is how it is told from a callback that blocks nobody.
 */
export function watchAwaits<T>(source: Promise<T>, onAwait: () => void): Promise<T> {
  class Watched<Value> extends Promise<Value> {
    override then<A = Value, B = never>(
      onFulfilled?: ((value: Value) => A | PromiseLike<A>) | null,
      onRejected?: ((reason: unknown) => B | PromiseLike<B>) | null,
    ): Promise<A | B> {
      if (onFulfilled?.name === '' && String(onFulfilled).includes('[native code]')) onAwait();
      const derived = super.then(onFulfilled, onRejected);
      // A failed start is reported by `start()`, and must not also crash the process from here.
      void Promise.prototype.then.call(derived, undefined, () => {});
      return derived;
    }
  }
  const watched = new Watched<T>((resolve, reject) => void source.then(resolve, reject));
  void watched.then();
  return watched;
}
