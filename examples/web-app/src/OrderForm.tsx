import { useMutation, useQuery, useQueryClient } from '@tanstack/react-query';
import { useState } from 'react';
import { api } from './api.ts';
import {
  isRefusal,
  placeOrder,
  unconfirmedOf,
  withKey,
  type Order,
  type PlacedOrder,
  type Unconfirmed,
} from './orders.ts';

const ITEMS = ['Coffee', 'Tea', 'Cocoa'];
const EMPTY: Order = { item: '', quantity: 1 };
const queryKey = ['orders'];

const describe = ({ item, quantity }: Order) => `${quantity} × ${item}`;

export function OrderForm({ user }: { user: string }) {
  const queryClient = useQueryClient();
  const orders = useQuery({ queryKey, queryFn: ({ signal }) => api.get('orders', { signal }).json<PlacedOrder[]>() });
  // This tab keeps a key until it gets an answer itself, even if another tab has had one and cleared localStorage.
  const [unconfirmed, setUnconfirmed] = useState(() => unconfirmedOf(user));
  const [order, setOrder] = useState(unconfirmed.at(-1)?.order ?? EMPTY);
  const placing = useMutation({
    mutationFn: (sent: Unconfirmed) => placeOrder(user, sent),
    // An empty form cannot be submitted, so the second click of a double click orders nothing.
    onSuccess: () => setOrder(EMPTY),
    onSettled(_, error, sent) {
      const others = unconfirmed.filter(({ key }) => key !== sent.key);
      setUnconfirmed(error && !isRefusal(error) ? [...others, sent] : others);
      void queryClient.invalidateQueries({ queryKey });
    },
  });

  return (
    <section aria-labelledby="order">
      <h2 id="order">Order</h2>
      <form
        onSubmit={(event) => {
          event.preventDefault();
          placing.mutate(withKey(order, [...unconfirmed, ...unconfirmedOf(user)]));
        }}
      >
        <fieldset disabled={placing.isPending} className="row">
          <div className="field">
            <label htmlFor="item">Item</label>
            <select
              id="item"
              required
              value={order.item}
              onChange={({ target }) => setOrder({ ...order, item: target.value })}
            >
              <option value="">Choose…</option>
              {ITEMS.map((item) => (
                <option key={item}>{item}</option>
              ))}
            </select>
          </div>
          <div className="field">
            <label htmlFor="quantity">Quantity</label>
            <select
              id="quantity"
              value={order.quantity}
              onChange={({ target }) => setOrder({ ...order, quantity: Number(target.value) })}
            >
              {[1, 2, 3, 4, 5].map((quantity) => (
                <option key={quantity}>{quantity}</option>
              ))}
            </select>
          </div>
          <button className="primary">{placing.isPending ? 'Placing…' : 'Place order'}</button>
        </fieldset>
      </form>
      {placing.isSuccess && <p className="confirmation">Order {placing.data.number} is placed.</p>}
      {isRefusal(placing.error) && (
        <p role="alert" className="problem">
          The shop refused this order.
        </p>
      )}
      {!placing.isPending &&
        unconfirmed.map((sent) => (
          <p key={sent.key} role="alert" className="problem">
            <span>
              No answer came for the order of {describe(sent.order)}, so it may or may not be placed. Sending it again
              cannot place it twice.
            </span>
            <button onClick={() => placing.mutate(sent)}>Send again</button>
          </p>
        ))}
      {orders.isError && <p className="hint">Your orders could not be loaded.</p>}
      <ul aria-label="Your orders">
        {orders.data?.map((placed) => (
          <li key={placed.number}>
            Order {placed.number}: {describe(placed)}
          </li>
        ))}
      </ul>
    </section>
  );
}
