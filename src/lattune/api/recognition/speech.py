"""Audio or CTC output, as utterances of log posteriors."""

import logging
import os
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from lattune.arrays import Singles
from lattune.ctc.frames import fitted_tokens, frames_by_tokens, ln_posteriors
from lattune.ctc.pauses import utterances
from lattune.ctc.tokens import Tokens
from lattune.errors import InputError, some
from lattune.formats.speech.audio import Recording, Sounds, read_wav_scp
from lattune.formats.speech.emissions import Matrix, read_matrices
from lattune.formats.speech.tokens import TokenList, tokens_of
from lattune.formats.text.corpus import is_path
from lattune.formats.transcripts.kaldi_data import Segment
from lattune.io.files import PathLike, suffix_of
from lattune.neural.hub import require_extra
from lattune.parallel import blocks
from lattune.progress import counting

log = logging.getLogger(__name__)

_USUAL_SHIFT_S = 0.02
_BLOCK_FRAMES = 2000
_AUDIO_SUFFIXES = ".wav", ".flac", ".ogg", ".oga", ".opus", ".mp3", ".aif", ".aiff", ".au", ".sph"


class Heard(NamedTuple):
    key: str
    segment: Segment
    ln_prob: Singles


class Speech:
    """Can be read once."""

    tokens: Tokens
    frame_shift_s: float
    name: object  # of what gave the tokens, for messages

    def __init__(self, segments: Mapping[str, Segment] | None) -> None:
        self.segments, self.recordings = segments, dict[str, Recording]()
        self.parts = defaultdict[str, list[str]](list)  # the utterances of each recording
        for key, segment in sorted((segments or {}).items(), key=lambda item: item[1][:2]):
            if segment.begin_s < 0 or -1 != segment.end_s < segment.begin_s:
                raise InputError(f"the segment {key} ends before it begins; correct it")
            self.parts[segment.recording].append(key)

    def __iter__(self) -> Iterator[Heard]:
        raise NotImplementedError

    def _cut(self, name: str, frames: Iterable[Singles]) -> Iterator[Heard]:
        for first, ln_prob, is_whole in utterances(frames, self.tokens, self.frame_shift_s):
            times = [round(at * self.frame_shift_s, 3) for at in (first, first + len(ln_prob))]
            key = name if is_whole else "-".join((name, *(f"{100 * s:07.0f}" for s in times)))
            yield Heard(key, Segment(name, times[0], times[1]), ln_prob)


def _as_id(name: str) -> str:
    return re.sub(r"[\s\0-\x1f]", "_", name) or "_"


class Emissions(Speech):
    def __init__(
        self,
        inputs: Iterable[Any],
        tokens: TokenList,
        segments: Mapping[str, Segment] | None,
        frame_shift_s: float | None,
        allow_pipes: bool,
    ) -> None:
        super().__init__(segments)
        self.name, names = tokens if is_path(tokens) else "the token list", tokens_of(tokens)
        self._rest = (
            one._replace(values=frames_by_tokens(one.values, names, one.place, self.name))
            for one in _matrices(inputs, allow_pipes)
        )
        self._held: list[Matrix] = []
        for one in self._rest:
            self._held.append(one)
            if sum(len(held.values) for held in self._held) >= _BLOCK_FRAMES // 4:
                break
        if not self._held:
            raise InputError(f"{some(map(str, inputs))}: holds no matrices")
        widest = max(self._held, key=lambda one: len(one.values))
        alike = (one for one in self._held if one.values.shape[1] == widest.values.shape[1])
        sample = [ln_posteriors(one.values[:_BLOCK_FRAMES], one.place) for one in alike]
        self.tokens = fitted_tokens(names, np.concatenate(sample), widest.place, self.name)
        self.frame_shift_s = frame_shift_s or self._implied_shift_s()

    def _implied_shift_s(self) -> float:
        spans = ((self.segments or {}).get(one.key) for one in self._held)
        shifts = [
            (span.end_s - span.begin_s) / len(one.values)
            for one, span in zip(self._held, spans, strict=True)
            if span and span.end_s > span.begin_s and len(one.values)
        ]
        if shifts:
            return max(0.01, round(float(np.median(shifts)), 2))
        log.info(f"a frame is taken to last {_USUAL_SHIFT_S} s; if not, give --frame-shift")
        return _USUAL_SHIFT_S

    def __iter__(self) -> Iterator[Heard]:
        held, self._held = self._held[::-1], []
        for key, values, place in chain((held.pop() for _ in range(len(held))), self._rest):
            if not len(values):
                values = np.empty((0, len(self.tokens.names)), np.float32)
            if values.shape[1] != len(self.tokens.names):
                raise InputError(
                    f"{place}: has {values.shape[1]:,} columns, and the others "
                    f"{len(self.tokens.names):,}; recognise the output of one model at a time"
                )
            if self.segments is None:
                parts = blocks(slice(0, len(values)), _BLOCK_FRAMES)
                yield from self._cut(key, (ln_posteriors(values[p], place, p.start) for p in parts))
            elif key in self.segments:
                yield Heard(key, self.segments[key], ln_posteriors(values, place))
            elif key in self.parts:
                for own in self.parts[key]:
                    times = self.segments[own].within(len(values) * self.frame_shift_s)
                    begin, end = (round(s / self.frame_shift_s) for s in times)
                    ln_prob = ln_posteriors(values[begin:end], place, begin)
                    yield Heard(own, self.segments[own], ln_prob)
            else:
                raise InputError(f"{place}: is neither an utterance nor a recording of --segments")


def _matrices(inputs: Iterable[Any], allow_pipes: bool) -> Iterator[Matrix]:
    for number, given in enumerate(inputs, 1):
        if is_path(given):
            found = read_matrices(given, allow_pipes=allow_pipes)
        else:
            named = given if isinstance(given, Mapping) else {f"utt{number}": given}
            found = (Matrix(str(k), _array(x), f"utterance {k}") for k, x in named.items())
        yield from (one._replace(key=_as_id(one.key)) for one in found)


def _array(given: Any) -> Any:
    return np.asarray(given.detach().cpu().float() if hasattr(given, "detach") else given)


class Audio(Speech):
    def __init__(
        self,
        inputs: Iterable[Any],
        model: PathLike,
        segments: Mapping[str, Segment] | None,
        threads: int,
        allow_pipes: bool,
    ) -> None:
        super().__init__(segments)
        require_extra("--acoustic-model")
        self._sounds, self.name = Sounds(allow_pipes=allow_pipes), model
        for name, recording in chain.from_iterable(map(_recordings, inputs)):
            if (other := self.recordings.setdefault(name, recording)) is not recording:
                raise InputError(f"{recording.place}: has the name of {other.place}; rename one")
        if segments is not None and (unlisted := self.recordings.keys() - self.parts.keys()):
            if len(self.recordings) == len(self.parts) == 1:  # they can only mean each other
                self.recordings = dict(zip(self.parts, self.recordings.values(), strict=True))
            elif len(unlisted) == len(self.recordings):
                raise InputError(f"--segments has no line for {some(sorted(unlisted))}")
            else:
                log.warning(f"--segments has no line for {some(sorted(unlisted))}: left out")
                self.recordings = {n: r for n, r in self.recordings.items() if n in self.parts}
        for recording in self.recordings.values():  # a bad file should not wait for the others
            if not recording.target.endswith("|") or not allow_pipes:
                with self._sounds.open(recording):
                    pass
        from lattune.neural.acoustic import AcousticModel

        self._model = AcousticModel(os.fspath(model), threads)
        self.tokens, self.frame_shift_s = Tokens(self._model.tokens), self._model.frame_shift_s

    def __iter__(self) -> Iterator[Heard]:
        for name, recording in self.recordings.items():
            with (
                self._sounds.open(recording) as sound,
                counting(f"Hearing {name}, seconds", round(sound.duration_s)) as advance,
            ):

                def frames(segment: Segment) -> Iterator[Singles]:
                    span = segment.within(sound.duration_s)
                    for logits in self._model.frames(sound, *span, segment.channel_index):
                        yield ln_posteriors(logits, "the acoustic model's output")
                        advance(len(logits) * self.frame_shift_s)

                if self.segments is None:
                    yield from self._cut(name, frames(Segment(name, 0, -1)))
                    continue
                none = np.empty((0, len(self.tokens.names)), np.float32)
                for key in self.parts[name]:
                    segment = self.segments[key]
                    yield Heard(key, segment, np.concatenate([none, *frames(segment)]))


def _recordings(given: Any) -> Iterator[tuple[str, Recording]]:
    if not is_path(given):
        raise TypeError("with acoustic_model, the inputs are audio files, folders or wav.scp files")
    path = Path(given if os.path.exists(given) else str(given).removeprefix("scp:"))
    if not path.exists():
        raise InputError(f"{path}: no such file or folder")
    if suffix_of(path) in (".npz", ".npy", ".ark"):
        raise InputError(f"{path}: is not audio; give its --tokens, and no --acoustic-model")
    if (path / "wav.scp").is_file() or suffix_of(path) == ".scp":
        found = read_wav_scp(path / "wav.scp" if path.is_dir() else path)
        if not found:
            raise InputError(f"{path}: is empty")
        yield from found.items()
        return
    files = [path]
    if path.is_dir():
        files = [f for f in sorted(path.glob("[!.]*")) if f.suffix.lower() in _AUDIO_SUFFIXES]
        if not files:
            raise InputError(f"{path}: holds no audio files and no wav.scp")
    for file in files:
        yield _as_id(file.stem), Recording(os.path.abspath(file), str(file))
