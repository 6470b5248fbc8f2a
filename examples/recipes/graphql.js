import { getOperationAST, parse } from 'graphql';
import { GraphQLClient } from 'graphql-request';
import { createResilientFetch } from 'resilient-client';

const resilient = createResilientFetch();

function fetch(url, init) {
  const { query, operationName } = JSON.parse(init.body);
  const isRead = query && getOperationAST(parse(query), operationName)?.operation === 'query';
  return resilient(url, { ...init, policy: isRead ? { retryOn: { methods: ['POST'] } } : {} });
}

export const graphql = (url) => new GraphQLClient(url, { fetch });
