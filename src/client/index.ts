export { ClientError } from './client-error';
export { createClient } from './create-client';
export type { Client, ClientOptions } from './create-client';
