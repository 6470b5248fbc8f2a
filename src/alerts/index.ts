export { dingtalk, feishu, slack, webhook, wecom } from './services.ts';

export type { Alert, AlertSender } from './channel.ts';
