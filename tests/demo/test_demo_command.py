import shlex

import numpy as np
import pytest

from lattune.demo import demo_folder
from lattune.formats.transcripts.kaldi_data import read_segments, read_transcripts

DEMO = demo_folder()


def test_each_clip_is_as_long_as_its_segment(module):
    clips, segments = read_transcripts(DEMO / "wav.scp"), read_segments(DEMO / "segments")
    assert {DEMO / name for (name,) in clips.values()} == set((DEMO / "clips").iterdir())
    for key, (name,) in clips.items():
        samples, rate_hz = module("soundfile").read(DEMO / name)
        length_s = segments[key].end_s - segments[key].begin_s
        assert len(samples) / rate_hz == pytest.approx(length_s, abs=0.011)
        assert 0.1 < np.abs(samples).max() < 1


def test_the_data_stays_small():
    assert sum(file.stat().st_size for file in DEMO.glob("clips/*")) < 700_000
    assert sum(file.stat().st_size for file in DEMO.rglob("*")) < 3_000_000


def test_the_active_demo_offers_utterances_that_have_clips(cli, tmp_path):
    run = tmp_path / "my run"
    command = shlex.split(cli("demo", "--active", "--out", run).out.splitlines()[-1])
    assert command == ["lattune", "transcribe", str(run), "--wav-scp", str(DEMO / "wav.scp")]
    offered = read_transcripts(run / "todo.txt")
    assert len(offered) > 10 and offered.keys() <= read_transcripts(DEMO / "wav.scp").keys()


def test_copying_replaces_nothing(cli, tmp_path):
    for _ in range(2):
        cli("demo", "--copy", tmp_path)
    for file in filter(lambda path: path.is_file(), DEMO.rglob("*")):
        assert (tmp_path / file.relative_to(DEMO)).read_bytes() == file.read_bytes()
    (tmp_path / "text").write_text("mine")
    assert "would replace" in cli("demo", "--copy", tmp_path, status=2).err
    assert "cannot be written" in cli("demo", "--copy", tmp_path / "text", status=2).err
    assert (tmp_path / "text").read_text() == "mine"
