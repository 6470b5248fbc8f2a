// Stands in for a monitor. Loaded into the service with --import, it prints when the alarm on `unresolved` changes.
import { metrics } from '@opentelemetry/api';
import { MeterProvider, MetricReader } from '@opentelemetry/sdk-metrics';

class Reader extends MetricReader {
  protected async onForceFlush() {}
  protected async onShutdown() {}
}

const reader = new Reader();
metrics.setGlobalMeterProvider(new MeterProvider({ readers: [reader] }));

let wasOn = false;
setInterval(async () => {
  const { resourceMetrics } = await reader.collect();
  const unresolved = resourceMetrics.scopeMetrics
    .flatMap((scope) => scope.metrics)
    .find(({ descriptor }) => descriptor.name === 'resilient_client.outbox.unresolved')?.dataPoints[0]?.value;
  if (typeof unresolved !== 'number') return;
  const isOn = unresolved > 0;
  if (isOn !== wasOn) console.log(JSON.stringify({ source: 'alarm', msg: `The alarm is ${isOn ? 'on' : 'off'}` }));
  wasOn = isOn;
}, 1000).unref();
