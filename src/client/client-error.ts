/** The server answered with something other than a success. */
export class ClientError extends Error {
  override readonly name = 'ClientError';

  constructor(
    readonly statusCode: number,
    message: string,
    /** The details that the server sent, such as `issues` after a failed validation. */
    readonly attributes: Readonly<Record<string, unknown>> | undefined,
    readonly headers: Headers,
  ) {
    super(message);
  }
}

/** A proxy's error page is not in our format, and still has to give a useful error. */
export async function toClientError(response: Response): Promise<ClientError> {
  const body = (await response.json().catch(() => undefined)) as
    { message?: unknown; attributes?: Record<string, unknown> } | undefined;
  const message = typeof body?.message === 'string' ? body.message : response.statusText || `Status ${response.status}`;
  return new ClientError(response.status, message, body?.attributes, response.headers);
}
