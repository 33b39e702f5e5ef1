# The smallest network that forks and joins: one step, two side by side, and a last one.
arrival: {family: exponential, mean: 2}
stations:
  first: {service: {family: exponential, mean: 1}}
  left: {after: [first], service: {family: exponential, mean: 1}}
  right: {after: [first], service: {family: exponential, mean: 1}}
  last: {after: [left, right], service: {family: exponential, mean: 1}}
