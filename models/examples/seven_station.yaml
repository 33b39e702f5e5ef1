# A stand-in for the network of Varma and Makowski, whose figure is lost. It fits their printed tables.
arrival: {family: exponential, mean: 2}
stations:
  s1: {after: [], service: {family: exponential, mean: 1}}
  s2: {after: [s1], service: {family: exponential, mean: 1}}
  s3: {after: [s1], service: {family: exponential, mean: 1}}
  s4: {after: [s1], service: {family: exponential, mean: 1}}
  s5: {after: [s3, s4], service: {family: exponential, mean: 1}}
  s6: {after: [s2], service: {family: exponential, mean: 1}}
  s7: {after: [s5, s6], service: {family: exponential, mean: 1}}
