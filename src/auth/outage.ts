/** Keys or a store cannot be had just now, so nobody can tell whether a credential is good. */
export interface Outage {
  readonly reason: string;
  readonly retryAfterSeconds: number;
}
