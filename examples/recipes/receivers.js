import express from 'express';
import { readReports } from 'resilient-client/receiver';

// Both frameworks refuse large bodies by default, which would make dead letters.
const limit = 2 * 2 ** 20;

export const expressRoute = (secret, save) => [
  express.raw({ type: 'application/json', limit }),
  async (request, response) => {
    await save(await readReports(request, { secret }));
    response.sendStatus(204);
  },
];

export const fastifyPlugin = (secret, save) => async (scope) => {
  scope.addContentTypeParser('application/json', { parseAs: 'buffer' }, async (_, body) => body);
  scope.post('/instances', { bodyLimit: limit }, async (request, reply) => {
    await save(await readReports(request, { secret }));
    return reply.code(204).send();
  });
};
