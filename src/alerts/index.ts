export { dingtalk, feishu, slack, webhook, wecom } from './services.ts';

export type { Alert } from './channel.ts';
