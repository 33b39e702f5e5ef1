# Eight servers, each with tasks of its own beside the jobs'.
k: 8
arrival: {family: exponential, rate: 0.3}
service: {family: two_moment, mean: 1, scv: 1}
local: {rate: 0.3}
