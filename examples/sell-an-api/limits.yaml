# yaml-language-server: $schema=../../docs/limits.schema.json
# API keys, plans and a monthly quota, as in docs/guides/selling.md. Set upstream to your API's URL.
upstream: echo
metadata_keys: [$api_key.customer]
rate: 10
limits:
  monthly: { algorithm: fixed_window, rate: 5, per: month, history: true }
classes:
  pro: { rate: 100, limits: { monthly: { rate: 100000 } } }
  metered: { rate: 100, limits: { monthly: { rate: unlimited } } }
  prepaid: { limits: { monthly: { rate: 0 } } }
policies:
  per_address: { guard: true, type: local, metadata_keys: [$ip], rate: 200 }
routes:
  - { path: /usage, policy: [per_address, default], respond: usage }
  - { path: /*, policy: [per_address, default] }
