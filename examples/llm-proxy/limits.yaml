# yaml-language-server: $schema=../../docs/limits.schema.json
# Two providers behind one gateway, with one budget for each customer. Set the secrets OPENAI_KEY and ANTHROPIC_KEY.

metadata_keys: [$api_key.customer]
rate: 60
per: 1m
limits:
  # An agent sends its whole conversation on each turn. What the provider reads from its cache is not counted here.
  tokens: { strategy: uncached_tokens, rate: 500_000, per: 1m }
  budget: { strategy: spend, rate: $20, algorithm: fixed_window, per: month, history: true }
  in_flight: { algorithm: concurrency, rate: 8, per: 15m }
# A call that would fit within 30 seconds waits, instead of being refused.
throttle_behavior: delay
max_delay: 30s
classes:
  team: { rate: 600, limits: { tokens: { rate: 2_000_000 }, budget: { rate: $500 } } }

llm:
  # Agents ask for up to 128,000 output tokens, and use few of them. A call that writes more than it reserved is charged
  # in full. At the prices below, eight such calls at once can end $14.38 over the budget.
  max_reserved_output: 8192
  # Made up, and per million tokens. A model that matches none is refused. `weir prices openai anthropic` prints real ones.
  prices:
    "model-a*": { input: 2.5, cached_input: 1.25, output: 10 }
    "model-b*": { input: 3, cached_input: 0.3, cache_write: 3.75, cache_write_1h: 6, output: 15 }
    "embedder*": { input: 0.02, output: 0 }

policies:
  per_address: { guard: true, metadata_keys: [$ip], rate: 100, burst: 1000 }

x-openai: &openai
  methods: [POST]
  policy: [per_address, default]
  upstream: https://api.openai.com
  strip_prefix: /openai
  upstream_headers: { authorization: "Bearer ${secret.OPENAI_KEY}" }

x-anthropic: &anthropic
  methods: [POST]
  policy: [per_address, default]
  upstream: https://api.anthropic.com
  strip_prefix: /anthropic
  upstream_headers: { x-api-key: "${secret.ANTHROPIC_KEY}" }

routes:
  - { <<: *openai, path: /openai/v1/chat/completions }
  - { <<: *openai, path: /openai/v1/responses }
  - { <<: *openai, path: /openai/v1/responses/compact }
  - { <<: *openai, path: /openai/v1/embeddings }
  - { <<: *anthropic, path: /anthropic/v1/messages }

  # These count as calls, but cost no tokens and no money.
  - { <<: *openai, path: /openai/v1/responses/input_tokens }
  - { <<: *openai, path: /openai/v1/models, methods: [GET] }
  - { <<: *openai, path: /openai/v1/models/:model, methods: [GET] }
  - { <<: *anthropic, path: /anthropic/v1/messages/count_tokens }
  - { <<: *anthropic, path: /anthropic/v1/models, methods: [GET] }
  - { <<: *anthropic, path: /anthropic/v1/models/:model, methods: [GET] }

  # Some agents try a WebSocket first. Weir answers 426, and they fall back to HTTP. No GET here reaches the provider.
  - { path: /openai/v1/responses, methods: [GET], policy: [per_address, default], upstream: echo }

  # Files, batches, images and the rest report no tokens, and the providers' keys would pay for them.
  - { path: /*, respond: not_found }
