# Derived from 20 jobs of 'log.csv'.
unit: s
# Poisson arrivals. Try others with --rate or --rho.
arrival: {family: exponential, rate: 10.568/s}
# 20 jobs, as long as each would take alone.
jobs: system.jobs.parquet
# Each further job in flight makes tasks take this share longer.
contention: 0.0
servers: # factor: 0.5 makes one twice as fast; add calls: {NAME: {hedge_after: 20ms}} for its calls
  disk: {concurrency: 2, factor: 1} # No task queued, so the concurrency may be higher.
  front: {concurrency: unlimited, factor: 1}
  left: {concurrency: 2, factor: 1} # No task queued, so the concurrency may be higher.
  right: {concurrency: 2, factor: 1} # No task queued, so the concurrency may be higher.
  store: {concurrency: unlimited, factor: 1}
evidence: # what was measured; answers lead with it where it matters
  holds:
  verdict: 'The log is too short to tell whether the model holds: it leaves 10 jobs to check on.'
  limit_seen: false
  logged: [{rate: 10.568/s, mean: 0.008465, p50: 0.008219, p75: 0.009513, p90: 0.01077}]
  shown_unit: ms
checksums: {system.jobs.parquet: sha-e60e8ed4}
# Checksums, so that derive never writes over what you have edited: e571f7bf e60e8ed4 994e2a59
