import { createReporter } from 'resilient-client/reporter';

export async function POST() {
  const warnings = [];
  const logger = { error: (line) => warnings.push(line) };
  const reporter = createReporter({ url: `${process.env.BACKEND}runs`, path: '.next/outbox.db', logger });
  await reporter.report({ id: 1 });
  return Response.json({ pending: (await reporter.close()).pending, warnings });
}
