import io
import json
import struct
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import soundfile

import lattune
from lattune.formats.speech.audio import Sounds, read_wav_scp

RATE_HZ = 16_000


def tones(seconds, rate_hz=RATE_HZ):
    at = np.arange(round(seconds * rate_hz)) / rate_hz
    return 0.3 * np.sin(2 * np.pi * 200 * at) * np.sin(3 * at)


@pytest.fixture
def model(module, here, spoken):
    """A random CTC model in the folder `model`."""
    transformers = module("transformers")
    module("torch").manual_seed(0)
    Path("vocab.json").write_text(json.dumps({t: at for at, t in enumerate(spoken.tokens)}))
    config = transformers.Wav2Vec2Config(
        vocab_size=len(spoken.tokens),
        hidden_size=8,
        intermediate_size=8,
        num_hidden_layers=0,
        num_attention_heads=1,
        feat_extract_norm="layer",
        conv_dim=[8, 8],
        conv_stride=[20, 16],
        conv_kernel=[20, 20],
        num_conv_pos_embeddings=4,
        num_conv_pos_embedding_groups=1,
    )
    network = transformers.Wav2Vec2ForCTC(config).eval()
    network.lm_head.bias.data[0] = 20
    network.lm_head.weight.data *= 50
    network.save_pretrained("model")
    transformers.Wav2Vec2CTCTokenizer("vocab.json").save_pretrained("model")
    transformers.Wav2Vec2FeatureExtractor(do_normalize=False).save_pretrained("model")
    return network


def emitted(audio, **options):
    lattune.recognize(audio, "text.txt", acoustic_model="model", out="first", **options)
    return dict(np.load("first/emissions.npz"))


def test_windows_join_into_the_frames_of_the_whole(model, module):
    soundfile.write("talk.wav", samples := tones(75), RATE_HZ, "FLOAT")
    whole = model(module("torch").tensor(samples[None]).float()).logits[0].log_softmax(-1)
    parts = emitted("talk.wav")
    assert len(parts) > 2
    np.testing.assert_allclose(np.concatenate([*parts.values()]), whole.detach(), atol=1e-3)
    assert Path("first/wav.scp").read_text() == f"talk {Path('talk.wav').absolute()}\n"


def test_any_rate_and_channels(model):
    soundfile.write("a.wav", tones(2), RATE_HZ, "FLOAT")
    soundfile.write("my talk.flac", np.outer(tones(2, 44_100), [0.5, 1.5]), 44_100, "PCM_24")
    soundfile.write("none.wav", [], RATE_HZ)
    soundfile.write("click.wav", tones(0.02), RATE_HZ)
    found = emitted(".")
    assert np.median(np.abs(found["my_talk"] - found["a"])) < 0.01
    assert (len(found["none"]), len(found["click"])) == (0, 1)


def test_segments_and_their_channels(model):
    soundfile.write("two.wav", np.outer(tones(2), [0, 1]), RATE_HZ, "FLOAT")
    soundfile.write("one.wav", tones(2), RATE_HZ, "FLOAT")
    Path("wav.scp").write_text("x two.wav\ny one.wav\n")
    Path("segments").write_text("left x 1 2 A\nright x 1 -1 B\nmono y 1 9\n")
    found = emitted("wav.scp", segments="segments")
    assert np.array_equal(found["right"], found["mono"])
    assert not np.allclose(found["left"], found["mono"], atol=0.01)


def test_ten_times_the_audio_takes_little_more_memory(model):
    peaks = []
    for minutes in 2, 2, 20:  # the first run imports
        soundfile.write("talk.wav", tones(60 * minutes), RATE_HZ)
        tracemalloc.start()
        lattune.recognize("talk.wav", "text.txt", acoustic_model="model", jobs=1)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.2 * peaks[1]


@pytest.mark.parametrize(("content", "fact"), [(b"", "empty"), (b"words" * 99, "not audio")])
def test_a_bad_file_is_named(model, content, fact):
    Path("bad.wav").write_bytes(content)
    with pytest.raises(lattune.InputError, match=f"bad.wav.*{fact}"):
        emitted("bad.wav")


def test_a_wav_scp_is_read_as_kaldi_reads_it(here):
    soundfile.write(wav := io.BytesIO(), tones(1), RATE_HZ, format="WAV")
    whole = wav.getvalue()
    Path("all.ark").write_bytes(b"a " + whole + b"b " + whole)
    Path("unsized").write_bytes(whole[:40] + struct.pack("<I", 0) + whole[44:])
    Path("wav.scp").write_text(f"a all.ark:2\nb all.ark:{len(whole) + 4}\nc cat unsized |\n")
    for recording in read_wav_scp("wav.scp").values():
        with Sounds(allow_pipes=True).open(recording) as sound:
            np.testing.assert_allclose(sound.samples(0, 9, RATE_HZ, None), tones(1), atol=1e-4)
    with pytest.raises(lattune.InputError, match="line 3.*--allow-pipes"):
        Sounds(allow_pipes=False).open(recording).__enter__()
