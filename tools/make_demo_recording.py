"""Makes the demo's recording, and the other recognisers' output for its clips.

It needs the extras `neural` and `peers`.
"""

import gzip
import json
import re
import subprocess
import sys
import tempfile
import textwrap
from pathlib import Path

import matplotlib
import numpy as np
import soundfile
from matplotlib.figure import Figure

import lattune
from lattune.formats.transcripts.kaldi_data import read_transcripts

DEMO = Path(__file__).parents[1] / "data" / "demo"
OUT = DEMO / "recording"
CLIPS, PAUSE_S = sorted(DEMO.glob("clips/lecture1-*.ogg"))[:14], 0.9
SCRIPTS = DEMO.parents[1] / "recipes" / "recognisers"


def make_audio() -> None:
    clips, (rate_hz, *_) = zip(*map(soundfile.read, CLIPS), strict=True)
    samples = np.concatenate([np.pad(clip, (0, round(PAUSE_S * rate_hz))) for clip in clips])
    soundfile.write(OUT / "lecture.ogg", samples, rate_hz, "OPUS", compression_level=0.95)
    said = read_transcripts(DEMO / "text")
    words = [word for file in CLIPS for word in said[file.stem]]
    (OUT / "text").write_text(" ".join(["lecture", *words]) + "\n")


def make_pdf() -> None:
    blocks = (DEMO / "raw/textbook.md").read_text("utf-8").split("\n\n")
    prose = [re.sub(r"[*_]", "", block) for block in blocks if block[0].isalpha()]
    page = Figure((8.3, 11.7))
    text = "\n\n".join(textwrap.fill(block, 85) for block in prose)
    page.text(0.1, 0.93, text, va="top", family="Helvetica", weight="medium", size=11)
    with matplotlib.rc_context({"pdf.use14corefonts": True}):
        page.savefig(OUT / "textbook.pdf", metadata={"CreationDate": None})


def make_emissions() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        model = "facebook/wav2vec2-base-960h"
        lattune.recognize(
            OUT / "lecture.ogg", DEMO / "talks.txt", acoustic_model=model, out=scratch
        )
        frames = np.concatenate(list(np.load(Path(scratch, "emissions.npz")).values()))
        tokens = json.loads(Path(scratch, "tokens.json").read_text("utf-8"))
    np.savez_compressed(OUT / "emissions.npz", lecture=frames.round(1).astype(np.float16))
    (OUT / "vocab.json").write_text(json.dumps({t: at for at, t in enumerate(tokens)}) + "\n")


def make_other_recognisers() -> None:
    def run(script: str, *arguments: object) -> bytes:
        return subprocess.check_output([sys.executable, SCRIPTS / script, *arguments, *CLIPS])

    (DEMO / "whisper.jsonl").write_bytes(run("whisper_lists.py", "openai/whisper-tiny"))
    (DEMO / "pocketsphinx").mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as scratch:
        lattune.LanguageModel.load(DEMO / "first-pass.arpa.gz").save(lm := f"{scratch}/lm.arpa")
        run("pocketsphinx_lattices.py", "--lm", lm, "--out", scratch)
        for file in Path(scratch).glob("*.lat"):
            packed = gzip.compress(file.read_bytes(), mtime=0)
            (DEMO / "pocketsphinx" / f"{file.name}.gz").write_bytes(packed)


if __name__ == "__main__":
    OUT.mkdir(exist_ok=True)
    make_audio()
    make_pdf()
    make_emissions()
    make_other_recognisers()
