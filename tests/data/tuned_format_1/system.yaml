# Tuned to a load test of 4 rows.
# The fitted numbers, with their 95% intervals:
#   service_mean: 5.035 (4.78 to 5.303)
#   contention: 0.9969 (0.8943 to 1.099)
unit: ms
k: 1
# Try others with --rate or --clients.
arrival: {family: exponential, rate: 130/s}
service: {family: lognormal, mean: 5.035, scv: 0.5}
# The tasks that a server runs at once, or unlimited; 1 by default.
concurrency: unlimited
# Each further job in flight makes every task take this share longer.
contention: 0.9969
evidence:  # what was measured; answers lead with it where it matters
  holds: true
  verdict: "The forecast holds: fitted without the row at 130/s, the model foretells it within 0.3%."
  limit_seen: true
  logged: [{rate: 20/s, mean: 5.6}, {rate: 60/s, mean: 7.2}, {rate: 100/s, mean: 10.1}, {rate: 130/s, mean: 14.5}]
  source: "load test"
  shown_unit: ms
  forecast_errors: {mean: -0.003}
  fitted: {service_mean: 5.035, contention: 0.9969}
  alternatives: [{service_mean: 4.78, contention: 1.091}, {service_mean: 5.303, contention: 0.9031}, {service_mean: 5.28, contention: 0.8943}, {service_mean: 4.801, contention: 1.099}, {service_mean: 5.129, contention: 0.9245}, {service_mean: 4.942, contention: 1.069}]
# Checksums, so that tune never writes over what you have edited: 36315bd1 d8defe2a
