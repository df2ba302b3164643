import io
import wave

import numpy as np
import pytest
import soundfile

from lattune.errors import InputError
from lattune.formats.transcripts.kaldi_data import Segment
from lattune.transcribe.audio import Clips

SEGMENTS = {
    "u": Segment("rec", 1, 1.5),
    "rest": Segment("rec", 1, -1),
    "late": Segment("rec", 5, 6),
}


def record(path, rate=16_000, channels=1):
    """A second at 300 Hz, then one at 700 Hz, in the last channel alone."""
    time = np.arange(2 * rate) / rate
    samples = np.zeros((len(time), channels))
    samples[:, -1] = 0.5 * np.sin(2 * np.pi * np.where(time < 1, 300, 700) * time)
    soundfile.write(path, samples, rate)


def seconds_and_pitch(wav):
    with wave.open(io.BytesIO(wav)) as clip:
        assert 8_000 <= clip.getframerate() <= 96_000
        samples = np.frombuffer(clip.readframes(clip.getnframes()), "<i2")
        seconds = len(samples) / clip.getframerate()
    return seconds, np.abs(np.fft.rfft(samples)).argmax() / seconds


@pytest.mark.parametrize(
    ("name", "rate", "channels"),
    [("a b.wav", 2_000, 1), ("a.flac", 192_000, 6), ("a.ogg", 44_100, 2)],
)
def test_clips_are_cut_from_any_recording(tmp_path, name, rate, channels):
    record(tmp_path / name, rate, channels)
    (tmp_path / "wav.scp").write_text(f"\r\nrec\t{name} \r\n", "utf-16")
    clips = Clips(tmp_path / "wav.scp", SEGMENTS)
    assert seconds_and_pitch(clips.wav("u")) == (0.5, 700)
    assert seconds_and_pitch(clips.wav("rest")) == (1, 700)


def test_a_file_per_utterance_is_whole_and_may_be_in_the_working_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    record("u.wav")
    (scp := tmp_path / "data" / "wav.scp").parent.mkdir()
    scp.write_text("u u.wav\n")
    assert [seconds_and_pitch(Clips(scp, s).wav("u"))[0] for s in ({}, SEGMENTS)] == [2, 2]


def test_commands_run_only_when_allowed(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    record("a.wav")
    (scp := tmp_path / "wav.scp").write_text("rec touch ran; cat a.wav |\nbad exit 3 |\n")
    with pytest.raises(InputError, match="line 1.*--allow-pipes"):
        Clips(scp, SEGMENTS).wav("u")
    assert not (tmp_path / "ran").exists()
    clips = Clips(scp, SEGMENTS, allow_pipes=True)
    assert seconds_and_pitch(clips.wav("u")) == (0.5, 700)
    with pytest.raises(InputError, match="status 3"):
        clips.wav("bad")


@pytest.mark.parametrize(
    ("key", "cause"),
    [("late", "no sound from 5 s"), ("gone", "line 2"), ("text", "line 3"), ("x", "no line for x")],
)
def test_audio_that_cannot_be_had_says_why(tmp_path, key, cause):
    record(tmp_path / "a.wav")
    (tmp_path / "wav.scp").write_text("rec a.wav\ngone gone.wav\ntext wav.scp\n")
    with pytest.raises(InputError, match=cause):
        Clips(tmp_path / "wav.scp", SEGMENTS).wav(key)
