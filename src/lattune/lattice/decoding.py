"""Bound lattices under one set of weights: their best words and their confidences."""

from dataclasses import dataclass
from functools import cached_property

from lattune.arrays import Floats, Singles
from lattune.lattice.batch import Lattices
from lattune.lattice.best_path import Paths
from lattune.lattice.bound import BoundLattices
from lattune.lattice.confusion import Networks, confusion_networks
from lattune.lattice.costs import Scales
from lattune.lattice.words import listed, spelled
from lattune.ngram.symbols import SymbolTable

Hypotheses = dict[str, list[str]]


@dataclass(frozen=True, eq=False)
class Decoding:
    bound: BoundLattices
    scales: Scales
    symbols: SymbolTable
    minimise_risk: bool = False  # choose words by expected errors, not as the best path
    winners: Paths | None = None  # if they were chosen by more than the arcs' costs

    @cached_property
    def graph_cost(self) -> Singles:
        return self.scales.graph_cost(self.bound.columns)

    @property
    def cost(self) -> Floats:
        """Per arc, in the units of a beam."""
        return self.scales.cost(self.bound.topology, self.graph_cost, self.bound.acoustic_cost)

    @property
    def sharpened_cost(self) -> Floats:
        """Per arc: a path weighs exp(-their sum)."""
        return self.scales.sharpness * self.cost

    @cached_property
    def paths(self) -> Paths:
        costs = self.graph_cost, self.bound.acoustic_cost
        return self.winners or self.scales.best_paths(self.bound.topology, *costs)

    @cached_property
    def networks(self) -> Networks:
        return confusion_networks(
            self.bound.topology, self.sharpened_cost, self.paths, minimise_risk=self.minimise_risk
        )

    @cached_property
    def hypotheses(self) -> Hypotheses:
        bound = self.bound
        labels = self.networks.words() if self.minimise_risk else self.paths.labels(bound.topology)
        return listed(spelled(*labels, self.symbols, bound.keys), bound.source.written)

    @property
    def confidence(self) -> dict[str, float]:
        """Of each utterance: the mean posterior of its words among their competitors."""
        confidences = self.networks.utterance_confidences().tolist()
        return dict(zip(self.bound.keys, confidences, strict=True))

    def lattices(self) -> Lattices:
        return self.bound.rescored(self.graph_cost)
