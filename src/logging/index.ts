export { consoleLogger, loggerRule, wrapLogger } from './logger';
export type { LogFields, Logger } from './logger';
