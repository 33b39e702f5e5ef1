# Derived from 120 jobs of 'log.csv'.
# The log is too short to tell whether the model holds: it leaves 60 jobs to check on.
# Poisson arrivals. Try others with --rate or --rho.
arrival: {family: exponential, rate: 0.044321}
# A job has a task on each server: s1, s0
k: 2
# The task times of 120 jobs, as one law.
service: {family: pooled, file: system.jobs.csv, durations: true}
# The tasks that a server runs at once. No task queued, so the concurrency may be higher.
concurrency: 3
# Checksums, so that derive never writes over what you have edited: 80d5c766 99d9d774 0061ed19
