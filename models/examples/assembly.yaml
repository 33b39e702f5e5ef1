# Nguyen's (1993) Figure 5: two parts are made side by side, and then joined. She gives no numbers, so these are ours.
arrival: {family: exponential, rate: 0.9}
stations:
  left: {service: {family: exponential, mean: 1}}
  right: {service: {family: exponential, mean: 1}}
  join: {after: [left, right], service: {family: exponential, mean: 1}}
