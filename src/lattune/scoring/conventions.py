"""What counts as a word, as the same word, and as an error: the same for every command."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cache
from itertools import groupby
from typing import Any

from lattune.errors import InputError
from lattune.scoring.alignment import Alignment, Transcripts, align_transcripts, words_of
from lattune.scoring.counts import RULES
from lattune.scoring.networks import Choice, Item, Word, utterance_of
from lattune.scoring.written import spoken, unpunctuated

_UNITS = {"word": r".+", "char": r"\S", "mixed": r"[\x00-\x7f]+|\S"}
_NOISE_TAG = re.compile(r"<.+>|\[.+\]|\+\+.+\+\+")
_AROUND_TAG = '.,;:!?"“”…'
_LONGEST_NOTE = 6  # words, as in [door slams]


@dataclass(frozen=True, kw_only=True)
class Conventions:
    align: str = "kaldi"
    present: bool = False
    unit: str = "word"
    ignore_case: bool = False
    ignore_words: Iterable[str] = ()  # or one string with commas; held as a sorted tuple
    drop_tags: bool = False
    drop_punctuation: bool = False
    drop_hyphens: bool = False
    spoken_form: bool = False
    optional_words: bool = False
    fragments: bool = False

    def __post_init__(self) -> None:
        if self.unit not in _UNITS:
            raise InputError(f"there is no unit `{self.unit}`; choose word, char or mixed")
        if self.align not in RULES:
            raise InputError(f"there is no alignment `{self.align}`; choose {' or '.join(RULES)}")
        listed = self.ignore_words or ()
        words = listed.replace(",", " ").split() if isinstance(listed, str) else listed
        object.__setattr__(self, "ignore_words", tuple(sorted(set(words))))

    @classmethod
    def taken_from(cls, options: dict[str, Any]) -> "Conventions":
        """Takes its own keywords out of `options`."""
        return cls(**{f.name: options.pop(f.name) for f in fields(cls) if f.name in options})

    def alignment(
        self,
        reference: Transcripts,
        hypothesis: Transcripts,
        names: tuple[str, str] = ("the reference", "the hypothesis"),
    ) -> Alignment:
        """`align_transcripts` under these conventions. `missing` also lists what is left out."""
        hypothesis = self.with_ids_of(reference, hypothesis)
        missing = tuple(key for key in reference if key not in hypothesis)
        if self.present and len(missing) < len(reference):
            reference = {key: words for key, words in reference.items() if key in hypothesis}
        sides = self.apply(reference), self.apply(hypothesis)
        return replace(align_transcripts(*sides, align=self.align, names=names), missing=missing)

    def with_ids_of(self, reference: Mapping[str, object], hypothesis: Transcripts) -> Transcripts:
        """`hypothesis`, with the reference's spelling of ids whose case is to be ignored."""
        if not self.ignore_case:
            return hypothesis
        free = {str(key).casefold(): key for key in reference if key not in hypothesis}
        return {
            key if key in reference else free.pop(str(key).casefold(), key): words
            for key, words in hypothesis.items()
        }

    def apply(self, transcripts: Transcripts) -> Transcripts:
        """The units that are compared."""
        if self == Conventions(align=self.align, present=self.present):
            return transcripts
        units_of = cache(self._units)

        def converted(items: Iterable[Any]) -> list[Item]:
            result: list[Item] = []
            for is_marked, run in groupby(items, lambda item: isinstance(item, Choice | Word)):
                if is_marked:
                    result += (
                        Choice([*map(converted, one.branches)]) if isinstance(one, Choice) else one
                        for one in run
                    )
                else:
                    for word in self._phrased(list(map(str, run))):
                        result += units_of(word)
            return result

        return {key: utterance_of(converted(words_of(text))) for key, text in transcripts.items()}

    def _phrased(self, words: list[str]) -> Iterator[str]:
        """The steps that look at more than one word."""
        if self.drop_tags:
            words = _without_notes(words)
        if not self.spoken_form:
            yield from words
            return
        for is_kept, run in groupby(words, self._is_notation):
            stretch = list(run)
            yield from stretch if is_kept else spoken(stretch)

    def _is_notation(self, word: str) -> bool:
        return (
            self._is_optional(word)
            or self._is_fragment(word)
            or self._is_ignored(word)
            or bool(_NOISE_TAG.fullmatch(word.strip(_AROUND_TAG)))
        )

    def _is_optional(self, word: str) -> bool:
        return self.optional_words and len(word) > 2 and word[0] + word[-1] == "()"

    def _is_fragment(self, word: str) -> bool:
        return self.fragments and len(word) > 1 and "-" in (word[0], word[-1])

    def _is_ignored(self, word: str) -> bool:
        if self.ignore_case or self.spoken_form:
            return any(word.casefold() == other.casefold() for other in self.ignore_words)
        return word in self.ignore_words

    def _units(self, word: str) -> list[Item]:
        if self._is_ignored(word):
            return []
        if optional := self._is_optional(word):
            word = word[1:-1]
        parts = [word]
        if self.drop_punctuation or self.spoken_form:
            if _NOISE_TAG.fullmatch(tag := word.strip(_AROUND_TAG)):
                parts = [tag]
            elif not (self._is_fragment(word) and word.strip("-")):
                parts = unpunctuated(word)
        return [unit for part in parts for unit in self._split(part, optional)]

    def _split(self, word: str, optional: bool) -> Sequence[Item]:
        if self._is_ignored(word) or (self.drop_tags and _NOISE_TAG.fullmatch(word)):
            return []
        if self.drop_hyphens and word != "-":
            word = word.replace("-", "")
        units: list[Item] = []
        # Folded after the split, so that a character stays one unit though ß folds to ss.
        for unit in re.findall(_UNITS[self.unit], word, re.DOTALL):
            text = unit.casefold() if self.ignore_case or self.spoken_form else unit
            fragment = self._is_fragment(text)
            units.append(Word(text, optional, fragment) if optional or fragment else text)
        return units


def _without_notes(words: list[str]) -> list[str]:
    """Without the tags of several words in square brackets."""
    kept: list[str] = []
    opened = None
    for word in words:
        if word.startswith("["):
            opened = None if "]" in word else len(kept)
        kept.append(word)
        if opened is not None and "]" in word:
            if word.rstrip(_AROUND_TAG).endswith("]") and len(kept) - opened <= _LONGEST_NOTE:
                del kept[opened:]
            opened = None
    return kept
