import re
from dataclasses import replace
from html.parser import HTMLParser

import pytest
from hypothesis import given
from hypothesis import strategies as st
from plain_edits import edit_distance

from lattune.adapt.reference import Reference
from lattune.adapt.run.outcome import Outcome, Step
from lattune.adapt.run.summary import summarise
from lattune.lattice.coverage import Coverage
from lattune.report.chart import Series, line_chart, round_ticks
from lattune.report.differences import differences
from lattune.report.page import MOST_UTTERANCES, Utterance, write_report
from lattune.report.verdict import headline


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.attributes, self.data = [], set(), []
        self.html = path.read_text(encoding="utf-8")
        self.feed(self.html)
        self.text = " ".join(" ".join(self.data).split())

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.attributes.update(name for name, _ in attributes)

    def handle_data(self, data):
        self.data.append(data)


def made_run(before="a x c", after="a b c", *, said="a b c", names=("one", "two"), size=5):
    outcomes, utterances = [], []
    for name in names:
        keys = [f"{name}-{i}" for i in range(size)]
        first, last = dict.fromkeys(keys, before.split()), dict.fromkeys(keys, after.split())
        steps = [Step("iter 0", first), Step("iter 1", last)]
        confidence = dict.fromkeys(keys, 0.8)
        outcomes.append(
            Outcome(
                name=name,
                first_pass=first,
                steps=steps,
                parameters={"bias": 0.25},
                confidence=confidence,
                coverage=Coverage(),
            )
        )
        utterances += [
            Utterance(
                key=key,
                lecture=name,
                before=first[key],
                after=last[key],
                reference=said and said.split(),
                confidence=0.8,
                transcribed=False,
            )
            for key in keys
        ]
    results = {
        "lattune": "0",
        "method": "unsupervised",
        "seed": 0,
        "settings": {
            "lmwt": 10.0,
            "penalty": 0.0,
            "model": {"mix": "cm", "weight_features": ("entropy",)},
        },
        "start": {"bias": 0.0},
        "inputs": {"lattices": ["lat.1.gz"], "words": {"path": None, "sha256": None}},
        "failed": [],
    }
    reference = said and {u.key: u.reference for u in utterances}
    return results | summarise(outcomes, reference and Reference(reference), {}), utterances


@pytest.fixture
def page(tmp_path):
    def written(results, utterances):
        write_report(tmp_path / "report.html", results, utterances)
        return Page(tmp_path / "report.html")

    return written


@pytest.mark.parametrize(
    ("run", "expected"),
    [
        ({}, "WER fell from 33.33% to 0.00%, 10 errors fewer in 30 words; that is unlikely to be"),
        ({"size": 1}, "2 errors fewer in 6 words; that could well be chance (p = 0.500)."),
        ({"after": "y x c"}, "WER rose from 33.33% to 66.67%, 10 errors more"),
        ({"after": "a x c"}, "WER stayed at 33.33%: nothing was gained."),
        ({"said": None}, "changed 10 of 10 utterances; with no reference"),
    ],
)
def test_the_page_opens_with_the_gain_and_how_sure_it_is(page, run, expected):
    results, utterances = made_run(**run)
    assert expected in headline(results)
    assert headline(results) in page(results, utterances).text


def test_fixed_and_broken_words_are_named_in_text(page):
    text = page(*made_run("a x c d e", "a b c y e", said="a b c d e")).text
    assert "a x b ✓ fixed c d y ✗ broken, ref: d e" in text


def test_without_a_reference_nothing_is_judged(page):
    text = page(*made_run(said=None)).text
    assert "confidence 0.80 a x b c" in text
    assert "✓" not in text and "WER (%)" not in text


def test_markup_stays_text_and_the_page_loads_nothing(page):
    tag = "<script>'\"&amp;"
    results, utterances = made_run(after=f"a {tag} c", names=(tag, "two"))
    results["failed"] = [{"name": tag, "error": tag}]
    results["inputs"]["lattices"] = [tag, "not-utf8-\udce9"]
    shown = page(results, utterances)
    assert f"a x {tag}" in shown.text and f"{tag} failed: {tag}" in shown.text
    assert not {"script", "link", "img"} & set(shown.tags) and "src" not in shown.attributes
    assert not re.search(r"https?:|url\(|@import", shown.html)
    assert page(results, utterances).html == shown.html


def test_what_was_left_out_is_listed(page):
    results, utterances = made_run()
    results["missing"], results["lectures"][0]["not_rescored"] = ["lost-1"], ["kept-1"]
    text = page(results, utterances).text
    assert "This run is incomplete" in text and "lost-1" in text and "kept-1" in text


def test_a_lecture_may_lack_a_reference_or_have_failed(page):
    results, utterances = made_run()
    results["lectures"][1] = made_run(said=None)[0]["lectures"][1] | {"parameters": {}}
    results["lectures"][1]["steps"] = [{"name": "first pass", "changed": 0}]
    utterances[5:] = [replace(u, reference=None, confidence=None) for u in utterances[5:]]
    assert "two no reference" in page(results, utterances).text


@pytest.mark.parametrize("said", ["a b c", None])
def test_active_runs_go_by_words_transcribed(page, said):
    results, utterances = made_run(said=said)
    for figures in (results, *results["lectures"]):
        for step, words in zip(figures["steps"], (0, 6), strict=True):
            step["transcribed_words"] = words
    text = page(results | {"method": "active", "to_transcribe": 7}, utterances).text
    assert "by words transcribed" in text and "todo.txt: 7 utterances" in text
    assert ("With 6 words transcribed, effective WER fell" in text) == bool(said)


def test_discriminative_runs_say_that_wer_is_on_the_tuning_data(page):
    results, utterances = made_run()
    results["method"] = "discriminative"
    assert "On the tuning data, WER fell" in page(results, utterances).text
    steps = [
        {"step": i, "loss": 1 / (i + 1), "train_errors": 9 - i, "held_out_errors": 3}
        for i in range(3)
    ]
    shown = page(results | {"training": {"steps": steps, "chosen": 1}}, utterances)
    assert "parameters of step 1" in shown.text and shown.tags.count("figure") == 3


def test_sixty_lectures_stay_small_and_the_caps_are_stated(page):
    said = "the quick brown fox jumps over the lazy dog " * 2
    names = [f"lecture{i}" for i in range(60)]
    results, utterances = made_run(
        said.replace("fox", "box"), said, said=said, names=names, size=70
    )
    results["start"] = {f"p{i}": 0.0 for i in range(100)} | results["start"]
    shown = page(results, utterances)
    assert shown.html.count('class="u"') == MOST_UTTERANCES and len(shown.html) < 3e6
    assert "70 utterances changed, 50 shown" in shown.text
    assert "80 parameters of 101" in shown.text and "bias 0.000 0.250" in shown.text


@given(st.lists(st.tuples(*[st.lists(st.sampled_from("abc"), max_size=7)] * 3), min_size=1))
def test_pieces_keep_every_word_and_add_up_to_the_gain(triples):
    found = differences(*zip(*triples, strict=True))
    for (said, before, after), pieces in zip(triples, found, strict=True):
        joined = [[word for piece in pieces for word in piece[side]] for side in range(3)]
        assert joined == [before, after, said]
        assert sum(p.gain for p in pieces) == edit_distance(said, before) - edit_distance(
            said, after
        )


@given(st.lists(st.floats(-1e6, 1e6), min_size=1))
def test_ticks_differ_and_points_stay_in_the_frame(values):
    labels = [text for _, text in round_ticks(values)]
    assert 2 <= len(set(labels)) == len(labels) <= 7
    chart = line_chart("", "", [Series("", [*enumerate(values), (0, float("nan"))])])
    left, right, top, bottom = chart.frame
    assert all(left <= x <= right and top <= y <= bottom for x, y in chart.lines[0][2])


def test_a_single_step_with_no_reference_gets_no_chart(page):
    results, utterances = made_run(said=None)
    assert "Changes by iteration" in page(results, utterances).text
    for figures in (results, *results["lectures"]):
        del figures["steps"][0]
    assert "Changes by iteration" not in page(results, utterances).text
