# A build that compiles, then tests, lints and documents side by side, and ships.
arrival: {family: exponential, rate: 5/h}
stations:
  compile: {service: {family: lognormal, mean: 4min, scv: 0.3}}
  test: {after: [compile], service: {family: lognormal, mean: 8min, scv: 0.6}}
  lint: {after: [compile], service: {family: gamma, mean: 90s, scv: 0.2}}
  docs: {after: [compile], service: {family: two_moment, mean: 6min, scv: 2}}
  ship: {after: [test, lint, docs], service: {family: deterministic, mean: 2min}}
