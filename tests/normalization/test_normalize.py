"""The samples here are model-written."""

import gzip
import json
import unicodedata

import jiwer
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from places import DEMO

from lattune.api.text.normalize import normalize
from lattune.errors import InputError
from lattune.formats.text.documents import read_passages
from lattune.normalization.spoken import sentences

SRT = """1
00:00:01,000 --> 00:00:02,000
[MUSIC PLAYING]

2
00:00:02,000 --> 00:00:04,000
PROFESSOR: The café’s bike
has

3
00:00:04,000 --> 00:00:06,000
21 gears. Is that--

4
00:00:06,000 --> 00:00:07,000
AUDIENCE: Too many? (laughter)
"""
SAID = ["the café's bike has twenty one gears", "is that", "too many"]


def prose(path):
    return [line for line in path.read_text().splitlines() if not line.startswith("<")]


@pytest.fixture
def said(tmp_path):
    def run(content, name="in.txt", vocabulary=None, **options):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        if vocabulary:
            options["words"] = tmp_path / "words.txt"
            options["words"].write_text("".join(f"{w} {i}\n" for i, w in enumerate(vocabulary)))
        normalize(tmp_path / name, tmp_path / "out.txt", **options)
        return prose(tmp_path / "out.txt")

    return run


@pytest.mark.parametrize(
    "content",
    [
        SRT,
        SRT.encode("utf-8-sig"),
        SRT.encode("utf-16"),
        SRT.encode("cp1252"),
        gzip.compress(SRT.encode(), mtime=0),
        SRT.replace("\n", "\r\n"),
        SRT.replace("PROFESSOR:", '{\\an8}<font color="red">PROFESSOR:</font>'),
        SRT.replace("bike", "<i>bike</i>"),
    ],
    ids=["clean", "bom", "utf16", "cp1252", "gzip", "crlf", "font", "italic"],
)
@pytest.mark.parametrize("name", ["in.srt", "in.txt"])
def test_captions_however_saved(said, content, name):
    assert said(content, name) == SAID


def test_webvtt_names_comments_and_voices(said):
    text = (
        "WEBVTT\n\nintro\n00:01.000 --> 00:02.000 align:start\n<v Ann>Nuts &amp;\n\n"
        "NOTE check\nthis\n\nnext cue\n00:02.000 --> 00:03.000\n<v Ann>bolts\n\n"
        "00:03.000 --> 00:04.000\n<v Bo>Yes.\n"
    )
    assert said(text, "in.vtt") == ["nuts and bolts", "yes"]


def test_rolling_captions_are_said_once_and_break_at_pauses(said):
    text = (
        "WEBVTT\n\n00:01.000 --> 00:02.000\n \nthe<00:01.500><c> chain</c>\n\n"
        "00:02.000 --> 00:03.000\nthe chain\nis<00:02.500><c> dry</c>\n\n"
        "00:05.000 --> 00:06.000\nis dry\noil it\n"
    )
    assert said(text, "in.vtt") == ["the chain is dry", "oil it"]


def test_code_pages(said, caplog):
    said(SRT.encode("cp1252"))
    assert "windows-1252 was assumed" in caplog.text
    russian = "цепь передаёт усилие от педалей на заднее колесо велосипеда и он едет вперёд"
    assert said(russian.encode("cp1251")) == [russian]
    assert said("łańcuch".encode("cp1250"), encoding="cp1250") == ["łańcuch"]
    assert said("café déjà ".encode() + "naïve".encode("cp1252")) == ["café déjà naïve"]


@pytest.mark.parametrize(
    ("written", "spoken"),
    [
        ("In 1885, 1,250 sold.", "in eighteen eighty five one thousand two hundred fifty sold"),
        ("The 21st cost $3.50.", "the twenty first cost three dollars fifty cents"),
        ("Add 2 3/4 or -0.25%.", "add two and three quarters or minus zero point two five percent"),
        ("Dr. Lee came at 9:05, e.g. today.", "doctor lee came at nine oh five for example today"),
        (
            "The 1990s: 1 km at 5 km/h",
            "the nineteen nineties one kilometer at five kilometers per hour",
        ),
        ("\x1b[32m5 µm\x1b[0m, 9 ℃", "five micrometers nine degrees celsius"),
        ("A U.S. ﬁrm's λ = x²", "a us firm's lambda equals x squared"),
        ("See https://example.org/a_b now [3].", "see now"),
    ],
)
def test_english(said, written, spoken):
    assert said(written) == [spoken]


def test_other_languages_and_scripts(said):
    assert said("Es wiegt 1.200 Gramm.", language="de") == ["es wiegt eintausendzweihundert gramm"]
    assert said("यह किताब है। Ο δρόμος. Vie\u0323\u0302t. می\u200cروم؟ 自転車。") == [
        "यह किताब है",
        "ο δρόμος",
        "việt",
        "می\u200cروم",
        "自転車",
    ]


def test_spelling_follows_the_vocabulary(said):
    text = "The café is naïve, uh-huh."
    assert said(text, vocabulary=["<eps>", "THE", "CAFE", "UH-HUH"]) == ["THE CAFE IS NAÏVE UH-HUH"]
    assert said("The Rad in paris.", vocabulary=["The", "the", "Rad", "rad", "Paris"]) == [
        "the Rad in Paris"
    ]


def test_html(said):
    page = (
        "<html><title>No</title><nav>Home</nav><h2><span>2.1</span><span>Hubs</span></h2>"
        "<p>A h<b>u</b>b<a href='#n'><sup>4</sup></a> runs <code>spin-up</code> <code>f(x);</code>"
        "<!-- no --><script>no()</script><pre>no</pre><ul><li>Cones<li>Balls</ul>"
    )
    assert said(page) == ["hubs", "a hub runs spin up", "cones", "balls"]


def write_pdf(path, pages):
    from matplotlib import rc_context
    from matplotlib.backends.backend_pdf import PdfPages
    from matplotlib.figure import Figure

    with rc_context({"pdf.fonttype": 42}), PdfPages(path) as pdf:
        for lines in pages:
            figure = Figure()
            for row, line in enumerate(lines):
                figure.text(0.1, 0.9 - 0.05 * row, line)
            pdf.savefig(figure)
    return path.read_bytes()


def test_pdf_sentences_cross_lines_and_pages(said, tmp_path):
    bodies = [
        ["The chain drives a sprock-", "et on the rear wheel, and"],
        ["the wheel turns. A well-made", "hub lasts, as does a well-", "made rim. Keep the bear-"],
        ["ings clean and dry all year."],
    ]
    pages = [["Bicycle Care", *body, str(n)] for n, body in enumerate(bodies, 1)]
    assert said(write_pdf(tmp_path / "a.pdf", pages)) == [
        "the chain drives a sprocket on the rear wheel and the wheel turns",
        "a well made hub lasts as does a well made rim",
        "keep the bearings clean and dry all year",
    ]


def test_a_slide_shown_step_by_step_counts_once(said, tmp_path):
    steps = [["Brakes", "• Rim", "• Disc", "• Drum"][:n] for n in (2, 3, 4)]
    assert said(write_pdf(tmp_path / "a.pdf", steps)) == ["brakes", "rim", "disc", "drum"]


def test_inputs_without_words_are_reported(cli, tmp_path):
    scan, out = tmp_path / "scan.pdf", tmp_path / "out.txt"
    write_pdf(scan, [[]])
    assert "OCR" in cli("normalize", scan, "-o", out, status=2).err
    assert not out.exists()
    assert "gave no words" in cli("normalize", scan, DEMO / "raw/textbook.md", "-o", out).err


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (b"%PDF-1.4 cut", {}, "undamaged"),
        (b"PK\x03\x04", {}, "save it as PDF"),
        (b"a", {"encoding": "nope"}, "not a text encoding"),
        (b"\xe9", {"encoding": "utf-8"}, "another --encoding"),
        (b"a", {"language": "English"}, "a code such as"),
        (b"a", {"name": "out.txt"}, "would be lost"),
    ],
)
def test_bad_input(said, content, options, message):
    with pytest.raises(InputError, match=message):
        said(content, **options)


def test_markdown_chapter_is_ready_for_weighting(cli, tmp_path):
    out = tmp_path / "book.txt"
    flags = ["--documents", "heading", "--words", DEMO / "words.txt", "--json"]
    result = json.loads(cli("normalize", DEMO / "raw/textbook.md", "-o", out, *flags).out)
    assert result["files"][0]["documents"] == 5
    words = " ".join(prose(out)).split()
    assert "def" not in words
    assert "thirty four" not in prose(out)
    known = set((DEMO / "words.txt").read_text().split())
    assert result["oov_counts"] == {w: words.count(w) for w in words if w not in known}
    rows = [line.split("\t") for line in (tmp_path / "book.meta.tsv").read_text().splitlines()]
    assert rows[4][2:5] == ["textbook-1", "textbook-4", "1.3 The Brakes"]
    model = tmp_path / "lm.arpa"
    weighting = ["--weight-features", "entropy:section", "--dev", DEMO / "textbook.txt"]
    cli("build", out, *weighting, "-o", model)
    assert "brake pads" in model.read_text()


def test_normalised_text_stays_as_it_is(said):
    assert said((DEMO / "talks.txt").read_text()) == prose(DEMO / "talks.txt")


@settings(derandomize=True, max_examples=200, deadline=None)
@given(st.text() | st.text("0123456789.,:/$'-s aé"))
def test_words_have_no_digits_or_spaces(text):
    for sentence in sentences(text, "en"):
        for word in sentence:
            assert word.split() == [word]
            assert not set(word) & set("0123456789<>")
            assert unicodedata.is_normalized("NFC", word)


@settings(derandomize=True, max_examples=100, deadline=None)
@given(st.lists(st.sampled_from([*SRT.split("\n"), "WEBVTT", "<p>", "# a", "1:2 -->", "<![x"])))
def test_any_mixture_of_formats_is_read(tmp_path_factory, lines):
    path = tmp_path_factory.getbasetemp() / "mixture"
    path.write_text("\n".join(lines))
    _, passages = read_passages(path, None, "en")
    assert all(0 <= passage.level <= 6 for passage in passages)


def test_lecture_captions_match_the_corpus(data, tmp_path):
    normalize(data / "text/raw/lec1a_512kb.mp4.srt", tmp_path / "out.txt")
    reference = " ".join(prose(data / "text/sicp-lectures/lec1a.txt"))
    assert jiwer.wer(reference, " ".join(prose(tmp_path / "out.txt"))) < 0.03


@pytest.mark.parametrize(
    ("head", "cue"),
    [
        ("WEBVTT\n\n", "{times}\n{text}\n\n"),
        ("WEBVTT\n\n", "{n}\n{times}\n{text}\n\n"),
        ("", "{n}\n{times}\n{text}\n\n"),
        ("", "{n}\n{times}\n{text}\n"),
        ("", "{n}\n\n{times}\n\n{text}\n\n\n"),
        ("", "{times}\n{text}\n\n"),
    ],
)
def test_a_cue_may_end_in_a_number(said, head, cue):
    texts = ["It ended in\n1945", "or so. Count", "4", "", "and then\n42"]
    cues = (
        cue.format(n=n, times=f"00:00:0{n}.000 --> 00:00:0{n + 1}.000", text=text)
        for n, text in enumerate(texts, 1)
    )
    assert said(head + "".join(cues)) == said(" ".join(" ".join(texts).split()))


@pytest.mark.parametrize("space", ["\xa0", "\u202f"])
@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.md", "# 1.2_Gears\n\nThey turn.\n"),
        ("a.md", "#_1._Gears\n\n1._They turn.\n"),
        ("a.html", "<h1>1.2_Gears</h1><p>They turn.</p>"),
    ],
)
def test_a_no_break_space_in_a_heading_is_a_space(said, name, text, space):
    assert said(text.replace("_", space), name) == ["gears", "they turn"]
