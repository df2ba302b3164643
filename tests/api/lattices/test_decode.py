import re

import jiwer
import pytest
from places import DEMO

from lattune.api.lattices.decode import decode
from lattune.formats.lattices.symbols import read_symbols
from lattune.formats.transcripts.kaldi_data import read_transcripts

KALDI_SCORED = [
    ("nsc-english-chain/decode-hotword", "words.txt"),
    ("indonesian-gmm/mono", "../words.txt"),
    ("indonesian-gmm/tri1", "../words.txt"),
    ("indonesian-gmm/tri2", "../words.txt"),
    ("mandarin-aishell-gmm/tri", "../words.txt"),
]


def assert_wer_line(line, references, hypotheses):
    counts = jiwer.process_words(
        [" ".join(references[key]) for key in hypotheses], list(map(" ".join, hypotheses.values()))
    )
    errors = counts.substitutions + counts.deletions + counts.insertions
    words = sum(len(references[key]) for key in hypotheses)
    assert f"%WER {100 * errors / words:.2f} [ {errors} / {words}," in line


@pytest.mark.parametrize(("name", "words"), KALDI_SCORED)
def test_published_hypotheses_and_wer(data, name, words):
    folder = data / "public/lattices" / name
    references = read_transcripts(folder / "scoring_kaldi/test_filt.txt")
    published = sorted(folder.glob("scoring_kaldi/penalty_*/*.txt"))
    assert len(published) >= 4
    for path in published:
        lmwt, penalty = path.stem, path.parent.name.removeprefix("penalty_")
        hypotheses = decode(folder, folder / words, lmwt=int(lmwt), penalty=float(penalty))
        assert hypotheses == read_transcripts(path)
        setting = f"wer_{lmwt}_{penalty}"
        if (folder / setting).exists():
            line = (folder / setting).read_text()
        else:
            line = re.search(f"{setting}\t%WER.*", (folder / "wer_lines.tsv").read_text())[0]
        assert_wer_line(line, references, hypotheses)


@pytest.mark.parametrize("model", ["mono", "tri3a"])
def test_published_tagalog_hypotheses_and_wer(data, model):
    folder = data / "public/lattices/tagalog-weather-gmm" / model
    symbols = read_symbols(folder.parent / "words.txt")
    references = read_transcripts(folder / "scoring/test_filt.txt")
    for lmwt in range(7, 18):
        hypotheses = decode(folder, symbols, lmwt=lmwt)
        labels = {key: [str(symbols.label_of[w]) for w in hyp] for key, hyp in hypotheses.items()}
        assert labels == read_transcripts(folder / f"scoring/{lmwt}.tra")
        assert_wer_line((folder / f"wer_{lmwt}").read_text(), references, hypotheses)


def test_sicp_first_pass_for_any_jobs(data):
    folder = data / "sicp-lattices"
    one, three = (decode(folder / "test", folder / "words.txt", jobs=jobs) for jobs in (1, 3))
    assert one == read_transcripts(folder / "expected/first-pass.hyp")
    assert list(one.items()) == list(three.items())


def test_the_demo_for_any_jobs():
    one, three = (decode(DEMO / "lattices", DEMO / "words.txt", jobs=jobs) for jobs in (1, 3))
    assert one.keys() == read_transcripts(DEMO / "text").keys()
    assert list(one.items()) == list(three.items())


def test_text_dumps_decode_like_their_archive(data):
    folder = data / "public/lattices/indonesian-gmm"
    expected = decode(folder / "mono", folder / "words.txt")
    for form in "int", "sym":
        assert decode(folder / f"mono-decode-lat.1.gz-{form}.txt", folder / "words.txt") == expected


def test_command(cli, tmp_path):
    lattices, words, hyp = (tmp_path / name for name in ("lat", "words.txt", "hyp"))
    lattices.write_text("a\n0 1 1 1,20,\n0 1 2 2,0,\n1\n\nb\n\n")
    words.write_text("<eps> 0\nx 1\ny 2\n")
    command = "decode", lattices, "--words", words
    printed = cli(*command)
    assert printed.out == "a y\nb\n"
    assert re.search(r"\b1 of 2\b.*path.*\bb\b", printed.err)
    assert cli(*command, "--lmwt", 40, "--json").json["hypotheses"] == {"a": ["x"], "b": []}
    summary = cli(*command, "--hyp", hyp, "--json").json
    assert summary == {"utterances": 2, "words": 1, "empty": ["b"]}
    words.write_text("<eps> 0\ny 2\n")
    error = cli(*command, "--hyp", hyp, status=2).err
    assert re.search(r"utterance a\b.*label 1\b.*words\.txt", error)
    assert hyp.read_text() == "a y\nb\n"
