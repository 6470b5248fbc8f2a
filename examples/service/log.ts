import pino from 'pino';

/** Only the text of an error is logged. Its other members can hold a whole request or connection, secrets included. */
function errorText(error: Error) {
  const { message, code, stack } = pino.stdSerializers.err(error);
  return { message, code, stack };
}

// Lines are written at once, so that the last ones before an exit keep their order.
export const log = pino({ serializers: { err: errorText } }, pino.destination({ sync: true }));

process.on('uncaughtException', (error) => {
  log.fatal(error);
  process.exit(1);
});
