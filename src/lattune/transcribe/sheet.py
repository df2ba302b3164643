"""What the page shows of a lecture's lattices."""

from itertools import pairwise
from typing import NamedTuple

from lattune.adapt.active import ordered, ranking_networks
from lattune.lattice.decoding import Decoding, Hypotheses
from lattune.ngram.symbols import EPSILON

_MOST_CHOICES, _LEAST_POSTERIOR = 6, 0.005
_LEAST_IN_GAP = 0.1  # a gap between words is shown only if some word has this much


class Slot(NamedTuple):
    """A place in the best path, with its likeliest words. "" is no word."""

    word: str
    choices: list[tuple[str, float]]


class Sheet(NamedTuple):
    hypotheses: Hypotheses  # in order of time
    order: list[str]  # in which to transcribe
    slots: dict[str, list[Slot]]

    @classmethod
    def of(cls, decoding: Decoding, strategy: str, seed: int) -> "Sheet":
        networks, word_of = ranking_networks(decoding), decoding.symbols.word_of
        labels, chosen = networks.label.tolist(), networks.chosen.tolist()
        posteriors, first = (
            networks.posterior.round(3).tolist(),
            networks.first_alternative.tolist(),
        )

        def spell(label: int) -> str:
            return "" if label == EPSILON else word_of[label]

        def slot(b: int) -> Slot:
            choices = [
                (spell(labels[a]), posteriors[a])
                for rank, a in enumerate(range(first[b], first[b + 1]))
                if labels[a] == chosen[b]
                or (rank < _MOST_CHOICES and posteriors[a] >= _LEAST_POSTERIOR)
            ]
            return Slot(spell(chosen[b]), choices)

        slots = {
            key: [
                one
                for one in map(slot, range(*bins))
                if one.word or any(word and p >= _LEAST_IN_GAP for word, p in one.choices)
            ]
            for key, bins in zip(
                decoding.bound.keys, pairwise(networks.first_bin.tolist()), strict=True
            )
        }
        return cls(decoding.hypotheses, ordered(decoding, strategy, seed), slots)
