import { useMutation } from '@tanstack/react-query';
import { isHTTPError } from 'ky';
import { useRef } from 'react';
import { api } from './api.ts';

export function usePlaceOrder() {
  const key = useRef(crypto.randomUUID());
  return useMutation({
    networkMode: 'always', // waitOnline does the waiting
    mutationFn: (order: object) =>
      api.post('orders', { json: order, headers: { 'idempotency-key': key.current } }).json(),
    onSettled(_, error) {
      const isAnswered = !error || (isHTTPError(error) && [400, 422].includes(error.response.status));
      if (isAnswered) key.current = crypto.randomUUID();
    },
  });
}
