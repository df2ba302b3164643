"""What was said: by utterance, or as one transcript for each recording."""

import os
from collections.abc import Iterable, Sequence
from itertools import chain

from lattune.adapt.sources import own_file
from lattune.api.lm.prose import spoken_source
from lattune.api.lm.sources import is_template
from lattune.formats.text.corpus import is_path
from lattune.formats.transcripts.kaldi_data import transcripts_of
from lattune.io.files import PathLike, read_fields
from lattune.ngram.symbols import SymbolTable
from lattune.scoring.alignment import Transcripts, align_transcripts
from lattune.scoring.counts import DELETION, INSERTION


class Reference:
    """A lecture whose utterances have no lines may have one under its own name."""

    def __init__(self, given: PathLike | Transcripts) -> None:
        self.name = str(given) if is_path(given) else "the reference"
        self._template = os.path.abspath(str(given)) if is_template(given) else None
        self.lines = {} if self._template else transcripts_of(given)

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
        own: dict[str, Sequence[str]] = {key: self.lines[key] for key in keys if key in self.lines}
        return own or ({lecture: self.lines[lecture]} if lecture in self.lines else {})

    def units(self, lecture: str, hypotheses: Transcripts) -> Transcripts:
        """A lecture's hypotheses, which are in order of time, under the reference's ids."""
        if lecture in hypotheses or lecture not in self.of(lecture, hypotheses):
            return hypotheses
        return {lecture: list(chain.from_iterable(hypotheses.values()))}

    def errors(self, lecture: str, hypotheses: Transcripts) -> int:
        lines, units = self.of(lecture, hypotheses), self.units(lecture, hypotheses)
        return align_transcripts(lines, units).counts().errors

    def dealt(self, lecture: str, hypotheses: Transcripts) -> dict[str, Sequence[str]]:
        """By utterance. A word of a whole transcript goes where it aligns with the hypotheses."""
        lines, units = self.of(lecture, hypotheses), self.units(lecture, hypotheses)
        if units is hypotheses:
            return lines
        owners = (key for key, words in hypotheses.items() for _ in words)
        dealt: dict[str, list[str]] = {key: [] for key in hypotheses}
        said, key = iter(lines[lecture]), next(iter(hypotheses))
        for edit in align_transcripts(lines, units).edits.tolist():
            key = key if edit == DELETION else next(owners)
            dealt[key] += [] if edit == INSERTION else [next(said)]
        return dict(dealt)
