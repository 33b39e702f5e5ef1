"""The papers' tables: what they printed, beside our simulation, their approximation and our refit."""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ...models.distributions.families import Exponential
from ...models.predictors import REGISTRY
from ...models.predictors.papers import kemper_mandjes
from ...models.predictors.protocol import Predictor
from ...models.queueing import limits
from ...models.systems.fork_join import ForkJoin
from ..design.papers import LAWS, THOMASIAN_KS, printed
from ..design.points import TRAIN
from ..fit.evaluation import evaluate
from .records import PaperTable

# A printed simulation this far from ours, beyond both errors, gets a remark.
NOTABLE_GAP = 0.02
STUDIES = ("kemper_mandjes", "varma_makowski", "laws", "further_k", "local_traffic", "paper_network")
# Varma and Makowski's constants by service law: the light-traffic value, and its derivative.
CONSTANTS = {"exponential": ("H_K", "V_K"), "erlang2": ("F_K", "G_K"), "h2_9.5": ("D_K", "E_K")}
# They cut their figures off at three decimals, and E_K at two.
CONSTANT_SLACK, E_SLACK = 0.0013, 0.015
SIMULATED = {"mean": "our simulation", "stderr": "its standard error"}


def paper_tables(predictors: Sequence[Predictor], simulations: pd.DataFrame) -> list[PaperTable]:
    rows = simulations[simulations["study"].isin(STUDIES)]
    rows = rows[rows["mean"].notna()].round({"rho": 9})
    if not (rows["study"] == "kemper_mandjes").any():
        return []
    values = evaluate(predictors, rows).pivot(index="row", columns="predictor", values="predicted")
    rows = rows.join(values.reindex(columns=[*REGISTRY]))
    study = {name: rows[rows["study"] == name] for name in rows["study"].unique()}
    by_name = {predictor.name: predictor for predictor in predictors}
    return [
        *_kemper_mandjes(study["kemper_mandjes"]),
        _table_four(by_name),
        _constants(),
        *_varma_makowski(study["varma_makowski"]),
        *_thomasian(study["laws"]),
        *([_further_k(study["further_k"])] if "further_k" in study else []),
        _local_traffic(study["local_traffic"]),
        *_networks(study["paper_network"]),
    ]


def _table(
    title: str, text: str, rows: pd.DataFrame, columns: dict[str, str], truth: str | None, compared: Sequence[str] = ()
) -> PaperTable:
    """``compared`` columns get their largest relative gap from the ``truth`` column."""
    gaps = {columns[name]: (rows[name] / rows[truth] - 1).abs().max() for name in compared if rows[name].notna().any()}
    remarks = rows["remark"].tolist() if "remark" in rows else [""] * len(rows)
    return PaperTable(title, text, list(columns.values()), rows[list(columns)].to_numpy(object).tolist(), remarks, gaps)


def _remarks(rows: pd.DataFrame, misprints: Any, misprint: str) -> Any:
    gap = rows["printed_mean"] / rows["mean"] - 1
    noise = (rows["printed_halfwidth"] + 2 * rows["stderr"]) / rows["mean"]
    remarks = np.where(
        gap.abs() > np.maximum(NOTABLE_GAP, noise), [f"printed value {each:+.1%} from ours" for each in gap], ""
    )
    return np.where(misprints, f"Misprint: {misprint}", remarks)


def _kemper_mandjes(simulated: pd.DataFrame) -> list[PaperTable]:
    rows = (
        printed("kemper_mandjes")
        .round({"scv": 9})
        .merge(simulated.round({"scv": 9}), left_on=["service", "rho", "scv"], right_on=["label", "rho", "scv"])
    )
    single = rows["trivial_lower"]
    for name in ("mean", "stderr", "kemper_mandjes_published", "kemper_mandjes"):
        rows[f"{name}_ratio"] = rows[name] / single
    # The paper's arrival rate is 1, so its unit of time is ρ mean services.
    for name in ("mean", "independent_upper", "deterministic_lower"):
        rows[name] *= rows["rho"]
    rows["printed_mean"] = rows["printed_alpha"] * single * rows["rho"]
    where = {"rho": "ρ", "scv": "SCV"}
    bounds = where | {
        "printed_mean": "printed mean",
        "mean": "our simulation",
        "printed_upper": "printed upper",
        "independent_upper": "our upper",
        "printed_lower": "printed lower",
        "deterministic_lower": "our lower",
    }
    ratios = where | {
        "printed_alpha": "printed α",
        "mean_ratio": "our simulation",
        "stderr_ratio": "its standard error",
        "kemper_mandjes_published_ratio": "their fit",
        "kemper_mandjes_ratio": "our refit",
    }
    compared = ["printed_alpha", "kemper_mandjes_published_ratio", "kemper_mandjes_ratio"]
    two_moment, first = rows[rows["service"] == "two_moment"], rows[rows["printed_upper"].notna()]
    in_text = "Misprint: the text says the upper bound is 1.89 times the single queue; the table's 1.673 is right"
    first = first.assign(remark=np.where((first["rho"] == 0.1) & (first["scv"] == 4), in_text, ""))
    two_moment = two_moment.assign(
        remark=np.where(
            (two_moment["rho"] == 0.7) & (two_moment["scv"] == 0.75), "Misprint: 1.3650 for about 1.373", ""
        )
    )
    return [
        _table(
            "Kemper–Mandjes, Table 1: bounds",
            "K = 2 and an arrival rate of 1. The paper simulated the lower bound; ours is computed.",
            first,
            bounds,
            "mean",
            ["printed_mean"],
        ),
        _table(
            "Kemper–Mandjes, Table 2: Weibull service",
            "α is the mean over the M/G/1 mean. Both fits are to two-moment laws, "
            "so their gap here is the cost of the shape.",
            rows[rows["service"] == "weibull"],
            ratios,
            "mean_ratio",
            compared,
        ),
        _table(
            "Kemper–Mandjes, Table 3: two-moment service",
            "α is the mean over the M/G/1 mean. These rows train the refit.",
            two_moment,
            ratios,
            "mean_ratio",
            compared,
        ),
    ]


def _table_four(predictors: dict[str, Predictor]) -> PaperTable:
    rows = []
    for degree, name in ((2, "kemper_mandjes"), (1, "kemper_mandjes_linear")):
        for curve in getattr(predictors.get(name), "curves", ()):
            if curve.k == 2 and (published := kemper_mandjes.PUBLISHED[degree].get(curve.rho)):
                log_scv = np.linspace(np.log(0.25), np.log(256), 50)
                gap = np.abs(
                    np.polyval(curve.coefficients[::-1], log_scv) / np.polyval(published[::-1], log_scv) - 1
                ).max()
                pairs = [value for pair in zip(published, curve.coefficients, strict=True) for value in pair]
                rows.append([degree, curve.rho, *pairs, *[None] * (6 - len(pairs)), 100 * gap])
    names = [
        "degree",
        "ρ",
        "printed a",
        "our a",
        "printed b",
        "our b",
        "printed c",
        "our c",
        "largest gap between curves, %",
    ]
    frame = pd.DataFrame(rows, columns=names)
    return _table(
        "Kemper–Mandjes, Table 4: coefficients",
        "α = a + b log SCV + c (log SCV)².",
        frame,
        {name: name for name in names},
        None,
    )


def _constants() -> PaperTable:
    rows, columns = printed("varma_makowski_constants"), {"K": "K"}
    wrong: list[list[str]] = [[] for _ in rows.index]
    for service, names in CONSTANTS.items():
        found = [limits.traffic_limits(ForkJoin(k, Exponential(2), LAWS[service])) for k in rows["K"]]
        for name, ours in zip(names, np.transpose([(each.light, each.derivative) for each in found]), strict=True):
            rows[f"our {name}"], columns[name], columns[f"our {name}"] = ours, name, f"our {name}"
            for row in np.flatnonzero(np.abs(ours - rows[name]) > (E_SLACK if name == "E_K" else CONSTANT_SLACK)):
                wrong[row].append(name)
    rows["remark"] = [f"Misprint: {', '.join(names)}" if names else "" for names in wrong]
    text = (
        "The mean at no load, and its derivative there, for exponential (H, V), Erlang-2 (F, G) and hyperexponential "
        "(D, E) service: as printed, and from traffic_limits."
    )
    return _table("Varma–Makowski, Appendix E: constants", text, rows, columns, None)


def _varma_makowski(simulated: pd.DataFrame) -> list[PaperTable]:
    table = printed("varma_makowski_symmetric")
    rows = table.assign(label=table["arrival"] + "/" + table["service"]).merge(simulated, on=["label", "k", "rho"])
    first_order = rows["service"] == "h2_9.5"
    rows["theirs"] = rows["varma_makowski"].mask(first_order, rows["varma_makowski_first_order"])
    rows["refit"] = np.nan
    for (_, k), own in rows.groupby(["label", "k"]):
        # Their formula is linear in its heavy-traffic limit, which is refitted to our simulations.
        service, rho = LAWS[own["service"].iloc[0]], own["rho"]
        light = limits.light_traffic_value(k, service)
        derivative = limits.light_traffic_derivative(k, service) if first_order[own.index[0]] else None
        base, slope = (limits.interpolate(rho, light, 0, derivative), limits.interpolate(rho, 0, 1, derivative and 0.0))
        heavy = np.linalg.lstsq((slope / own["mean"]).to_numpy()[:, None], (1 - base / own["mean"]).to_numpy())[0][0]
        rows.loc[own.index, "refit"] = base + heavy * slope
    rows["remark"] = _remarks(
        rows,
        (rows["k"] == 15)
        & rows["printed_mean"].isin([33.99, 3.99])
        & ((rows["printed_mean"] / rows["mean"] - 1).abs() > 0.05),
        "the printed simulation is a typing error",
    )
    columns = {
        "k": "K",
        "rho": "ρ",
        "printed_mean": "printed simulation",
        **SIMULATED,
        "printed_approximation": "printed approximation",
        "theirs": "their formula, recomputed",
        "refit": "our refit",
    }
    text = "Order {}. Our refit is their formula with its heavy-traffic limit fitted to these rows, for each K."
    return [
        _table(
            f"Varma–Makowski: {arrival} arrivals, {service} service",
            text.format("one" if service == "h2_9.5" else "zero"),
            own,
            columns,
            "mean",
            ["theirs", "refit"],
        )
        for (arrival, service), own in rows.groupby(["arrival", "service"], sort=False)
    ]


def _thomasian(simulated: pd.DataFrame) -> list[PaperTable]:
    rows = simulated[(simulated["split"] == TRAIN) & simulated["k"].isin(THOMASIAN_KS)].sort_values(["k", "rho"])
    columns = {
        "k": "K",
        "rho": "ρ",
        **SIMULATED,
        "thomasian_published": "their fit",
        "thomasian": "our refit",
        "thomasian_linear": "our linear refit",
    }
    misprints = {
        "h2_1.67": " Misprint: b is printed as −0.4902; −0.04902 is used here.",
        "h2_9.5": " Misprint: the variance is printed as 41.10, and is 9.526.",
        "exponential": " Misprint: the printed σ₁² has an extra term 2·W·E[S], left out here for every law.",
    }
    text = "The paper shows its simulations only as figures. These rows train the refits."
    return [
        _table(
            f"Thomasian–Tantawi: {label} service",
            text + misprints.get(label, ""),
            rows[rows["label"] == label],
            columns,
            "mean",
            list(columns)[4:],
        )
        for label in LAWS
    ]


def _further_k(rows: pd.DataFrame) -> PaperTable:
    columns = {"label": "service", "k": "K", "rho": "ρ", **SIMULATED}
    fits = {"thomasian_published": "their fit", "thomasian": "our refit"}
    text = "Past the largest K of a fit, α is held at its value there. No fit saw these rows."
    return _table("Thomasian–Tantawi: extrapolation in K", text, rows, columns | fits, "mean", list(fits))


def _local_traffic(rows: pd.DataFrame) -> PaperTable:
    rows = rows.assign(share=[json.loads(text)["local"]["rate"] for text in rows["system"]] / rows["rho"])
    rows["excess"] = 100 * (rows["local_independence"] / rows["mean"] - 1)
    columns = {
        "label": "service",
        "share": "local share of the load",
        "rho": "ρ",
        **SIMULATED,
        "local_independence": "independence",
        "excess": "its excess, %",
    }
    text = "K = 8. The independence approximation is an upper bound, and tightens as local traffic takes over."
    return _table("Thomasian–Tantawi: local traffic", text, rows, columns, "mean", ["local_independence"])


def _networks(simulated: pd.DataFrame) -> list[PaperTable]:
    rows = printed("varma_makowski_network").merge(simulated, left_on=["service", "rho"], right_on=["label", "rho"])
    rows["remark"] = _remarks(
        rows, rows["service"] == "deterministic", "repeats the Erlang-2 table; the truth is 4 + ρ/(2(1 − ρ))"
    )
    columns = {
        "rho": "ρ",
        "printed_mean": "printed simulation",
        **SIMULATED,
        "printed_approximation": "printed approximation",
        "network_abc_published": "their A, B, C",
        "network_abc_recipe": "their method, redone",
        "network_abc": "our A, B, C",
        "network_abc_first_order": "ours, order one",
        "network_brownian": "Brownian",
    }
    text = "On a stand-in for the paper's graph, whose figure is lost."
    return [
        _table(f"Seven-station network: {service} service", text, own, columns, "mean", list(columns)[4:])
        for service, own in rows.groupby("service", sort=False)
    ]
