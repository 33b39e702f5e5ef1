# Derived from 20 jobs of 'log.csv'.
unit: s
# Poisson arrivals. Try others with --rate or --rho.
arrival: {family: exponential, rate: 21.137/s}
# 20 jobs, as long as each would take alone, in their order.
jobs: system.jobs.parquet
# Each further job in flight makes tasks take this share longer.
contention: 0.0
servers:  # factor: 0.5 makes one twice as fast; one may also have cores, or a host whose slots it uses
  # No task queued, so the concurrency may be higher.
  disk: {concurrency: 2, factor: 1}
  front: {concurrency: unlimited, factor: 1}
  # No task queued, so the concurrency may be higher.
  left: {concurrency: 2, factor: 1}
  # No task queued, so the concurrency may be higher.
  right: {concurrency: 2, factor: 1}
  store: {concurrency: unlimited, factor: 1}
evidence:  # what the logs showed; answers lead with it where it matters
  holds: null
  verdict: "The log is too short to tell whether the model holds: it leaves 10 jobs to check on."
  limit_seen: false
  logged: [{rate: 21.137/s, mean: 0.008465, p50: 0.008219, p75: 0.009513, p90: 0.01077}]
  shown_unit: ms
# Checksums, so that derive never writes over what you have edited: 3a4ad88a 01c1c7b8 ad5ae2e5
