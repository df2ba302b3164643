"""An active run, held open: its lectures, its transcripts and its audio. Safe for threads."""

import logging
import threading
import unicodedata
from contextlib import chdir, nullcontext
from pathlib import Path
from typing import Any

from lattune.adapt.active import ActiveRun, Plan
from lattune.adapt.lecture import Lecture
from lattune.adapt.run.export import exported_text
from lattune.adapt.run.heard import heard, listening
from lattune.adapt.run.outcome import Outcome
from lattune.adapt.run.provenance import digest
from lattune.adapt.run.request_file import Reopened, read_request
from lattune.adapt.run.transcripts import TranscriptStore
from lattune.adapt.setting import LectureInput
from lattune.errors import InputError
from lattune.formats.lattices.recognised_folder import WAV_SCP, RecognisedFolder
from lattune.formats.transcripts.kaldi_data import read_segments
from lattune.io.files import PathLike, split_fields
from lattune.io.specifiers import list_archives
from lattune.lattice.batch import Lattices
from lattune.lattice.decoding import Decoding
from lattune.transcribe.audio import Clips
from lattune.transcribe.sheet import Sheet

log = logging.getLogger(__name__)


class NotInRun(Exception):
    """A lecture or an utterance that the run does not have."""


class Workbench:
    def __init__(
        self, folder: PathLike, *, wav_scp: PathLike | None = None, allow_pipes: bool = False
    ) -> None:
        self.folder = Path(folder).resolve()
        reopened = read_request(self.folder, allow_pipes=allow_pipes)
        self._clips, self._no_audio = _open_audio(reopened, wav_scp)
        self._store, self._tuning = TranscriptStore(self.folder), threading.Lock()
        with listening():
            self._open(reopened)

    def _open(self, reopened: Reopened) -> None:
        self._store.collect()
        home = reopened.working_folder
        with chdir(home) if home.is_dir() else nullcontext():
            self._active = active = ActiveRun(reopened.request, Plan(**reopened.plan), self._store)
            self._lattices = dict(active.setting.lectures())
        self._first_warnings = heard()
        self._lecture_of = {k: name for name, own in self._lattices.items() for k in own.keys}
        self._sheets: dict[str, Sheet] = {}  # by a lecture's first utterance
        outcomes = active.run.each_lecture(self._work, active.available, self._lattices.items())
        self._outcomes = {outcome.name: outcome for outcome in outcomes}
        active.finish(outcomes)

    def overview(self) -> dict[str, Any]:
        return {
            "id": digest(self.folder)[:16],
            "name": self.folder.name,
            "budget": self._active.plan.budget,
            "lectures": list(self._lattices),
            "no_audio": self._no_audio,
        }

    def lecture(self, name: str) -> dict[str, Any]:
        first = self._lattices_of(name).keys[0]
        if first not in self._sheets:
            with self._tuning:
                if first not in self._sheets:
                    self._adapt(name)
        outcome = self._outcomes[name]
        sheet = self._sheets.get(first) or Sheet(outcome.first_pass, list(outcome.first_pass), {})
        return {
            "name": name,
            "utterances": [
                {"key": key, "words": words, "slots": sheet.slots.get(key, [])}
                for key, words in sheet.hypotheses.items()
            ],
            "order": sheet.order,
            "saved": self.saved(first),
            "error": outcome.error,
        }

    def saved(self, key: str) -> list[tuple[str, list[str]]]:
        """The transcripts of this utterance's lecture as they are on disk, the oldest first."""
        name = self._lecture_with(key)
        return [
            line for line in self._store.read().items() if self._lecture_of.get(line[0]) == name
        ]

    def save(self, key: str, text: str, seen: list[str] | None) -> list[str]:
        """Returns, once the line is on disk, its words that words.txt lacks. See `replace`."""
        self._lecture_with(key)
        words = split_fields(text.replace("\xa0", " ").replace("\ufeff", ""))
        if odd := [c for c in "".join(words) if unicodedata.category(c) in ("Cc", "Cs")]:
            raise InputError(f"the line holds the control character U+{ord(odd[0]):04X}; remove it")
        self._store.replace(key, words, seen)
        try:
            self._store.propagate()
        except (InputError, OSError) as error:
            log.warning(f"{key} is saved, but not yet in hyp.txt: {error}")
        known = self._active.setting.symbols.label_of
        return [word for word in dict.fromkeys(words) if word not in known]

    def retune(self, name: str) -> dict[str, Any]:
        """Does for this lecture what `adapt active` would, and returns it anew."""
        self._lattices_of(name)
        with self._tuning:
            self._store.collect()
            self._adapt(name)
        return self.lecture(name)

    def clip(self, key: str) -> bytes:
        self._lecture_with(key)
        if self._clips is None:
            raise InputError(self._no_audio)
        return self._clips.wav(key)

    def export(self, name: str, format: str) -> str:
        self._lattices_of(name)
        return exported_text(self.folder, format=format, lecture=name)

    def _adapt(self, name: str) -> None:
        active = self._active
        active.written = self._store.read()
        lattices = self._lattices[name]
        basis = active.run.basis(name, lattices, active.available)
        outcome = active.run.adapt(name, lattices, self._work, basis)
        if outcome != self._outcomes[name]:
            outcomes = {**self._outcomes, name: outcome}
            with listening(self._first_warnings):
                active.finish(list(outcomes.values()))
            self._outcomes = outcomes

    def _work(self, given: LectureInput) -> tuple[Outcome, Lecture, Decoding]:
        done = self._active.work(given)
        strategy, seed = self._active.plan.strategy, self._active.setting.request.seed
        self._sheets[given.lattices.keys[0]] = Sheet.of(done[2], strategy, seed)
        return done

    def _lattices_of(self, name: str) -> Lattices:
        if name not in self._lattices:
            raise NotInRun(f"the run has no lecture {name}")
        return self._lattices[name]

    def _lecture_with(self, key: str) -> str:
        if key not in self._lecture_of:
            raise NotInRun(f"the run has no utterance {key}")
        return self._lecture_of[key]


def _open_audio(reopened: Reopened, wav_scp: PathLike | None) -> tuple[Clips | None, str | None]:
    """The clips, or why there are none."""
    request = reopened.request
    if wav_scp is None:
        table = request.segments or request.utt2spk
        if own := RecognisedFolder.holding(list_archives(request.lattices)):
            table = str(own.path / WAV_SCP)
        if not isinstance(table, str) or not Path(table).with_name("wav.scp").is_file():
            return None, "start with --wav-scp FILE to hear the utterances"
        wav_scp = Path(table).with_name("wav.scp")
    try:
        return Clips(
            Path(wav_scp),
            read_segments(request.segments) if request.segments else {},
            folders=[reopened.working_folder],
            allow_pipes=request.allow_pipes,
        ), None
    except InputError as error:
        log.warning(f"going on without audio: {error}")
        return None, str(error)
