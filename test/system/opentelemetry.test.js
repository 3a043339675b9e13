import { OTLPLogExporter as JsonLogs } from "@opentelemetry/exporter-logs-otlp-http";
import { OTLPLogExporter as ProtobufLogs } from "@opentelemetry/exporter-logs-otlp-proto";
import { OTLPMetricExporter as JsonMetrics } from "@opentelemetry/exporter-metrics-otlp-http";
import { OTLPMetricExporter as ProtobufMetrics } from "@opentelemetry/exporter-metrics-otlp-proto";
import { OTLPTraceExporter as JsonTraces } from "@opentelemetry/exporter-trace-otlp-http";
import { OTLPTraceExporter as ProtobufTraces } from "@opentelemetry/exporter-trace-otlp-proto";
import { BatchLogRecordProcessor, LoggerProvider } from "@opentelemetry/sdk-logs";
import { MeterProvider, PeriodicExportingMetricReader } from "@opentelemetry/sdk-metrics";
import { BatchSpanProcessor, TracerProvider } from "@opentelemetry/sdk-trace";
import { expect, test } from "vitest";
import { startOrigin, startWeir } from "../support/system.js";

// Each sends 12 records, spread over two scopes, in one export.
const SIGNALS = {
  logs(exporter) {
    const provider = new LoggerProvider({ processors: [new BatchLogRecordProcessor({ exporter })] });
    for (let at = 0; at < 12; at += 1) provider.getLogger(`scope${at % 2}`).emit({ body: `line ${at}` });
    return provider.shutdown();
  },
  traces(exporter) {
    const provider = new TracerProvider({ spanProcessors: [new BatchSpanProcessor({ exporter })] });
    for (let at = 0; at < 12; at += 1)
      provider
        .getTracer(`scope${at % 2}`)
        .startSpan("work")
        .addEvent("not a span")
        .end();
    return provider.shutdown();
  },
  metrics(exporter) {
    const provider = new MeterProvider({ readers: [new PeriodicExportingMetricReader({ exporter })] });
    for (let at = 0; at < 4; at += 1) {
      const meter = provider.getMeter(`scope${at % 2}`);
      meter.createCounter("count").add(1, { at });
      meter.createGauge("level").record(1, { at });
      meter.createHistogram("size").record(1, { at });
    }
    return provider.shutdown();
  },
};

test.each([
  ["logs", "json", JsonLogs],
  ["logs", "protobuf", ProtobufLogs],
  ["traces", "json", JsonTraces],
  ["traces", "protobuf", ProtobufTraces],
  ["metrics", "json", JsonMetrics],
  ["metrics", "protobuf", ProtobufMetrics],
])("the exporter's %s in %s are counted, plain and in gzip", async (signal, format, Exporter) => {
  const received = [];
  const collector = await startOrigin(({ headers }, response) => {
    received.push([headers["content-type"].includes(format), headers["content-encoding"]]);
    response.end();
  });
  const { url, remaining } = await startWeir({
    strategy: "records",
    rate: 100,
    per: "day",
    upstream: collector.url,
  });
  await SIGNALS[signal](new Exporter({ url: `${url}/v1/${signal}` }));
  expect(await remaining()).toBe(88);
  await SIGNALS[signal](new Exporter({ url: `${url}/v1/${signal}`, compression: "gzip" }));
  expect(await remaining()).toBe(76);
  expect(received).toEqual([
    [true, undefined],
    [true, "gzip"],
  ]);
});
