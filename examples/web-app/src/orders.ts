import { HTTPError } from 'resilient-client';
import { api } from './api.ts';

export type Order = { item: string; quantity: number };
export type PlacedOrder = Order & { number: number };
/** An order that was sent and got no clear answer, with its idempotency key. */
export type Unconfirmed = { order: Order; key: string };

/** Unconfirmed orders are in localStorage, so that their keys survive a reload or a closed tab. */
export const unconfirmedOf = (user: string): Unconfirmed[] =>
  JSON.parse(localStorage.getItem(`orders-${user}`) ?? '[]');

/** An order that equals an unconfirmed one is a repeat, and gets its key. Any other order gets a new key. */
export const withKey = (order: Order, unconfirmed: Unconfirmed[]): Unconfirmed =>
  unconfirmed.find((one) => JSON.stringify(one.order) === JSON.stringify(order)) ?? { order, key: crypto.randomUUID() };

export const isRefusal = (error: unknown) => error instanceof HTTPError && [400, 422].includes(error.response.status);

/** Sends an order, and keeps its key until the backend has placed or refused it. */
export async function placeOrder(user: string, { order, key }: Unconfirmed): Promise<PlacedOrder> {
  const others = () => unconfirmedOf(user).filter((other) => other.key !== key);
  const store = (orders: Unconfirmed[]) => localStorage.setItem(`orders-${user}`, JSON.stringify(orders));

  store([...others(), { order, key }]);
  try {
    const placed = await api.post('orders', { json: order, headers: { 'idempotency-key': key } }).json<PlacedOrder>();
    store(others());
    return placed;
  } catch (error) {
    if (isRefusal(error)) store(others());
    throw error;
  }
}
