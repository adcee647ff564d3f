import type { Refusal } from './http-response';

/** A failure inside a handler's own call, such as an upload that is too big, which already knows its answer. */
export class RefusalError extends Error {
  override readonly name = 'RefusalError';
  readonly statusCode: number;
  readonly #refusal: Refusal;

  constructor(refusal: Refusal, options?: ErrorOptions) {
    super(refusal.reason, options);
    this.statusCode = refusal.statusCode;
    this.#refusal = refusal;
  }

  get refusal(): Refusal {
    return this.#refusal;
  }
}
