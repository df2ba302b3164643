"""Whether systems' word errors differ by more than chance."""

from collections.abc import Mapping
from itertools import combinations
from typing import Unpack

from lattune.api.options import ScoringOptions, taking
from lattune.api.scoring.score import aligned
from lattune.errors import InputError, check_seed
from lattune.io.files import PathLike
from lattune.scoring.alignment import Transcripts
from lattune.scoring.comparison import Comparison, ComparisonMatrix, compare_alignments
from lattune.scoring.conventions import Conventions


@taking(aligned, Conventions)
def compare(
    ref: PathLike | Transcripts,
    a: PathLike | Transcripts,
    b: PathLike | Transcripts,
    *,
    resample: str = "utterance",
    seed: int = 0,
    **scoring: Unpack[ScoringOptions],
) -> Comparison:
    """Score two systems as `wer` does, and test whether their difference is chance.

    `resample` is what the bootstrap draws, "utterance" or "speaker"; `seed` fixes its draws.

    In the folder of `lattune demo --copy DIR`:

    >>> first = lattune.decode("lattices", "words.txt")
    >>> lattune.compare("text", first, "text").mapsswe.p < 0.05
    True
    """
    matrix = compare_many(ref, {"A": a, "B": b}, resample=resample, seed=seed, **scoring)
    return matrix.pairs["A", "B"]


@taking(aligned, Conventions)
def compare_many(
    ref: PathLike | Transcripts,
    systems: Mapping[str, PathLike | Transcripts],
    *,
    resample: str = "utterance",
    seed: int = 0,
    **scoring: Unpack[ScoringOptions],
) -> ComparisonMatrix:
    """`compare` every pair of the named systems, with Holm's correction at hand."""
    if not isinstance(systems, Mapping) or len(systems) < 2:
        raise InputError("give two systems or more, as a mapping of name to hypotheses")
    if resample not in ("utterance", "speaker"):
        raise InputError(f"cannot resample by `{resample}`; choose utterance or speaker")
    check_seed(seed)
    roles = {f"system {name}": system for name, system in systems.items()}
    alignments = dict(zip(systems, aligned(ref, roles, **scoring), strict=True))
    return ComparisonMatrix(
        systems={name: system.counts() for name, system in alignments.items()},
        pairs={
            (a, b): compare_alignments(alignments[a], alignments[b], resample=resample, seed=seed)
            for a, b in combinations(systems, 2)
        },
    )
