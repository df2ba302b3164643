"""Systems on one reference: their errors, and the tests of their differences."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from lattune.arrays import Floats, Longs
from lattune.errors import InputError
from lattune.scoring.alignment import Alignment
from lattune.scoring.counts import SUBSTITUTION, ErrorCounts
from lattune.scoring.significance import (
    Bootstrap,
    MatchedPairs,
    SignedRanks,
    SignTest,
    binomial_test,
    bootstrap,
    holm,
    mapsswe,
    sign_test,
    slots_of,
    wilcoxon,
    word_counts,
)

TESTS = ("mapsswe", "sign", "mcnemar", "speaker_sign", "wilcoxon")
LEVEL = 0.05


@dataclass(frozen=True, kw_only=True)
class Comparison:
    """Each system's errors, and how likely so large a difference is by chance."""

    a: ErrorCounts
    b: ErrorCounts
    mapsswe: MatchedPairs
    sign: SignTest  # on the words where the systems differ
    mcnemar: SignTest  # on the utterances that only one gets wholly right
    speaker_sign: SignTest  # on each speaker's WER, as is the next
    wilcoxon: SignedRanks
    bootstrap: Bootstrap

    @property
    def verdict(self) -> str:
        """One sentence: who is better, and how sure that is."""
        saved, drawn = self.a.errors - self.b.errors, self.bootstrap
        if saved == 0:
            return "A and B make the same number of errors."
        better, side = ("B", 1) if saved > 0 else ("A", -1)
        significant = self.mapsswe.p < LEVEL
        text = (
            f"{better} makes fewer errors, by {abs(saved)}: "
            f"{'' if significant else 'not '}significant at the {LEVEL:.0%} level"
        )
        if drawn.low is None or drawn.high is None:
            return text + "."
        low, high = sorted((side * drawn.low + 0.0, side * drawn.high + 0.0))  # never -0.0
        interval = f"95% interval {low:.2f} to {high:.2f}, by {drawn.by}"
        doubt = ", though the interval allows for no gain" if significant and low <= 0 else ""
        return f"{text}, with a gain of {side * drawn.gain:.2f} points ({interval}){doubt}."

    def as_dict(self) -> dict[str, Any]:
        """What `lattune compare --json` prints for two systems."""
        counts = {"a": self.a.as_dict(), "b": self.b.as_dict()}
        return {**counts, **_tests_of(self), "verdict": self.verdict}


@dataclass(frozen=True, kw_only=True)
class ComparisonMatrix:
    """Every pair of several systems. In a pair, A is the system that was given first."""

    systems: dict[str, ErrorCounts]
    pairs: dict[tuple[str, str], Comparison]  # uncorrected

    def holm(self, test: str = "mapsswe") -> dict[tuple[str, str], float]:
        """Each pair's p in one test, with Holm's correction for the number of pairs."""
        if test not in TESTS:
            raise InputError(f"there is no test `{test}`; choose from {', '.join(TESTS)}")
        p = [getattr(pair, test).p for pair in self.pairs.values()]
        return dict(zip(self.pairs, holm(p), strict=True))

    @property
    def verdict(self) -> str:
        """One sentence: who is best, and which others that is sure against."""
        errors = {name: counts.errors for name, counts in self.systems.items()}
        if len(set(errors.values())) == 1:
            return "All systems make the same number of errors."
        best = min(errors, key=errors.__getitem__)
        p = {b if a == best else a: p for (a, b), p in self.holm().items() if best in (a, b)}
        tied = [name for name in p if errors[name] == errors[best]]
        beaten = [name for name in p if p[name] < LEVEL]
        close = [name for name in p if name not in beaten + tied]
        claims = [
            f"{claim} fewer than {', '.join(names)}"
            for claim, names in (("significantly", beaten), ("not significantly", close))
            if names
        ]
        tie = f" (tied with {', '.join(tied)})" if tied else ""
        return (
            f"{best} makes the fewest errors{tie}: {' but '.join(claims)}, "
            f"at the {LEVEL:.0%} level with Holm's correction."
        )

    def as_dict(self) -> dict[str, Any]:
        """What `lattune compare --json` prints for three systems or more."""
        adjusted = {test: self.holm(test) for test in TESTS}
        return {
            "systems": {name: counts.as_dict() for name, counts in self.systems.items()},
            "pairs": [
                {"a": a, "b": b, **_tests_of(pair), "holm": {t: adjusted[t][a, b] for t in TESTS}}
                for (a, b), pair in self.pairs.items()
            ],
            "verdict": self.verdict,
        }


def _tests_of(pair: Comparison) -> dict[str, Any]:
    return {name: asdict(getattr(pair, name)) for name in (*TESTS, "bootstrap")}


def compare_alignments(
    a: Alignment, b: Alignment, *, resample: str = "utterance", seed: int = 0
) -> Comparison:
    matched = mapsswe(a, b)
    errors = np.array([system.table[:, SUBSTITUTION:].sum(axis=1) for system in (a, b)])
    words = np.array([word_counts(a), word_counts(b)])
    by_speaker = _speaker_totals(errors, a), _speaker_totals(words, a)
    gains = _rate_differences(*by_speaker)
    units = by_speaker if resample == "speaker" else (errors, words)
    return Comparison(
        a=a.counts(),
        b=b.counts(),
        mapsswe=matched,
        sign=_word_sign_test(a, b),
        mcnemar=sign_test(np.sign(errors[0]) - np.sign(errors[1])),
        speaker_sign=sign_test(gains),
        wilcoxon=wilcoxon(gains),
        bootstrap=bootstrap(*units, by=resample, seed=seed),
    )


def _word_sign_test(a: Alignment, b: Alignment) -> SignTest:
    """A trial is a word that only one system gets right, or an insertion the other lacks there."""
    slots = slots_of(a, b)
    inserted = slots.inserted[0] - slots.inserted[1]
    whole = slots.first[~slots.paired]
    inserted[whole] = np.sign(inserted[whole])  # words that do not pair up give one trial
    d = np.concatenate([slots.wrong[0] - slots.wrong[1], inserted])
    return binomial_test(int(-d[d < 0].sum()), int(d[d > 0].sum()))


def _speaker_totals(counts: Longs, system: Alignment) -> Longs:
    _, speaker = np.unique(system.speakers, return_inverse=True)
    return np.array([np.bincount(speaker, row) for row in counts], np.int64)


def _rate_differences(errors: Longs, words: Longs) -> Floats:
    """By one division, so that differences that are equal get equal ranks."""
    words = np.maximum(words, 1)
    differences: Floats = (errors[0] * words[1] - errors[1] * words[0]) / (words[0] * words[1])
    return differences
