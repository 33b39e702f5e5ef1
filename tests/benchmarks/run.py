"""Runs the benchmarks. Nothing else should be running, and nothing here is a test: it only reports."""

import argparse

from accuracy import accuracy, closed_form
from against_plain_loop import engine, tails
from any_sweep import any_sweep
from coefficients import coefficients
from commands import commands, first_use
from decisions import cheapest, differences
from derivation import contention, log_speed, recovery, span_speed
from engine_speed import networks, peers, scaling
from event_speed import call_graph, events, front_end
from key_coverage import event_coverage, graph_coverage, key_coverage
from key_speed import keys
from loopback import loopback
from own_results import own_results
from prediction_speed import prediction
from reading_speed import reading
from resources import resources
from schedules import schedules
from sweep_speed import sweeps
from tail_coverage import coverage_study
from tuning import tuning

SPEED = (
    engine,
    tails,
    networks,
    keys,
    events,
    call_graph,
    front_end,
    first_use,
    scaling,
    peers,
    prediction,
    reading,
    log_speed,
    span_speed,
    sweeps,
)
STUDIES = (
    commands,
    accuracy,
    closed_form,
    coefficients,
    key_coverage,
    event_coverage,
    graph_coverage,
    recovery,
    resources,
    contention,
    tuning,
    schedules,
    cheapest,
    differences,
    loopback,
    any_sweep,
    own_results,
)
PARTS = {part.__name__: part for part in (*SPEED, *STUDIES)} | {"coverage": coverage_study}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; by default, those up to sweeps")
    parser.add_argument("--peers", help="the Python of an environment with the packages of peers.txt")
    parser.add_argument("--sample", nargs="+", action="append", help="for accuracy: FILE COLUMN [NAME=VALUE]")
    parser.add_argument("--repeats", type=int, help="for tuning: fewer than its own")
    options = parser.parse_args()
    for part in [PARTS[name] for name in options.parts] or SPEED:
        part(options)
