"""The kinds of edit, their costs, and counts that add up, so that rates are never averaged."""

from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

CORRECT, SUBSTITUTION, DELETION, INSERTION = range(4)


class Rule(NamedTuple):
    gap_cost: int  # of a deletion or an insertion
    substitution_cost: int
    tie_ranks: tuple[int, int, int]  # of the diagonal, deletion and insertion: the highest wins


RULES = {"kaldi": Rule(1, 1, (1, 2, 3)), "sclite": Rule(3, 4, (3, 1, 2))}
# The costs of leaving an optional word unpaired, and of taking an empty alternative.
SKIP_COSTS = {"kaldi": (0.0, 0.0), "sclite": (2.0, 0.001)}


@dataclass(frozen=True, kw_only=True)
class ErrorCounts:
    """The word errors of some utterances. Records add, with `+` or `sum`."""

    words: int = 0  # of the reference
    substitutions: int = 0
    deletions: int = 0
    insertions: int = 0
    utterances: int = 0
    wrong_utterances: int = 0  # with at least one error
    missing: tuple[str, ...] = ()  # ids with no hypothesis: their words count as deleted
    extra: tuple[str, ...] = ()  # ids with no reference: not scored

    @property
    def errors(self) -> int:
        return self.substitutions + self.deletions + self.insertions

    @property
    def wer(self) -> float:
        """In percent. With no reference words at all, errors are divided by 1."""
        return 100 * self.errors / max(self.words, 1)

    def __add__(self, other: "ErrorCounts") -> "ErrorCounts":
        if not isinstance(other, ErrorCounts):
            return NotImplemented
        return ErrorCounts(**{name: n + getattr(other, name) for name, n in vars(self).items()})

    def __radd__(self, other: Literal[0]) -> "ErrorCounts":
        return self if other == 0 else NotImplemented

    def __str__(self) -> str:
        """The first line of Kaldi's compute-wer."""
        return (
            f"%WER {self.wer:.2f} [ {self.errors} / {self.words}, {self.insertions} ins, "
            f"{self.deletions} del, {self.substitutions} sub ]"
        )

    def as_dict(self) -> dict[str, Any]:
        """What `lattune wer --json` prints."""
        return {
            "wer": self.wer,
            "errors": self.errors,
            "words": self.words,
            "sub": self.substitutions,
            "del": self.deletions,
            "ins": self.insertions,
            "utterances": self.utterances,
            "wrong_utterances": self.wrong_utterances,
            "missing": list(self.missing),
            "extra": list(self.extra),
        }
