"""The weights of a base model and of topic models, static or dynamic (Hsu 2009, 3.5.4-3.5.5).

Weights sum to 1, and the base model's is the first. `ratio` is word × topic, and holds
p(w|h, t) / p_base(w|h). A word's *gain* is p_mixture(w|h) / p_base(w|h).

The topics start with 0.05 in all. Static weights are tuned by EM. After each word, dynamic
ones become (1 − α) λ + α ((1 − ε) p(t|w,h) + ε λ⁰); without ε, a topic that has long been absent is
slow to come back. The constants were chosen by dev perplexity.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from lattune.arrays import Floats, Indices
from lattune.errors import InputError

if TYPE_CHECKING:
    from scipy.sparse import csr_array

MIXTURES = ("static", "dynamic")
# Chosen by perplexity on the SICP dev lectures.
SHARE = 0.05  # of all topics together, at the start
RATE = 0.02  # of adaptation, per word
ANCHOR = 0.05  # the pull towards the start weights, which keeps any topic from dying out
_EM_ROUNDS, _EM_TOLERANCE = 500, 1e-6
NO_ROW = -1


def check_mixture(name: str) -> None:
    if name not in MIXTURES:
        raise InputError(f"a topic mixture is {' or '.join(MIXTURES)}, not {name}")


def ratios(prob: csr_array, ln_base: Floats) -> csr_array:
    scale = np.repeat(np.exp(-ln_base), np.diff(prob.indptr))
    return type(prob)((prob.data * scale, prob.indices, prob.indptr), prob.shape)


def start_weights(topics: int) -> Floats:
    return np.append(1 - SHARE, np.full(topics, SHARE / topics))


def gains(ratio: csr_array, weights: Floats) -> Floats:
    return np.asarray(weights[0] + ratio @ weights[1:])


def likeliest_weights(ratio: csr_array) -> Floats:
    """By EM. The start weights count as one more word, which keeps every weight above 0."""
    weights = start = start_weights(ratio.shape[1])
    by_topic = ratio.T
    for _ in range(_EM_ROUNDS):
        inverse = 1 / gains(ratio, weights)
        expected = weights * np.append(inverse.sum(), by_topic @ inverse)
        before, weights = weights, (expected + start) / (len(inverse) + 1)
        if np.abs(weights - before).max() < _EM_TOLERANCE:
            break
    return weights


def follow(ratio: csr_array, rows: Indices, weights: Floats) -> tuple[Floats, Floats]:
    """Adapts `weights` along each of several word sequences: the ln gain and last weights of each.

    `rows` is position × sequence, and holds rows of `ratio`, or NO_ROW past a sequence's end.
    """
    table = np.ones((ratio.shape[0] + 1, len(weights)))
    table[:-1, 1:] = ratio.toarray()
    anchor = ANCHOR * start_weights(ratio.shape[1])
    current, gain = np.tile(weights, (rows.shape[1], 1)), np.empty(rows.shape)
    for position, (row, rate) in enumerate(zip(rows, RATE * (rows != NO_ROW), strict=True)):
        joint = table[row] * current
        gain[position] = joint.sum(axis=1)
        joint *= ((1 - ANCHOR) / gain[position])[:, None]
        current += rate[:, None] * (joint + anchor - current)
    return np.log(gain).sum(axis=0), current
