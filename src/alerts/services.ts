import { shape } from '../config/readers.ts';
import { describeCause } from '../engine/observers/failure-log.ts';
import { readHeaders } from '../http/request/default-headers.ts';
import {
  CHANNEL_FIELDS,
  createChannel,
  secret,
  type AlertSender,
  type ChannelOptions,
  type Service,
} from './channel.ts';
import { inert, withMentions } from './chat-text.ts';
import { cutToBytes, type AnyFailure } from './digest.ts';
import { base64, hex, hmacSha256 } from '../reporter/support/hmac.ts';

/** The options of `dingtalk` and `feishu`. */
export interface SignedOptions extends ChannelOptions {
  /** The signing secret, if the receiver checks one. */
  secret?: string;
}

/** The options of `webhook`. */
export interface WebhookOptions extends SignedOptions {
  /** Sent with each alert. */
  headers?: RequestInit['headers'];
}

const SIGNED_FIELDS = { ...CHANNEL_FIELDS, secret: secret(/^\S+$/, 'text without white space') };

/** The gap in milliseconds for 20 messages a minute, with a margin. */
const TWENTY_A_MINUTE = 3100;
/** A byte limit for message text. JSON escaping can double it, and the services' 20 kB may count the whole body. */
const HALF_OF_20_KB = 9000;

const json = (body: unknown): { body: string } => ({ body: JSON.stringify(body) });

/** A failure as JSON of bounded size. */
function plain(failure: AnyFailure): object {
  const fields = Object.entries({
    ...failure,
    error: failure.error === undefined ? undefined : describeCause(failure),
  });
  return Object.fromEntries(
    fields.map(([name, value]) => [name, typeof value === 'string' ? cutToBytes(value, 1000) : value]),
  );
}

/**
 * POSTs `{ text, count, owners, mentions, failures }` to a receiver of your own.
 *
 * @example
 * const alert = webhook({ url, secret });
 */
export function webhook(options: WebhookOptions): AlertSender {
  const given = shape({ ...SIGNED_FIELDS, headers: readHeaders })(options, 'webhook');
  const request: Service['request'] = async ({ digest, users, now }) => {
    const { count, owners, samples } = digest;
    const { body } = json({
      text: digest.text(),
      count,
      owners: Object.fromEntries(owners),
      mentions: users,
      failures: samples.map(plain),
      ...(digest.notices.size && { notices: [...digest.notices.values()] }),
    });
    const headers: Record<string, string> = {};
    given.headers?.forEach((value, name) => (headers[name] = value));
    if (given.secret) {
      const timestamp = (headers['x-timestamp'] = String(Math.floor(now / 1000)));
      headers['x-signature'] = `sha256=${hex(await hmacSha256(given.secret, `${timestamp}.${body}`))}`;
    }
    return { body, headers };
  };
  return createChannel({ name: 'The webhook', spacing: 1000, request }, given);
}

/**
 * Posts to a Slack incoming webhook. An id that begins with `S` mentions a user group.
 *
 * @example
 * const alert = slack({ url, mentions: { payments: ['U012AB3CD'] } });
 */
export function slack(options: ChannelOptions): AlertSender {
  const request: Service['request'] = async ({ digest, users }) => {
    // Slack has no escape for *, _ and ~, but leaves them alone in a code block. It splits a text of 4,000 characters.
    const text = cutToBytes(digest.text().replaceAll('`', 'ˋ').replaceAll('@', '＠'), 3000);
    const escaped = text.replaceAll('&', '&amp;').replaceAll('<', '&lt;').replaceAll('>', '&gt;');
    return json({
      text: withMentions(
        `\`\`\`${escaped}\`\`\``,
        users.map((id) => (id.startsWith('S') ? `<!subteam^${id}>` : `<@${id}>`)),
        39_000,
      ),
    });
  };
  return createChannel({ name: 'Slack', spacing: 1100, request }, shape(CHANNEL_FIELDS)(options, 'slack'));
}

/**
 * Posts to a DingTalk group robot. A mention written as a phone number goes to `atMobiles`.
 *
 * @example
 * const alert = dingtalk({ url, secret, mentions: { payments: ['user7'] } });
 */
export function dingtalk(options: SignedOptions): AlertSender {
  const given = shape(SIGNED_FIELDS)(options, 'dingtalk');
  const isMobile = (id: string): boolean => /^(1[3-9]\d{9}|\+[\d-]+)$/.test(id);
  const request: Service['request'] = async ({ digest, users, url, now }) => {
    if (given.secret) {
      const timestamp = String(Math.floor(now));
      url.searchParams.set('timestamp', timestamp);
      url.searchParams.set('sign', base64(await hmacSha256(given.secret, `${timestamp}\n${given.secret}`)));
    }
    return json({
      msgtype: 'text',
      text: {
        content: withMentions(
          inert(digest.text()),
          users.map((id) => `@${id}`),
          HALF_OF_20_KB,
        ),
      },
      at: { atUserIds: users.filter((id) => !isMobile(id)), atMobiles: users.filter(isMobile) },
    });
  };
  const refusal = { field: 'errcode', isTransient: (code: number) => [-1, 130_101, 410_100, 660_026].includes(code) };
  return createChannel({ name: 'DingTalk', spacing: TWENTY_A_MINUTE, request, refusal }, given);
}

/**
 * Posts to a Feishu or Lark custom bot.
 *
 * @example
 * const alert = feishu({ url, secret, mentions: { payments: ['ou_1234'] } });
 */
export function feishu(options: SignedOptions): AlertSender {
  const given = shape(SIGNED_FIELDS)(options, 'feishu');
  const request: Service['request'] = async ({ digest, users, now }) => {
    const timestamp = String(Math.floor(now / 1000));
    const text = withMentions(
      inert(digest.text()),
      users.map((id) => `<at user_id="${id}"></at>`),
      HALF_OF_20_KB,
    );
    const signed = given.secret && { timestamp, sign: base64(await hmacSha256(`${timestamp}\n${given.secret}`, '')) };
    return json({ msg_type: 'text', content: { text }, ...signed });
  };
  // Feishu uses code 9499 for any bad request, so only `msg` shows whether it is a rate limit.
  const isTransient = (code: number, { msg }: Record<string, unknown>): boolean =>
    code === 11_232 || (code === 9499 && /too many request/i.test(String(msg)));
  return createChannel(
    { name: 'Feishu', spacing: 1000, request, refusal: { field: 'code', olderField: 'StatusCode', isTransient } },
    given,
  );
}

/**
 * Posts to a WeCom group robot.
 *
 * @example
 * const alert = wecom({ url, mentions: { payments: ['user7'] } });
 */
export function wecom(options: ChannelOptions): AlertSender {
  const request: Service['request'] = async ({ digest, users }) =>
    json({ msgtype: 'text', text: { content: cutToBytes(inert(digest.text()), 2048), mentioned_list: users } });
  const refusal = { field: 'errcode', isTransient: (code: number) => [-1, 45_009].includes(code) };
  return createChannel(
    { name: 'WeCom', spacing: TWENTY_A_MINUTE, request, refusal },
    shape(CHANNEL_FIELDS)(options, 'wecom'),
  );
}
