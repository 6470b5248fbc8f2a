export { dingtalk, feishu, slack, webhook, wecom } from './services.ts';

export type { Alert, AlertSender, ChannelOptions } from './channel.ts';
export type { SignedOptions, WebhookOptions } from './services.ts';
