import type { Exchange, RefusingStage } from '../request';
import { INTERNAL_ERROR, type HttpResponse, type Refusal } from '../response';

interface Author {
  readonly stage: RefusingStage;
  readonly name: string;
}

/** Records who turned the request away, for the log and the decision. */
export function refuse<T extends HttpResponse>(exchange: Exchange, { stage, name }: Author, refusal: T): T {
  const { statusCode, reason } = refusal;
  exchange.refusedBy = reason === undefined ? { stage, name } : { stage, name, reason };
  exchange.settings.logger.debug({ requestId: exchange.id, stage, name, statusCode, reason }, 'Request refused.');
  return refusal;
}

/** Logs a bug in someone's code, and gives the answer that hides it from the client. */
export function fail(exchange: Exchange, { stage, name }: Author, err: unknown, refusal = INTERNAL_ERROR): Refusal {
  // The error's own words stay out of the decision: nobody knows what they hold.
  exchange.refusedBy = { stage, name, reason: refusal.reason ?? 'it failed: see the error log' };
  exchange.settings.logger.error(
    { requestId: exchange.id, stage, name, err },
    `"${name}" failed in the ${stage} stage.`,
  );
  return refusal;
}
