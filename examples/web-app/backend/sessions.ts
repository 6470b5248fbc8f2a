import { randomUUID } from 'node:crypto';
import type { Tokens } from '../src/session.ts';

const TOKEN_LIFETIME = 5 * 60_000;
/** A client whose answer was lost sends its refresh token again. For this long, it gets the same new tokens. */
const GRACE_PERIOD = 60_000;

export class Sessions {
  #tokens = new Map<string, { user: string; expiresAt: number }>();
  #refreshTokens = new Map<string, { user: string; used?: { at: number; answer: Tokens } }>();

  open(user: string): Tokens {
    const tokens = { token: randomUUID(), refreshToken: randomUUID() };
    this.#tokens.set(tokens.token, { user, expiresAt: Date.now() + TOKEN_LIFETIME });
    this.#refreshTokens.set(tokens.refreshToken, { user });
    return tokens;
  }

  refresh(refreshToken: string): Tokens | undefined {
    const known = this.#refreshTokens.get(refreshToken);
    if (!known) return undefined;
    known.used ??= { at: Date.now(), answer: this.open(known.user) };
    return Date.now() - known.used.at <= GRACE_PERIOD ? known.used.answer : undefined;
  }

  userOf(authorization = ''): string | undefined {
    const known = this.#tokens.get(authorization.replace('Bearer ', ''));
    return known && known.expiresAt > Date.now() ? known.user : undefined;
  }

  expireTokens() {
    this.#tokens.clear();
  }

  endAll() {
    this.#tokens.clear();
    this.#refreshTokens.clear();
  }
}
