"""A path's cost, as a weighted sum of named columns.

    cost = acoustic / lmwt + penalty × words + Σ weight[name] × column[name]

A column has a value for each arc, in nats. The sum over the columns is Kaldi's graph cost.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from lattune.arrays import Floats, Singles
from lattune.errors import InputError
from lattune.lattice.batch import Topology
from lattune.lattice.best_path import Paths, best_paths, check_scales
from lattune.ngram.symbols import EPSILON

Column = Singles | Floats
Columns = Mapping[str, Column]

GRAPH = "graph"  # as the recogniser wrote it
OLD_LM = "old_lm"  # the part of that which is the old LM's
NGRAM = "ngram"  # the new LM's
MISSING = "missing"  # what a word that the new LM lacks pays besides
WEIGHT_PREFIX = "weight_"  # and a column's name: its weight among saved parameters


def scaled_costs(
    topology: Topology,
    graph_cost: Singles | Floats,
    acoustic_cost: Singles,
    lmwt: float,
    penalty: float,
) -> Floats:
    """graph + acoustic / lmwt + penalty for a word: what `best_paths` minimises."""
    check_scales(lmwt, penalty)
    return acoustic_cost.astype(float) / lmwt + graph_cost + penalty * (topology.word != EPSILON)


@dataclass(frozen=True)
class Scales:
    lmwt: float
    penalty: float
    sharpness: float = 1.0  # a path weighs exp(-sharpness × its cost)
    weights: Mapping[str, float] = field(default_factory=dict)  # of columns; these can be tuned

    def weight(self, column: str) -> float:
        return self.weights.get(column, -1.0 if column == OLD_LM else 1.0)

    def weighted(self, usual: Mapping[str, float], saved: Mapping[str, float]) -> "Scales":
        """With more weights: those among `saved` parameters, or else the `usual` ones."""
        weights = {**self.weights, **usual}
        for name, value in saved.items():
            if name.startswith(WEIGHT_PREFIX) and "." not in name:
                if not math.isfinite(value):
                    raise InputError(f"{name} must be a number, not {value}")
                weights[name.removeprefix(WEIGHT_PREFIX)] = value
        return replace(self, weights=weights)

    def named(self) -> dict[str, float]:
        """As they stand among saved parameters."""
        weights = {WEIGHT_PREFIX + name: weight for name, weight in self.weights.items()}
        return {"lmwt": self.lmwt, "penalty": self.penalty, **weights}

    def graph_cost(self, columns: Columns) -> Singles:
        """Rounded after each column, as by one Kaldi program after another."""
        total = np.zeros(len(columns[GRAPH]), np.float32)
        for name, cost in columns.items():
            if weight := self.weight(name):
                total += cost if weight == 1 else weight * cost
        return total

    def cost(self, topology: Topology, graph: Column, acoustic: Singles) -> Floats:
        return scaled_costs(topology, graph, acoustic, self.lmwt, self.penalty)

    def best_paths(self, topology: Topology, graph: Column, acoustic: Singles) -> Paths:
        return best_paths(topology, graph, acoustic, lmwt=self.lmwt, penalty=self.penalty)
