# yaml-language-server: $schema=../../docs/limits.schema.json
# The policies that src/index.ts names. Every field is described in docs/reference/configuration.md.

# The top level is the policy named `default`. Add others under `policies`.
metadata_keys: [$ip]
rate: 10
per: 1m
