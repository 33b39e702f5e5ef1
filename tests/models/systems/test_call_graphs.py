"""Reading, checking and changing call graphs."""

import pickle

import pytest
from call_graphs import EXACT, FREE, graph
from truth import cases

from forkcal.models import InputError, NotCoveredError, parse_system, read_system
from forkcal.models.systems import parameters
from forkcal.models.systems.equivalence import are_alike
from forkcal.models.systems.transforms import in_other_time

SHOP = read_system("example:storefront")


def test_a_graph_survives_its_mapping_a_pickle_and_another_unit():
    systems = (
        SHOP,
        *(system for system, _ in EXACT.values()),
        *(parse_system(case["system"]) for case in cases("graph")),
    )
    for system in systems:
        again = parse_system(system.to_mapping())
        assert again == pickle.loads(pickle.dumps(system)) == system and hash(again) == hash(system)
        slower = in_other_time(system, 3)
        assert are_alike(in_other_time(slower, 1 / 3), system) and not are_alike(slower, system)


def test_the_rough_load_is_that_of_the_busiest_limit():
    """A search misses three times in ten, and a checkout writes three times."""
    assert (SHOP.bottleneck, SHOP.rho) == ("db", pytest.approx(0.4 * (0.85 * 0.3 * 12 + 0.15 * 3 * 6) / 4))
    assert SHOP.at_load(0.3).rho == pytest.approx(0.3)


@pytest.mark.parametrize(
    "axis", [axis for axis in parameters.axes_of(SHOP) if "." in axis and parameters.is_number(axis)]
)
def test_every_number_can_be_set_and_read_back(axis):
    value = {"share": 0.4, "chance": 0.5, "error_rate": 0.1, "wait_for": 1, "shards": 9}.get(
        parameters.kind_of(axis), 3
    )
    try:
        changed = parameters.varied(SHOP, {axis: value})
    except InputError as error:
        assert any(words in str(error) for words in ("is no entry", "cores or machine", "applies to nothing"))
    else:
        assert parameters.value_of(changed, axis) == value and changed.arrival == SHOP.arrival


def test_options_under_calls_are_those_of_every_call_to_that_server():
    steps = [{"call": "back", "timeout": 1}, {"parallel": [{"call": "back", "retries": 2}]}]
    written = [{"call": "back", "timeout": 5}, {"parallel": [{"call": "back", "retries": 2, "timeout": 5}]}]
    inline = graph(1, front={"steps": written}, back=FREE)
    assert graph(1, front={"steps": steps}, back=FREE, calls={"back": {"timeout": 5}}) == inline
    assert graph(1, front={"steps": steps}, back=FREE).with_settings({"calls.back.timeout": 5}) == inline


def test_settings_take_words_and_units_and_keep_the_shares_whole():
    changed = SHOP.with_settings(
        {
            "entry.checkout": 0.4,
            "servers.db.queue": "unlimited",
            "calls.db.timeout": "0.2s",
            "calls.index.hedge_after": "never",
        }
    )
    assert (
        changed.entry == pytest.approx({"search": 0.6, "checkout": 0.4}) and changed.servers["db"].queue == "unlimited"
    )
    assert parameters.value_of(changed, "calls.db.timeout") == 200 and "hedge_after" not in changed.extras


def test_no_shipped_predictor_answers_for_a_graph(shipped):
    for predictor in shipped.by_name.values():
        with pytest.raises(NotCoveredError, match="does not model call graphs"):
            predictor.predict(SHOP)


def calling(*steps, **options):
    return {"steps": list(steps)} | options


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"front": calling({"call": "bakc"}), "back": FREE}, "Unknown server to call: 'bakc' .did you mean 'back'"),
        ({"front": calling({"call": "back"}), "back": calling({"call": "front", "chance": 0.1})}, "in a circle"),
        ({"front": calling({"call": "front", **FREE}, concurrency=4)}, r"can deadlock.*front -> front"),
        ({"front": calling({"call": "back"}, concurrency=4), "back": {"host": "front", **FREE}}, "can deadlock"),
        (
            {
                "front": calling({"call": "middle"}, concurrency=4, queue=9),
                "middle": calling({"call": "back"}),
                "back": calling({"call": "front", **FREE}, concurrency=2),
            },
            "can deadlock",
        ),
        (
            {"front": calling({"call": "back", "wait_for": 5}), "back": {"shards": 4, **FREE}},
            "wait for 5 parts.* only 4",
        ),
        (
            {"front": calling({"call": "back", "times": 100, "retries": 1}), "back": {"shards": 1000, **FREE}},
            "expand to 200,000 calls.* limit of 100,000",
        ),
        ({"front": FREE, "idle": FREE}, "Nothing calls the server 'idle'"),
        ({"front": {}}, "No job takes any time"),
        ({"front": calling({"work": 1, "call": "front"})}, "exactly one of work, wait, call or parallel"),
        ({"front": calling({"wrok": 1})}, "did you mean 'work'"),
        ({"front": calling("db")}, r"steps\[0\] must be a step"),
        ({"front": calling({"work": 1, "timeout": 3})}, r"Unknown key of servers.front.steps\[0\]: 'timeout'"),
        ({"front": calling({"work": 1, "chance": 20})}, r"steps\[0\].chance must be a number at least 0 and at most 1"),
        ({"front": calling({"work": "5ms"})}, "has a unit but arrival.mean has none"),
        ({"front": calling({"parallel": []})}, "at least one branch"),
        ({"front": {"threads": 4, **FREE}}, "use concurrency"),
        ({"front": {"timeout": 4, **FREE}}, "put it on a call, or under calls"),
        ({"front": {"machine": "box", **FREE}}, "give it as machines"),
        ({"front": FREE, "machines": {"box": {"cores": 2}}}, "No server is on the machine 'box'"),
        ({"front": {"machine": "box", "cores": 2, **FREE}, "machines": {"box": {"cores": 2}}}, "cores or machine"),
        ({"front": {"host": "box", "queue": 2, **FREE}, "box": {}}, "no queue of its own"),
        ({"front": calling({"call": "back"}), "back": {"priority": 1, **FREE}}, "is no entry"),
        ({"front": FREE, "calls": {"front": {"optional": True}}}, "applies to nothing"),
        ({"front": FREE, "calls": {"front": {"hedge_after": "p95"}}}, "cannot be a quantile"),
        ({"front": FREE, "calls": {"db": {"retries": 1}}}, "Unknown server under calls: 'db'"),
        ({"front": FREE, "entry": ["front"]}, "give each its share"),
    ],
)
def test_a_fault_is_named_in_one_sentence(keys, words):
    with pytest.raises(InputError, match=words) as caught:
        graph(1, **keys)
    assert ". " not in str(caught.value)


@pytest.mark.parametrize(
    ("server", "call"), [({"queue": 0}, {}), ({}, {"timeout": 5}), ({"concurrency": "unlimited"}, {})]
)
def test_a_server_may_call_itself_where_that_cannot_deadlock(server, call):
    assert graph(1, front=calling({"call": "front", **FREE} | call, concurrency=4) | server).servers["front"].steps


def test_steps_that_an_alias_would_multiply_are_refused_at_once():
    steps = FREE["steps"]
    for _ in range(25):
        steps = [{"parallel": [steps, steps]}]
    with pytest.raises(InputError, match="20,000 steps"):
        graph(1, front={"steps": steps})


def test_a_long_chain_of_servers_is_read():
    chain = {f"s{place}": calling({"call": f"s{place + 1}"}, concurrency=2) for place in range(1500)}
    assert graph(0.1, "s0", **chain, s1500=FREE).rho == pytest.approx(0.1 / 2)
