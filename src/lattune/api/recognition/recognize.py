"""From audio or CTC output to a first pass."""

import json
import logging
import tempfile
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import closing, nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from lattune.api.lm.sources import Sources, model_inputs
from lattune.api.recognition.mixture import Mixture
from lattune.api.recognition.speech import Audio, Emissions, Speech
from lattune.ctc.new_words import new_word_share, with_words
from lattune.ctc.search import BEAM, Decoder, Found, usual_lmwt
from lattune.errors import InputError, some
from lattune.estimate.spec import ModelSpec
from lattune.formats.lattices import recognised_folder as stored
from lattune.formats.lattices.batches import write_lattices
from lattune.formats.lattices.recognised_folder import RecognisedFolder
from lattune.formats.lattices.symbols import write_symbols
from lattune.formats.lm.binary_model import write_binary_model
from lattune.formats.speech.audio import read_wav_scp
from lattune.formats.speech.emissions import MatrixWriter, read_matrices
from lattune.formats.speech.tokens import TokenList
from lattune.formats.text.corpus import is_path
from lattune.formats.transcripts.kaldi_data import (
    Segment,
    read_segments,
    write_segments,
    write_transcripts,
)
from lattune.io.atomic import remove, replacing, together
from lattune.io.files import PathLike, write_text
from lattune.io.outputs import Files, check_outputs
from lattune.lattice.best_path import check_scales
from lattune.lattice.costs import Scales
from lattune.parallel import job_count, map_ordered
from lattune.progress import track

log = logging.getLogger(__name__)

_TUNING_WORDS = 20_000  # of the hypotheses; more would change the mixture little


@dataclass(frozen=True)
class Recognized:
    hypotheses: dict[str, list[str]]
    new_words: dict[str, int]  # those in the hypotheses that no source has, with their counts


def recognize(
    speech: Any,
    sources: Sources,
    *,
    out: PathLike | None = None,
    acoustic_model: PathLike | None = None,
    tokens: TokenList | None = None,
    segments: PathLike | None = None,
    lmwt: float | None = None,
    penalty: float = 0,
    beam: float = BEAM,
    frame_shift_s: float | None = None,
    jobs: int | None = None,
    allow_pipes: bool = False,
) -> Recognized:
    """Decodes speech under a mixture of `sources`. `out` becomes a first pass, with lattices.

    With `acoustic_model`, `speech` is audio files, folders or a wav.scp. With `tokens`, it is the
    output of a CTC model: files, or a mapping from ids to matrices of frames by tokens. It may also
    be the `out` of an earlier call. A path costs acoustic / lmwt + LM + penalty × words.

    In the folder of `lattune demo --copy DIR`:

    >>> speech, sources = "recording/emissions.npz", ["recording/textbook.pdf", "talks.txt"]
    >>> found = lattune.recognize(speech, sources, tokens="recording/vocab.json")
    >>> next(iter(found.hypotheses.values()))[:4]
    ['your', 'foot', 'pushes', 'the']
    """
    is_one = is_path(speech) or isinstance(speech, Mapping) or hasattr(speech, "shape")
    inputs = [speech] if is_one else list(speech)
    if not beam > 0:
        raise InputError(f"the beam must be above 0, usually 10 to 20, not {beam}")
    if frame_shift_s is not None and not 0 < frame_shift_s < 1:
        raise InputError(f"the frame shift must be in seconds, such as 0.02, not {frame_shift_s:g}")
    check_scales(1 if lmwt is None else lmwt, penalty)
    if out is not None:
        given = {"speech": Files(inputs), "tokens": tokens, "segments": segments}
        _claim(Path(out), given | dict(model_inputs(sources, ModelSpec())))
    is_named = len(inputs) == 1 and is_path(inputs[0])
    earlier = RecognisedFolder.at(Path(inputs[0])) if is_named else None
    heard = _speech(
        inputs, earlier, acoustic_model, tokens, segments, frame_shift_s, jobs, allow_pipes
    )
    mixture = Mixture(sources, jobs)
    heard.tokens.check_script(mixture.words, heard.name)
    with nullcontext(out) if out else tempfile.TemporaryDirectory() as place, together():
        folder = Path(place)
        with replacing(folder / stored.EMISSIONS) as kept, closing(MatrixWriter(kept)) as writer:
            spans, greedy = _kept(heard, writer)
        sure = [word for one in greedy for word, is_sure in one if is_sure]
        _check_language(sure, mixture.words, heard.name)
        spelled = _spelled_before(earlier, mixture.words)
        new_share = new_word_share(sure, (word for word in mixture.words if word not in spelled))
        scales = Scales(usual_lmwt(new_share) if lmwt is None else lmwt, penalty)
        model = mixture.tuned([word for word, _ in one] for one in greedy)
        decoder = Decoder(model, heard.tokens, scales, beam, new_share, spelled)
        matrices = read_matrices(Path(kept.name), allow_pipes=False)
        found = map_ordered(lambda one: decoder.search(one.key, one.values), matrices, jobs)
        result = _written(folder, decoder, scales, track(found, "Searching", len(spans)))
        _describe(folder, heard, spans, scales, beam, spelled.union(decoder.new_words))
        return result


def _spelled_before(earlier: RecognisedFolder | None, words: Collection[str]) -> set[str]:
    """What an earlier search spelled, if its LM is a source.

    Those words came from this speech, so they say nothing of how well the texts cover it.
    """
    spelled = set(earlier.spelled_words if earlier else ())
    return spelled if spelled and spelled.issubset(words) else set()


def _claim(folder: Path, inputs: Mapping[str, object]) -> None:
    files = [folder / name for name in stored.FILES]
    check_outputs({"the first pass": Files(files)}, inputs)
    taken = [file.name for file in (*files, *folder.glob("lat.*.gz")) if file.exists()]
    if taken and not RecognisedFolder.at(folder):
        raise InputError(f"{folder}: already has {some(dict.fromkeys(taken))}; give another --out")


def _speech(
    inputs: Sequence[Any],
    old: RecognisedFolder | None,
    model: PathLike | None,
    tokens: TokenList | None,
    segments: PathLike | None,
    frame_shift_s: float | None,
    jobs: int | None,
    allow_pipes: bool,
) -> Speech:
    if not inputs or (model is not None and tokens is not None):
        raise InputError("give audio with --acoustic-model, or else CTC output with --tokens")
    spans = None if segments is None else read_segments(segments)
    if model is not None:
        return Audio(inputs, model, spans, job_count(jobs), allow_pipes)
    if old:
        kept, shift_s = [old.path / stored.EMISSIONS], frame_shift_s or old.frame_shift_s
        spans = spans or read_segments(old.path / stored.SEGMENTS)
        again = Emissions(kept, tokens or old.path / stored.TOKENS, spans, shift_s, False)
        if (old.path / stored.WAV_SCP).is_file():
            again.recordings = read_wav_scp(old.path / stored.WAV_SCP)
        return again
    if tokens is None:
        raise InputError(
            "for audio, give a CTC model, as in --acoustic-model facebook/wav2vec2-base-960h; "
            "for the output of one, give its vocab.json as --tokens"
        )
    found = Emissions(inputs, tokens, spans, frame_shift_s, allow_pipes)
    if segments is not None and (wav_scp := Path(segments).with_name(stored.WAV_SCP)).is_file():
        found.recordings = read_wav_scp(wav_scp)
    return found


def _written(folder: Path, decoder: Decoder, scales: Scales, found: Iterable[Found]) -> Recognized:
    best = {}
    with write_lattices(folder / stored.LATTICES) as archive:
        for one in map(decoder.labelled, found):
            archive.write(one)
            paths = scales.best_paths(one.topology, one.graph_cost, one.acoustic_cost)
            best[one.keys[0]] = paths.labels(one.topology)[1].tolist()
    symbols = decoder.symbols()
    hypotheses = {key: [symbols.word_of[label] for label in best[key]] for key in best}
    write_symbols(folder / stored.WORDS, symbols)
    model = with_words(decoder.model, decoder.new_words, decoder.spelling)
    write_binary_model(folder / stored.LM, model, {}, None)
    write_transcripts(folder / stored.HYP, hypotheses)
    if silent := [key for key, words in hypotheses.items() if not words]:
        log.info(f"no words were heard in {some(silent)}")
    new = Counter(word for one in hypotheses.values() for word in one if word in decoder.new_words)
    return Recognized(hypotheses, dict(new.most_common()))


def _kept(
    speech: Speech, writer: MatrixWriter
) -> tuple[dict[str, Segment], list[list[tuple[str, bool]]]]:
    """Stores the frames. Gives the segments, and the likeliest tokens of the first as words."""
    segments, greedy, room = dict[str, Segment](), [], _TUNING_WORDS
    for key, segment, ln_prob in speech:
        if key in segments:
            raise InputError(f"the utterance {key} comes twice; give each an id of its own")
        segments[key] = segment
        writer.add(key, ln_prob)
        if room > 0:
            greedy.append(speech.tokens.greedy_words(ln_prob))
            room -= len(greedy[-1])
    if missing := [key for key in speech.segments or () if key not in segments]:
        log.warning(f"--segments lists {some(missing)}, for which nothing was given")
    return segments, greedy


def _check_language(heard: Sequence[str], words: Collection[str], name: object) -> None:
    """A few short words are in any large vocabulary, and a small one may lack all."""
    long = [word.casefold() for word in heard if len(word) > 3]
    if len(long) >= 20 and len(words) >= 1000:
        known = {word.casefold() for word in words}
        if sum(word in known for word in long) < len(long) / 20:
            raise InputError(
                f"{name}: with these tokens the speech reads `{' '.join(long[:5])}`, which is not "
                "the language of the sources; check both, and the order of the tokens"
            )


def _describe(
    folder: Path,
    speech: Speech,
    segments: Mapping[str, Segment],
    scales: Scales,
    beam: float,
    spelled: Collection[str],
) -> None:
    write_segments(folder / stored.SEGMENTS, segments)
    write_text(folder / stored.TOKENS, json.dumps(speech.tokens.names, ensure_ascii=False) + "\n")
    if speech.recordings:
        lines = (f"{name} {one.target}\n" for name, one in speech.recordings.items())
        write_text(folder / stored.WAV_SCP, "".join(lines))
    else:
        remove(folder / stored.WAV_SCP)
    recordings = len({segment.recording for segment in segments.values()})
    has_lectures = recordings < len(segments) or recordings == 1
    record = RecognisedFolder(
        folder,
        scales.lmwt,
        scales.penalty,
        speech.frame_shift_s,
        has_lectures,
        tuple(sorted(spelled)),
    )
    record.save(beam=min(beam, 1e4))
