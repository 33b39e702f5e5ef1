"""Systems with events, most of them with answers that theory gives."""

from forkcal.models import Clients, Exponential, ForkJoin, LogNormal, Network, Station


def served(k, rate, **keys):
    """Poisson arrivals, and exponential times of mean 1."""
    return ForkJoin(k, Exponential(1 / rate), Exponential(1), **keys)


CHAIN = {"a": Station(LogNormal(1, 2), (), "unlimited"), "b": Station(Exponential(2), ["a"], "unlimited")}
# By name: the system, the predictor that knows it, a figure, and its value by hand or from the literature.
KNOWN = {
    "round robin": (served(1, 3.2, replicas=4, balance="round_robin"), "single_queue", "mean", 3.267384),
    "Erlang C": (served(1, 6.4, pool=8, balance="shared_queue"), "erlang_c", "mean", 1.28603),
    "one slot": (served(5, 0.12, pool=1, balance="shared_queue"), "single_queue", "mean", 9.5),
    "cores": (
        ForkJoin(1, Exponential(1 / 6.4), LogNormal(1, 2), concurrency="unlimited", cores=8),
        "birth_death",
        "mean",
        1.28603,
    ),
    "half a core": (served(1, 0.25, cores=0.5), "birth_death", "mean", 4),
    "contention": (served(2, 4, concurrency="unlimited", contention=0.1), "birth_death", "mean", 1.5 / 0.4),
    "contention in a chain": (Network(Exponential(1), CHAIN, contention=0.1), "birth_death", "mean", 3 / 0.7),
    "clients": (ForkJoin(1, Clients(10, Exponential(10 / 3)), Exponential(1.5)), "birth_death", "mean", 11.66798),
    "one client": (ForkJoin(4, Clients(1), Exponential(1)), "no_queueing", "throughput", 12 / 25),
    "Barrer": (served(1, 1.2, timeout=4, cancel=True), "barrer", "timed_out", 0.266428),
    "timeout alone": (served(1, 0.5, timeout=4), "single_queue", "timed_out", 0.1353353),
    "hedge": (served(1, 1, concurrency="unlimited", replicas=2, hedge_after=2), "no_queueing", "hedged", 0.1353353),
    "hedged quorum": (
        served(3, 1, concurrency="unlimited", replicas=2, hedge_after=1, wait_for=2, timeout=2),
        "no_queueing",
        "hedged",
        0.3678794 * (1 - 0.6321206**2),
    ),
    "Gardner": (served(1, 6, replicas=10, hedge_after=0, cancel=True), "redundancy", "mean", 0.92057),
}
# Sixteen shards of three replicas, in milliseconds.
SEARCH = ForkJoin(
    16,
    Exponential(10 / 3),
    LogNormal(5, 2),
    unit="ms",
    replicas=3,
    balance="two_choices",
    hedge_after=20,
    timeout=200,
    cancel=True,
)


def interval_of(found, figure):
    return found.interval if figure == "mean" else getattr(found, f"{figure}_interval")
