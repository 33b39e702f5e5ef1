"""Fitted scikit-learn models, evaluated with NumPy from their saved arrays."""

from typing import Any

import numpy as np

from ..shapes import Array

Arrays = dict[str, Any]


def committee_outputs(committee: Arrays, features: Array) -> Array:
    """Each member's output for each row, from tanh networks with a linear last layer.

    Features are held to the range seen in training, so that far outside it the output stays put.
    """
    inputs = (np.clip(features, committee["low"], committee["high"]) - committee["centre"]) / committee["scale"]
    outputs = []
    for member in committee["members"]:
        signal = inputs
        for weights, biases in zip(member["weights"][:-1], member["biases"][:-1], strict=True):
            signal = np.tanh(signal @ weights + biases)
        outputs.append((signal @ member["weights"][-1] + member["biases"][-1])[:, 0])
    return np.array(outputs) * committee["output_scale"] + committee["output_centre"]


def process_mean(process: Arrays, training: Array, features: Array) -> float:
    """The posterior mean at one point of a Gaussian process with a Matérn 5/2 kernel."""
    distance = np.sqrt(5 * np.sum(((training - features) / process["length_scales"]) ** 2, axis=1))
    return float((1 + distance + distance**2 / 3) * np.exp(-distance) @ process["weights"])
