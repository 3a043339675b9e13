# yaml-language-server: $schema=docs/limits.schema.json
# Weir's limits. Every field is described in docs/reference/configuration.md.

# Your API's URL. `echo` is a built-in stand-in that shows each decision.
upstream: echo

# Who is counted. Your API must authenticate this header. For keys that Weir verifies, see docs/reference/api-keys.md.
metadata_keys: [x-customer-id]
when_missing: ip

rate: 10
per: 1m

# Tiers. What a class leaves out comes from above. KV says who is in which.
classes:
  free: {}
  pro: { rate: 600 }
default_class: free

# One customer's own terms, whatever their class.
overrides:
  acme: { rate: 6000 }

# Checked first, so that a client who invents customer ids runs out of tries.
# `local` counts in each isolate's memory, which is rough and costs nothing.
policies:
  per_address: { guard: true, type: local, metadata_keys: [$ip], rate: 100, burst: 1000 }

# The first match wins, so add yours above this one.
routes:
  - { path: /*, policy: [per_address, default] }
