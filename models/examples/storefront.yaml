# A shop: searches ask a sharded index and a cache in front of the database, and checkouts write to that database.
arrival: {family: exponential, rate: 400/s}
entry: {search: 0.85, checkout: 0.15}
machines:
  web: {cores: 4}
servers:
  search:
    concurrency: 64
    queue: 100
    machine: web
    steps:
      - work: {family: gamma, mean: 1ms, scv: 0.5}
      - parallel:
          - {call: index, wait_for: 7, hedge_after: 15ms, cancel: true}
          - [{call: cache}, {call: db, chance: 0.3, timeout: 100ms, retries: 1, backoff: 10ms, cancel: true}]
      - work: {family: gamma, mean: 2ms, scv: 0.5}
  checkout:
    priority: 1
    concurrency: 32
    machine: web
    steps:
      - work: {family: gamma, mean: 2ms, scv: 0.5}
      - {call: db, times: 3, steps: [{wait: {family: lognormal, mean: 6ms, scv: 0.5}}]}
      - {call: payments, timeout: 1s, retries: 1}
  index:
    shards: 8
    replicas: 2
    balance: two_choices
    cores: 1
    steps: [{work: {family: lognormal, mean: 2.5ms, scv: 2}}]
  cache: {steps: [{wait: 0.5ms}]}
  db: {concurrency: 4, queue: 40, steps: [{wait: {family: lognormal, mean: 12ms, scv: 1}}]}
  payments: {error_rate: 0.05, steps: [{wait: {family: lognormal, mean: 80ms, scv: 0.3}}]}
