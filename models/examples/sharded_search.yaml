# A query sent to 32 shards, each of which mostly hits its cache.
k: 32
arrival: {family: exponential, rate: 150/s}
service:
  family: mixture
  weights: [0.95, 0.05]
  components:
    - {family: gamma, mean: 2ms, scv: 0.2}
    - {family: lognormal, mean: 30ms, scv: 0.5}
