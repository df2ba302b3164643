"""Make the demo's lattices, segments, words.txt, first-pass LM and clips from its text.

    pip install . piper-tts==1.8.0 pocketsphinx==5.1.1 huggingface-hub soundfile
    python tools/make_demo.py --cache DIR

Piper speaks each sentence of `text`, and PocketSphinx decodes it with the first-pass LM.
data/demo/README.md describes the result.
"""

import argparse
import hashlib
import json
import math
import re
import tempfile
from dataclasses import replace
from functools import cache
from itertools import groupby, pairwise
from pathlib import Path

import numpy as np
import onnxruntime
import soundfile
from huggingface_hub import hf_hub_download
from piper import PiperConfig, PiperVoice, SynthesisConfig
from pocketsphinx import Config, Decoder, LogMath, NGramModel
from scipy.signal import resample_poly

import lattune
from lattune.arrays import Ints, offsets_of
from lattune.demo import prepare_active_demo
from lattune.formats.lattices.batches import write_lattices
from lattune.formats.lattices.symbols import write_symbols
from lattune.formats.lm.any_format import read_model
from lattune.formats.transcripts.kaldi_data import read_transcripts
from lattune.io.files import write_text
from lattune.lattice.batch import FINAL, Lattices, Topology
from lattune.lattice.compose import NO_QUERY, NativeEngine, Queries
from lattune.ngram.symbols import EPSILON, SymbolTable
from lattune.wfst.backoff import END, BackoffWfst
from lattune.wfst.compile import compile_wfst

DEMO = Path(__file__).resolve().parent.parent / "data" / "demo"
VOICE = "rhasspy/piper-voices", "en/en_US/ljspeech/medium/en_US-ljspeech-medium.onnx"
SAMPLE_RATE_HZ = 16000
PAUSE_S = 0.2  # before and after each sentence
COMMON_WORDS = 3000
LMWT = 10
LATTICE_BEAM = 8.0  # in graph cost + acoustic cost / LMWT
MAX_ARCS = 20_000_000
CLIP_WORDS = 300  # of each lecture: three rounds of `lattune demo --active`
CLIP_COMPRESSION = 0.945  # libsndfile's scale, on which this is 20 kbit/s of Opus

SPHINX = Config()  # the defaults, with the US English models
ACOUSTIC_SCALE = LMWT / SPHINX["bestpathlw"]
WORD_PENALTY = -math.log(SPHINX["wip"]) / SPHINX["bestpathlw"]
EXTRA_PRONUNCIATIONS = {
    "derailleur": "D IH R EY L ER",
    "encloses": "IH N K L OW Z IH Z",
    "flattens": "F L AE T AH N Z",
    "newtons": "N UW T AH N Z",
    "rinsed": "R IH N S T",
    "sprockets": "S P R AA K AH T S",
}


@cache
def load_voice() -> PiperVoice:
    repository, model = VOICE
    settings = json.loads(Path(hf_hub_download(repository, model + ".json")).read_bytes())
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    session = onnxruntime.InferenceSession(hf_hub_download(repository, model), options)
    return PiperVoice(session=session, config=PiperConfig.from_dict(settings))


def speak(sentence: str, cache_dir: Path) -> bytes:
    """The sentence as 16-bit mono samples."""
    path = cache_dir / f"{hashlib.sha256(sentence.encode()).hexdigest()[:16]}.raw"
    if not path.exists():
        voice = load_voice()
        repeatable = SynthesisConfig(noise_scale=0.0, noise_w_scale=0.0)
        chunks = voice.synthesize(sentence + ".", repeatable)
        wave = np.concatenate([chunk.audio_float_array for chunk in chunks])
        wave = resample_poly(wave, SAMPLE_RATE_HZ, voice.config.sample_rate)
        wave = np.pad(wave, round(PAUSE_S * SAMPLE_RATE_HZ))
        path.write_bytes((wave * 2**14).astype("<i2").tobytes())
    return path.read_bytes()


def base_word(entry: str) -> str:
    """`the` for the dictionary's second pronunciation, `the(2)`."""
    return entry.partition("(")[0]


def make_lexicon(transcripts: dict[str, list[str]]) -> dict[str, str]:
    """Pronunciations of every word of the demo, and of the commonest in PocketSphinx's own LM."""
    lines = Path(SPHINX["dict"]).read_text(encoding="utf-8").splitlines()
    phones = dict(line.split(" ", 1) for line in lines) | EXTRA_PRONUNCIATIONS
    general = NGramModel(SPHINX, LogMath(), SPHINX["lm"])
    plain = sorted(word for word in phones if re.fullmatch("[a-z][a-z']*", word))
    words = set(sorted(plain, key=lambda word: -general.prob([word]))[:COMMON_WORDS])
    words.update(*transcripts.values())
    for name in "textbook.txt", "talks.txt":
        words.update(re.sub("<.*>", "", (DEMO / name).read_text(encoding="utf-8")).split())
    if missing := words - phones.keys():
        raise SystemExit(f"add to EXTRA_PRONUNCIATIONS: {' '.join(sorted(missing))}")
    return {entry: phones[entry] for entry in sorted(phones) if base_word(entry) in words}


def parse_sphinx_lattice(key: str, text: str, symbols: SymbolTable) -> Lattices:
    """A state per node. A node's word goes on the arcs that leave it, as its score does."""
    nodes = re.findall(r"^(\d+) (\S+) (\d+) \d+ \d+ ;", text, re.MULTILINE)
    nodes.sort(key=lambda node: int(node[2]))  # by first frame, which is a topological order
    state_of = {number: state for state, (number, _, _) in enumerate(nodes)}
    label = np.array([symbols.label_of.get(base_word(word), EPSILON) for _, word, _ in nodes])
    header = dict(re.findall(r"^(Frames|Initial|Final) (\d+)", text, re.MULTILINE))
    end = len(nodes)  # a state after the last node's word
    frame = np.array([*(int(first) for _, _, first in nodes), int(header["Frames"])])
    assert state_of[header["Initial"]] == 0

    edges = re.findall(r"^(\d+) (\d+) (-?\d+)$", text, re.MULTILINE)
    arcs = sorted((state_of[a], state_of[b], int(score)) for a, b, score in edges)
    arcs = sorted([*arcs, (state_of[header["Final"]], end, 0), (end, FINAL, 0)])
    source, target, score = np.array(arcs).T
    word = np.append(label, EPSILON)[source].astype(np.int32)
    first_arc = offsets_of(np.bincount(source)).astype(np.int32)
    topology = Topology(np.array([0, end + 1], np.int32), first_arc, target.astype(np.int32), word)
    graph_cost = (WORD_PENALTY * (word != EPSILON)).astype(np.float32)
    acoustic_cost = (-score * math.log(SPHINX["logbase"]) * ACOUSTIC_SCALE).astype(np.float32)
    first_frame = offsets_of(frame[target] - frame[source])
    return Lattices((key,), topology, graph_cost, acoustic_cost, first_frame, None)


def with_arcs(lattice: Lattices, topology: Topology, source_arc: Ints) -> Lattices:
    """A lattice whose arcs are copies of `source_arc`, without transition ids."""
    costs = lattice.graph_cost[source_arc], lattice.acoustic_cost[source_arc]
    first_frame = offsets_of(np.diff(lattice.first_frame)[source_arc])
    return Lattices(lattice.keys, topology, *costs, first_frame, None)


def add_lm(lattice: Lattices, lm: BackoffWfst) -> Lattices:
    """Add each word sequence's cheapest path through `lm`, as decoding with a G.fst does."""
    topology = lattice.topology
    word = np.where(topology.word == EPSILON, NO_QUERY, topology.word)
    word[topology.target == FINAL] = END
    queries = Queries(topology, word, np.zeros(1, np.bool_), MAX_ARCS)
    composed, event_cost = NativeEngine().cheapest(queries, lm)
    assert not composed.too_large.any()
    expanded = with_arcs(lattice, composed.topology, composed.source_arc)
    graph_cost = expanded.graph_cost + np.append(event_cost, 0)[composed.event]
    return replace(expanded, graph_cost=graph_cost.astype(np.float32))


def prune(lattice: Lattices) -> Lattices:
    """Keep the arcs of the paths within LATTICE_BEAM of the best."""
    old = lattice.topology
    states = len(old.first_arc) - 1
    source = np.repeat(np.arange(states), np.diff(old.first_arc))
    cost = lattice.graph_cost.astype(np.float64) + lattice.acoustic_cost / LMWT
    forward, backward = np.full((2, states + 1), np.inf)  # the last entry is for FINAL
    forward[0] = backward[FINAL] = 0
    spans = [slice(*pair) for pair in pairwise(old.first_arc)]
    for state, arcs in enumerate(spans):
        np.minimum.at(forward, old.target[arcs], forward[state] + cost[arcs])
    for state, arcs in reversed(list(enumerate(spans))):
        backward[state] = (cost[arcs] + backward[old.target[arcs]]).min(initial=np.inf)
    through = forward[source] + cost + backward[old.target]
    kept = np.flatnonzero(through <= backward[0] + LATTICE_BEAM).astype(np.int32)

    kept_states, counts = np.unique(source[kept], return_counts=True)
    target = np.where(old.target[kept] == FINAL, FINAL, kept_states.searchsorted(old.target[kept]))
    arrays = [0, len(kept_states)], offsets_of(counts), target, old.word[kept]
    return with_arcs(lattice, Topology(*(np.array(a, np.int32) for a in arrays)), kept)


def recognise(decoder: Decoder, samples: bytes, scratch: Path) -> str:
    """The lattice, in Sphinx's text format."""
    decoder.start_utt()
    decoder.process_raw(samples, full_utt=True)
    decoder.end_utt()
    decoder.get_lattice().write(str(scratch / "lattice"))
    return (scratch / "lattice").read_text(encoding="utf-8")


def make_demo(cache_dir: Path, scratch: Path) -> None:
    transcripts = read_transcripts(DEMO / "text")
    lexicon = make_lexicon(transcripts)
    words = sorted({base_word(entry) for entry in lexicon})
    write_text(scratch / "lexicon", "".join(f"{e} {phones}\n" for e, phones in lexicon.items()))
    write_text(scratch / "vocab", "".join(f"{word}\n" for word in words))
    write_symbols(DEMO / "words.txt", SymbolTable.from_words([*words, "#0", "<s>", "</s>"]))
    spoken = SymbolTable.from_words(words)  # all else in a lattice becomes epsilon

    first_pass = lattune.build([DEMO / "talks.txt"], order=3, vocab=scratch / "vocab")
    first_pass.save(DEMO / "first-pass.arpa.gz")
    first_pass.save(scratch / "lm.arpa")
    lm = compile_wfst(read_model(scratch / "lm.arpa"), spoken)
    decoder = Decoder(lm=str(scratch / "lm.arpa"), dict=str(scratch / "lexicon"))

    segments = []
    (DEMO / "lattices").mkdir(exist_ok=True)
    for lecture, keys in groupby(transcripts, lambda key: key.partition("-")[0]):
        begin_s = 0.0
        with write_lattices(DEMO / "lattices" / f"lat.{lecture}.gz") as archive:
            for key in keys:
                samples = speak(" ".join(transcripts[key]), cache_dir)
                lattice = parse_sphinx_lattice(key, recognise(decoder, samples, scratch), spoken)
                lattice = prune(add_lm(lattice, lm))
                # PocketSphinx keeps no state alignment: the ids only count frames.
                ids = np.ones(lattice.first_frame[-1], np.int32)
                archive.write(replace(lattice, transition_ids=ids))
                end_s = begin_s + math.ceil(len(samples) / 2 / SAMPLE_RATE_HZ * 100) / 100
                segments.append(f"{key} {lecture} {begin_s:.2f} {end_s:.2f}\n")
                begin_s = end_s
    write_text(DEMO / "segments", "".join(segments))


def make_clips(cache_dir: Path, scratch: Path) -> None:
    """The audio of the utterances that an active run offers first, and its wav.scp."""
    transcripts = read_transcripts(DEMO / "text")
    prepare_active_demo(scratch / "run", budget=CLIP_WORDS)
    clips = {key: f"clips/{key}.ogg" for key in sorted(read_transcripts(scratch / "run/todo.txt"))}
    (DEMO / "clips").mkdir(exist_ok=True)
    for old in DEMO.glob("clips/*.ogg"):
        old.unlink()
    for key, name in clips.items():
        samples = np.frombuffer(speak(" ".join(transcripts[key]), cache_dir), "<i2")
        soundfile.write(
            DEMO / name, samples, SAMPLE_RATE_HZ, "OPUS", compression_level=CLIP_COMPRESSION
        )
    write_text(DEMO / "wav.scp", "".join(f"{key} {name}\n" for key, name in clips.items()))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--cache", type=Path, required=True, help="a folder to keep the audio in")
    parser.add_argument("--clips-only", action="store_true", help="keep the lattices as they are")
    arguments = parser.parse_args()
    arguments.cache.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as scratch:
        if not arguments.clips_only:
            make_demo(arguments.cache, Path(scratch))
        make_clips(arguments.cache, Path(scratch))


if __name__ == "__main__":
    main()
