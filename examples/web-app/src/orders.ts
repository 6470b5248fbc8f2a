import { HTTPError } from 'resilient-client';
import { api } from './api.ts';

export type Order = { item: string; quantity: number };
export type PlacedOrder = Order & { number: number };
type Unconfirmed = { order: Order; key: string };

/** The orders that were sent and got no clear answer, with their idempotency keys. They survive a reload. */
export const unconfirmedOf = (user: string): Unconfirmed[] =>
  JSON.parse(localStorage.getItem(`orders-${user}`) ?? '[]');

export const isRefusal = (error: unknown) => error instanceof HTTPError && [400, 422].includes(error.response.status);

/** An order keeps its key until the backend has placed or refused it. A different order gets a different key. */
export async function placeOrder(user: string, order: Order): Promise<PlacedOrder> {
  const isSame = (other: Unconfirmed) => JSON.stringify(other.order) === JSON.stringify(order);
  const others = () => unconfirmedOf(user).filter((other) => !isSame(other));
  const store = (orders: Unconfirmed[]) => localStorage.setItem(`orders-${user}`, JSON.stringify(orders));

  const key = unconfirmedOf(user).find(isSame)?.key ?? crypto.randomUUID();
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
