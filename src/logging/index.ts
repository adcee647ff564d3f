export { consoleLogger, loggerRule, wrapLogger } from './logger';
export type { Logger } from './logger';
