"""Whether an old LM, a words.txt and a new LM suit some lattices, judged by their costs."""

import math

import numpy as np

from lattune.arrays import Floats, bin_sums
from lattune.lattice.batch import Scores
from lattune.lattice.best_path import best_paths
from lattune.lattice.bound import BoundLattices
from lattune.lattice.costs import GRAPH, MISSING, NGRAM, OLD_LM
from lattune.lattice.coverage import WIDER_SOURCES
from lattune.lattice.lookup import NewLm
from lattune.lattice.posteriors import forward_backward, sample_paths
from lattune.ngram.model import LN_ZERO
from lattune.ngram.symbols import EPSILON

_DRAWS, _FLATTENING = 8, 0.3
_MIN_UTTERANCES, _MIN_WORDS = 10, 200
# On five public decodes the true LM leaves under 8% unexplained, with a slope of 0.99 to 1.
_MOST_UNEXPLAINED, _MOST_SLOPE_ERROR = 0.3, 0.03
# Of 16 runs on the SICP dev lattices, the 11 above this all raised the WER by 0.9 or more. The
# ratio favours the old LM, which chose the paths.
_MOST_PERPLEXITY_RATIO = 1.25


def mismatches(bound: BoundLattices, new_lm: NewLm) -> dict[str, str]:
    """Warnings, by kind."""
    if bound.source.scores is not Scores.WITH_LM:
        return {}
    topology, columns = bound.topology, bound.columns
    first_pass = columns[GRAPH].astype(float)
    posteriors = forward_backward(topology, (first_pass + bound.acoustic_cost / 10) * _FLATTENING)
    paths = sample_paths(topology, posteriors, _DRAWS, seed=0)
    arcs, path = paths.arcs, np.repeat(np.arange(len(paths.cost)), np.diff(paths.offsets))
    rescored = bound.event[arcs] >= 0
    is_word, is_missing = topology.word[arcs] != EPSILON, new_lm.is_missing[topology.word[arcs]]
    if not np.isfinite(columns[NGRAM][arcs]).all() or bound.coverage.not_rescored:
        return {}  # `Coverage` has said more exactly what is wrong

    def between_paths(of_arc: Floats) -> Floats:
        total = bin_sums(path, of_arc, len(paths.cost)).reshape(-1, _DRAWS)
        return (total - total.mean(1, keepdims=True)).ravel()

    # Between paths of one lattice, graph costs differ by the LM's costs, a penalty per word, and
    # a little else.
    old_cost = columns[OLD_LM][arcs].astype(float)
    graph, old, words = map(between_paths, (first_pass[arcs], old_cost, is_word * 1.0))
    graph, old = (x - words * (words * x).sum() / max((words**2).sum(), 1e-9) for x in (graph, old))
    found = {}
    varied = np.count_nonzero(np.abs(graph).reshape(-1, _DRAWS).max(1, initial=0) > 0.5)
    if varied >= _MIN_UTTERANCES:
        unexplained = ((graph - old) ** 2).sum() / (graph**2).sum()
        slope = (graph * old).sum() / max((old**2).sum(), 1e-9)
        noise = 2 * math.sqrt(unexplained / (3 * varied))
        if unexplained > _MOST_UNEXPLAINED or abs(slope - 1) > _MOST_SLOPE_ERROR + noise:
            found["old LM"] = (
                f"the old LM does not seem to be the one in the lattices: it leaves "
                f"{min(unexplained, 1):.0%} of the variance of their graph costs unexplained, "
                f"with a slope of {slope:.2f} where 1 is expected. Give the G.fst or ARPA, and "
                "the words.txt, that they were made with"
            )
    known = arcs[rescored & is_word & ~is_missing]
    if len(known) >= _MIN_WORDS * _DRAWS:
        cost = float(np.median(columns[NGRAM][known]))
        # A flat LM, as of digits, is at chance less its sentence ends; the old one is then too.
        is_explained = not found and cost < np.median(columns[OLD_LM][known]) + math.log(2)
        if cost > math.log(2 * len(new_lm.index.vocabulary)) and not is_explained:
            found["words"] = (
                "to the new LM, most lattice words are less likely than if drawn at random. "
                f"{new_lm.symbols.name} probably does not belong to them; look at `lattune decode`"
            )
    if not found and (ratio := _perplexity_ratio(bound, first_pass)):
        found["new LM"] = (
            f"the new LM has {ratio:.1f} times the old LM's perplexity on first-pass hypotheses, "
            f"so it will probably raise the WER. {WIDER_SOURCES}"
        )
    return found


def _perplexity_ratio(bound: BoundLattices, first_pass: Floats) -> float | None:
    """New over old, on the first pass's best paths; None unless it is high beyond chance."""
    paths = best_paths(bound.topology, first_pass, bound.acoustic_cost, lmwt=10, penalty=0)
    arcs, owner = paths.arcs, np.repeat(np.arange(len(paths.cost)), np.diff(paths.offsets))
    tokens = bin_sums(owner, (bound.event[arcs] >= 0) * 1.0)
    if tokens.sum() < _MIN_WORDS or len(tokens) < _MIN_UTTERANCES:
        return None
    new_cost = sum(bound.columns[name][arcs] for name in (NGRAM, MISSING) if name in bound.columns)
    excess = bin_sums(owner, new_cost - bound.columns[OLD_LM][arcs].astype(float))
    mean = float(excess.sum() / tokens.sum())
    if not math.log(_MOST_PERPLEXITY_RATIO) < mean < -LN_ZERO:
        return None
    standard_error = math.sqrt(((excess - mean * tokens) ** 2).sum()) / tokens.sum()
    return math.exp(mean) if mean > 3 * standard_error else None
