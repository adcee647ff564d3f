export { createApp } from './create-app';
export type { App, AppOptions } from './create-app';
export { definePlugin } from './define-plugin';
export type { Core, PluginDefinition, StartServices } from './define-plugin';
export type { OverallStatus, PluginStatus } from './status';
