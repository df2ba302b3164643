"""The demo's files agree with each other."""

import gzip
import math
import re

import numpy as np
import pytest
from places import DEMO

from lattune import read_lattices
from lattune.formats.lattices.symbols import read_symbols
from lattune.formats.transcripts.kaldi_data import read_segments, read_transcripts
from lattune.lattice.best_path import best_paths

WORD_PENALTY = -math.log(0.65) / 9.5  # PocketSphinx's default wip and bestpathlw


@pytest.fixture(scope="module")
def paths():
    """Per utterance: the best path's words, graph cost and number of frames."""
    word_of, found = read_symbols(DEMO / "words.txt").word_of, {}
    for batch in read_lattices(DEMO / "lattices"):
        best = best_paths(batch.topology, batch.graph_cost, batch.acoustic_cost, lmwt=10, penalty=0)
        for key, arcs in zip(batch.keys, np.split(best.arcs, best.offsets[1:-1]), strict=True):
            words = [word_of[label] for label in batch.topology.word[arcs] if label]
            found[key] = words, batch.graph_cost[arcs].sum(), np.diff(batch.first_frame)[arcs].sum()
    return found


def cheapest_cost(words, cost, backoff_cost):
    """Of the sentence's ways through a back-off trigram, backing off anywhere."""
    reached = {("<s>",): 0.0}
    for word in [*words, "</s>"]:
        before, reached = reached, {}
        for history, total in before.items():
            for start in range(len(history) + 1):
                gram = (*history[start:], word)
                if gram in cost:
                    reached[gram[-2:]] = min(reached.get(gram[-2:], math.inf), total + cost[gram])
                total += backoff_cost.get(history[start:], 0)
    return min(reached.values())


def test_graph_costs_are_the_first_pass_lm_and_a_word_penalty(paths):
    cost, backoff_cost = {}, {}
    for line in gzip.decompress((DEMO / "first-pass.arpa.gz").read_bytes()).decode().splitlines():
        if "\t" in line:
            log10_prob, gram, log10_backoff = [*line.split("\t"), "0"][:3]
            cost[tuple(gram.split())] = -float(log10_prob) * math.log(10)
            backoff_cost[tuple(gram.split())] = -float(log10_backoff) * math.log(10)
    for words, graph_cost, _ in paths.values():
        expected = cheapest_cost(words, cost, backoff_cost) + WORD_PENALTY * len(words)
        assert graph_cost == pytest.approx(expected, abs=0.01)


def test_every_utterance_has_a_lattice_as_long_as_its_segment(paths):
    segments = read_segments(DEMO / "segments")
    assert list(paths) == list(segments) == list(read_transcripts(DEMO / "text"))
    for key, (_, begin_s, end_s, _) in segments.items():
        assert paths[key][2] / 100 == pytest.approx(end_s - begin_s, abs=0.03)


def test_no_lecture_sentence_is_in_the_training_text():
    training = "".join((DEMO / name).read_text() for name in ("textbook.txt", "talks.txt"))
    assert re.fullmatch(r"(<DOC \w+>\n([a-z' ]+\n)+</DOC>\n)+", training)
    lectures = {" ".join(words) for words in read_transcripts(DEMO / "text").values()}
    assert not lectures & set(training.splitlines())
