"""What was said: by utterance, or as one transcript for each recording."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import chain

from lattune.adapt.sources import own_file
from lattune.api.lm.prose import spoken_source
from lattune.api.lm.sources import is_template
from lattune.api.scoring.reference import read_reference
from lattune.formats.text.corpus import is_path
from lattune.io.files import PathLike, read_fields
from lattune.ngram.symbols import SymbolTable
from lattune.scoring.alignment import Transcripts, align_transcripts, words_of
from lattune.scoring.conventions import Conventions
from lattune.scoring.counts import DELETION, INSERTION
from lattune.scoring.networks import plain_words


class Reference:
    """A lecture whose utterances have no lines may have one under its own name."""

    def __init__(
        self,
        given: PathLike | Transcripts,
        conventions: Conventions | None = None,
        form: str | None = None,
        segments: PathLike | None = None,
    ) -> None:
        self.name = str(given) if is_path(given) else "the reference"
        self.conventions = conventions or Conventions()
        self._template = os.path.abspath(str(given)) if is_template(given) else None
        # As they are scored: they may hold alternatives.
        self.lines = (
            {} if self._template else dict(read_reference(given, form=form, segments=segments))
        )
        self._folded_ids = {self.folded(key): key for key in self.lines}
        self._spelling: dict[str, str] = {}

    def folded(self, key: str) -> str:
        return key.casefold() if self.conventions.ignore_case else key

    def line(self, key: str) -> Sequence[str] | None:
        return self.lines.get(
            key if key in self.lines else self._folded_ids.get(self.folded(key), key)
        )

    def spell_like(self, symbols: SymbolTable) -> None:
        """Words that are tuned on will be the lattices' words that they count as."""
        if self.conventions.ignore_case or self.conventions.spoken_form:
            self._spelling = {word.casefold(): word for word in sorted(symbols.label_of)}

    def read_own(self, lecture: str, symbols: SymbolTable) -> None:
        """Takes in the lecture's file, if each has one: its words, with no ids."""
        if self._template and (path := own_file(self._template, lecture)):
            text = spoken_source(path, symbols)
            if isinstance(text, list):
                rows = [line.split() for line in text if not line.startswith("<DOC")]
            else:
                rows = [fields for _, fields in read_fields(path)]
            self.lines[lecture] = list(chain.from_iterable(rows))

    def of(self, lecture: str, keys: Iterable[str]) -> dict[str, Sequence[str]]:
        """Plain words, to tune on."""
        lines = self._words(self._scored(lecture, keys))
        return {key: [self._spelling.get(w, w) for w in words] for key, words in lines.items()}

    def _scored(self, lecture: str, keys: Iterable[str]) -> dict[str, Sequence[str]]:
        own = {key: line for key in keys if (line := self.line(key)) is not None}
        return own or ({} if (whole := self.line(lecture)) is None else {lecture: whole})

    def _words(self, transcripts: Transcripts) -> dict[str, list[str]]:
        converted = replace(self.conventions, unit="word").apply(transcripts)
        return {key: plain_words(words_of(items)) for key, items in converted.items()}

    def shown(self, transcripts: Transcripts) -> dict[str, list[str]]:
        """The units that are compared."""
        return {key: plain_words(x) for key, x in self.conventions.apply(transcripts).items()}

    def units(self, lecture: str, hypotheses: Transcripts) -> Transcripts:
        """A lecture's hypotheses, which are in order of time, under the reference's ids."""
        if lecture in hypotheses or lecture not in self._scored(lecture, hypotheses):
            return hypotheses
        return {lecture: list(chain.from_iterable(hypotheses.values()))}

    def errors(self, lecture: str, hypotheses: Transcripts) -> int:
        lines, units = self._scored(lecture, hypotheses), self.units(lecture, hypotheses)
        return self.conventions.alignment(lines, units).counts().errors

    def dealt(self, lecture: str, hypotheses: Transcripts) -> dict[str, Sequence[str]]:
        """By utterance. A word of a whole transcript goes where it aligns with the hypotheses."""
        lines, units = self.of(lecture, hypotheses), self.units(lecture, hypotheses)
        if units is hypotheses:
            return lines
        hypotheses = self._words(hypotheses)
        sides = self._words(self._scored(lecture, ())), self.units(lecture, hypotheses)
        owners = (key for key, words in hypotheses.items() for _ in words)
        dealt: dict[str, list[str]] = {key: [] for key in hypotheses}
        said, key = iter(lines[lecture]), next(iter(hypotheses))
        for edit in align_transcripts(*sides).edits.tolist():
            key = key if edit == DELETION else next(owners)
            dealt[key] += [] if edit == INSERTION else [next(said)]
        return dict(dealt)
