"""Where the modules of earlier releases are now, and the import hook that leads their programs and pickles there."""

import importlib
import pkgutil
import sys
from collections.abc import Sequence
from importlib.machinery import ModuleSpec, PathFinder
from types import ModuleType
from typing import Any

ROOT = "forkcal."
# A released module, and the module that it is now. `module:name` is for a name that went elsewhere, or that a pickle
# holds and that has changed.
MOVED = {
    "models.arrays": "models.common.arrays",
    "models.axes": "models.systems.parameters",
    "models.blas": "models.common.blas",
    "models.bootstrap": "models.calibration.bootstrap",
    "models.brownian": "models.queueing.brownian",
    "models.calibration": "models.calibration.calibration",
    "models.checks": "models.common.checks",
    "models.comparison": "models.calibration.comparison",
    "models.display": "models.common.html",
    "models.distributions": "models.distributions.families",
    "models.documents": "models.common.documents",
    "models.doubts": "models.calibration.sensitivity",
    "models.errors": "models.common.errors",
    "models.filling": "models.distributions.bucket_interpolation",
    "models.joint": "models.distributions.joint",
    "models.last_resort": "models.calibration.fallback",
    "models.law_mappings": "models.distributions.mappings",
    "models.likeness": "models.systems.equivalence",
    "models.measurements.amounts": "models.measurements.values.amounts",
    "models.measurements.cells": "models.measurements.values.cells",
    "models.measurements.delimited": "models.measurements.readers.delimited",
    "models.measurements.formats": "models.measurements.readers.detection",
    "models.measurements.headings": "models.measurements.readers.headings",
    "models.measurements.histogram_texts": "models.measurements.readers.prometheus",
    "models.measurements.histogram_texts:HdrSource": "models.measurements.readers.hdr:HdrSource",
    "models.measurements.histogram_texts:is_hdr": "models.measurements.readers.hdr:is_hdr",
    "models.measurements.labelled": "models.measurements.readers.labelled",
    "models.measurements.layout": "models.measurements.values.cells",
    "models.measurements.layout:modal_width": "models.measurements.readers.headings:modal_width",
    "models.measurements.markup": "models.measurements.readers.markup",
    "models.measurements.nested": "models.measurements.readers.nested",
    "models.measurements.ragged": "models.measurements.readers.ragged",
    "models.measurements.records": "models.measurements.readers.records",
    "models.measurements.sniffing": "models.measurements.readers.sniffing",
    "models.measurements.source": "models.measurements.readers.source",
    "models.measurements.structured": "models.measurements.readers.structured",
    "models.measurements.suspicions": "models.measurements.plausibility",
    "models.measurements.timestamps": "models.measurements.values.timestamps",
    "models.measurements.trees": "models.measurements.readers.trees",
    "models.measurements.unpacking": "models.measurements.readers.unpacking",
    "models.measurements.yearless": "models.measurements.values.yearless",
    "models.networks": "models.systems.networks",
    "models.overload": "models.systems.stability",
    "models.parsing": "models.measurements.system_files",
    "models.pieces": "models.distributions.pieces",
    "models.planning": "models.planning.plans",
    "models.predictors.anchors": "models.predictors.surrogates.anchors",
    "models.predictors.bounds": "models.predictors.theory.bounds",
    "models.predictors.bursts": "models.predictors.surrogates.bursts",
    "models.predictors.exact": "models.predictors.theory.exact",
    "models.predictors.features": "models.predictors.surrogates.features",
    "models.predictors.fitted:AlphaSurface": "models.predictors.fitted:AlphaFit",
    "models.predictors.histories": "models.predictors.surrogates.histories",
    "models.predictors.interpolations": "models.predictors.papers.varma_makowski",
    "models.predictors.kemper_mandjes": "models.predictors.papers.kemper_mandjes",
    "models.predictors.network": "models.predictors.papers.network_constants",
    "models.predictors.network_surrogate": "models.predictors.surrogates.network",
    "models.predictors.nodes": "models.predictors.papers.nodes",
    "models.predictors.protocol:Band": "models.predictors.predictions:Band",
    "models.predictors.protocol:SLACK": "models.predictors.domains:SLACK",
    "models.predictors.protocol:range_warnings": "models.predictors.domains:range_warnings",
    "models.predictors.protocol:require_poisson": "models.predictors.domains:require_poisson",
    "models.predictors.protocol:require_range": "models.predictors.domains:require_range",
    "models.predictors.protocol:within": "models.predictors.domains:within",
    "models.predictors.regressors": "models.predictors.surrogates.regressors",
    "models.predictors.surface": "models.predictors.surrogates.surface",
    "models.predictors.surrogate": "models.predictors.surrogates.any_law",
    "models.predictors.sweep_surrogate": "models.predictors.surrogates.sweep",
    "models.predictors.thomasian": "models.predictors.papers.thomasian",
    "models.queueing.rough": "models.queueing.decomposition",
    "models.rate_search": "models.planning.rate_search",
    "models.saved_forms": "models.calibration.schemas",
    "models.seals": "models.common.checksums",
    "models.searches": "models.planning.search",
    "models.selection": "models.calibration.selection",
    "models.shapes": "models.distributions.shapes",
    "models.storage": "models.calibration.storage",
    "models.summaries": "models.distributions.summaries",
    "models.summary_pieces": "models.distributions.summary_pieces",
    "models.system_mappings": "models.systems.mappings",
    "models.systems": "models.systems.fork_join",
    "models.table_predictions": "models.calibration.table_predictions",
    "models.systems:AsK": "models.systems.keys:AsK",
    "models.tables": "models.systems.tables",
    "models.units": "models.common.units",
    "models.variants": "models.systems.transforms",
    "pipeline.audit.cases": "pipeline.design.cases",
    "pipeline.audit.charts": "pipeline.common.charts",
    "pipeline.audit.figures": "pipeline.audit.report.figures",
    "pipeline.audit.graph_picture": "pipeline.audit.report.graph_picture",
    "pipeline.audit.page": "pipeline.audit.report.page",
    "pipeline.audit.reproduce": "pipeline.audit.report.reproduce",
    "pipeline.composing": "pipeline.config.composing",
    "pipeline.config": "pipeline.config.schema",
    "pipeline.derivation.doubts": "pipeline.derivation.diagnostics",
    "pipeline.derivation.known": "pipeline.derivation.overrides",
    "pipeline.derivation.parents": "pipeline.derivation.root_spans",
    "pipeline.engine.compiled": "pipeline.engine.jit.compiled",
    "pipeline.engine.copula": "pipeline.engine.jit.copula",
    "pipeline.engine.counted_tails": "pipeline.engine.tails.counted",
    "pipeline.engine.draws": "pipeline.engine.jit.draws",
    "pipeline.engine.exceedances": "pipeline.engine.tails.exceedances",
    "pipeline.engine.heaps": "pipeline.engine.jit.heaps",
    "pipeline.engine.histograms": "pipeline.engine.jit.histograms",
    "pipeline.engine.kernels": "pipeline.engine.jit.lindley",
    "pipeline.engine.lone_queues": "pipeline.engine.tails.lone_queues",
    "pipeline.engine.overtaking": "pipeline.engine.jit.overtaking",
    "pipeline.engine.quiet_tails": "pipeline.engine.tails.conditional",
    "pipeline.engine.quorums": "pipeline.engine.jit.quorums",
    "pipeline.engine.readings": "pipeline.engine.stopping",
    "pipeline.engine.regression": "pipeline.engine.control_variates",
    "pipeline.engine.tail_curve": "pipeline.engine.tails.curve",
    "pipeline.engine.vectors": "pipeline.engine.jit.vectors",
    "pipeline.evaluation": "pipeline.fit.evaluation",
    "pipeline.fallback": "pipeline.answers.simulated",
    "pipeline.fit.processes": "pipeline.fit.gaussian_process",
    "pipeline.folder": "pipeline.folder.run_folder",
    "pipeline.literals": "pipeline.config.literals",
    "pipeline.ownership": "pipeline.folder.ownership",
    "pipeline.plan_plot": "pipeline.answers.plan_plot",
    "pipeline.plugins": "pipeline.answers.plugins",
    "pipeline.run": "pipeline.stages",
    "pipeline.stored_tables": "pipeline.folder.stored_tables",
    "pipeline.table_files": "pipeline.answers.table_files",
    "pipeline.terminal": "pipeline.common.terminal",
    "pipeline.verification": "pipeline.answers.verification",
}
# The modules that must answer for attributes which they no longer have.
_FORWARDING = {
    *(old.rpartition(":" if ":" in old else ".")[0] for old in MOVED),
    *(old for old, new in MOVED.items() if new.startswith(f"{old}.")),
}


def _is_alias(path: str) -> bool:
    """False where a module became a package of its own name, which must still be imported as itself."""
    return path in MOVED and not MOVED[path].startswith(f"{path}.")


class ReleasedPaths:
    """A finder for ``sys.meta_path``, and the loader of what it finds."""

    def find_spec(self, name: str, search_path: Sequence[str] | None, target: object = None) -> ModuleSpec | None:
        if not name.startswith(ROOT):
            return None
        path = name.removeprefix(ROOT)
        if _is_alias(path):
            return ModuleSpec(name, self)  # type: ignore[arg-type]
        if path not in _FORWARDING:
            return None
        others = (finder.find_spec(name, search_path) for finder in sys.meta_path if finder is not self)
        if spec := next(filter(None, others), None):
            spec.loader_state, spec.loader = spec.loader, self  # type: ignore[assignment]
        return spec

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        path, spec = module.__name__.removeprefix(ROOT), module.__spec__
        assert spec is not None
        if _is_alias(path):
            # The import system returns whatever it finds here afterwards, so the old path gives the very module.
            module = sys.modules[spec.name] = importlib.import_module(ROOT + MOVED[path])
        else:
            own_loader = module.__loader__ = spec.loader = spec.loader_state
            own_loader.exec_module(module)
        if path in _FORWARDING:
            _forward(module, path)


def _forward(module: ModuleType, path: str) -> None:
    own = vars(module).get("__getattr__")

    def released(name: str) -> Any:
        if f"{path}:{name}" in MOVED:
            return pkgutil.resolve_name(ROOT + MOVED[f"{path}:{name}"])
        if f"{path}.{name}" in MOVED:
            return importlib.import_module(f"{ROOT}{path}.{name}")
        # `from . import part` asks for the attribute first, and must not set off an import of the whole.
        if path in MOVED and not _is_alias(path) and not PathFinder.find_spec(name, module.__path__):
            names = vars(importlib.import_module(ROOT + MOVED[path]))
            if name == "__all__":
                return [each for each in names if not each.startswith("_")]
            if name in names and not name.startswith("__"):
                return names[name]
        if own:
            return own(name)
        raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")

    vars(module)["__getattr__"] = released
