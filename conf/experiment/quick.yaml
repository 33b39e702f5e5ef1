# @package _global_
# The Kemper-Mandjes and Thomasian fits for K up to 16, in about a minute.
name: quick
design:
  laws: [exponential, erlang2, h2_1.67, h2_9.5]
