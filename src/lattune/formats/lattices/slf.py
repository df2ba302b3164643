"""HTK SLF lattices, read as Kaldi's: negated natural logs, words on arcs, frames of 10 ms.

The id is `UTTERANCE`, or else the file's name. A node's word goes on the links that enter it; but
PocketSphinx, known by its first line, times a node by its word's start and scores it on the links
that leave. The graph cost is −(l + r × prscale / lmscale), with n standing in if no link has l.
`base` 0 means plain probabilities. A node without t takes its latest predecessor's. Sub-lattices,
cycles, and several sources or sinks without `start` or `end` are refused.
"""

import logging
import math
import os
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from threading import Lock

import numpy as np

from lattune import _native
from lattune.arrays import Floats, Indices, Ints, Longs, Mask, offsets_of
from lattune.errors import some
from lattune.formats.lattices.slf_text import SlfText, float_of, number_of, parse_slf
from lattune.io.files import split_fields
from lattune.io.specifiers import SLF_FRAME_SECONDS, SLF_SUFFIX
from lattune.lattice.batch import FINAL, Lattices, Scores, Topology
from lattune.ngram.symbols import EPSILON, FILLER, NO_LABEL, SymbolTable

log = logging.getLogger(__name__)

NULL = "!NULL"
NOT_WORDS = frozenset(
    {"", NULL, "<eps>", "<s>", "</s>", "!SENT_START", "!SENT_END", "!ENTER", "!EXIT"}
)
NO_WORD = -1
_PRONUNCIATION = re.compile(r"(?<=.)\([0-9]+\)$")
MAX_SECONDS = 1e6
MAX_ALIGNED_FRAMES = 1 << 28  # summed over a lattice's arcs


class SlfReader:
    """Reads the SLF files of one job, and gives each kind of warning for the first file only."""

    def __init__(self) -> None:
        self._said: set[str] = set()
        self._lock = Lock()
        self.has_read = False

    def __call__(
        self, blocks: Iterator[bytes], name: str, symbols: SymbolTable | None, transition_ids: bool
    ) -> Iterator[Lattices]:
        for number, text in enumerate(parse_slf(blocks, name)):
            key, self.has_read = self._key(text, number), True
            links = self._links(text)
            lattice = self._lattice(text, key, links, _labels(text, links, symbols), transition_ids)
            yield replace(lattice, scores=links.scores, symbols=symbols)

    def _warn(self, kind: str, text: SlfText, message: str) -> None:
        with self._lock:
            if kind not in self._said:
                self._said.add(kind)
                log.warning("%s: %s (not repeated for other files)", text.name, message)

    def _key(self, text: SlfText, number: int) -> str:
        stem = SLF_SUFFIX.sub("", os.path.basename(text.name))
        key = text.header.get("UTTERANCE", "").strip(" \t")
        if not key:
            if number or text.name == "-" or text.name.endswith("|"):
                raise text.error(f"lattice {number + 1} has no id; give it an UTTERANCE= line")
            key = stem
        elif os.path.splitext(re.split(r"[/\\]", key)[-1])[0] == stem:
            key = stem  # HTK gives the path of the features
        if (joined := "_".join(split_fields(key))) != key:
            self._warn("id", text, f"ids cannot hold spaces, so `{key}` is read as {joined}")
        if not joined:
            raise text.error("has no id; give it an UTTERANCE= line")
        return joined

    def _links(self, text: SlfText) -> "_Links":
        base = _setting(text, "base", math.e)
        if base < 0 or base == 1:
            raise text.error(f"base={base:g} is no base of logarithms; use 0 for probabilities")
        lmscale, acscale, prscale = (_setting(text, f"{x}scale", 1) for x in ("lm", "ac", "pr"))
        penalty = -_setting(text, "wdpenalty", 0) * (math.log(base) if base else 1)
        if lmscale > 0 and acscale > 0 and (lmscale != acscale or penalty):
            self._warn(
                "scales",
                text,
                "the header's scales are not applied; they amount to "
                f"--lmwt {lmscale / acscale:g} --penalty {penalty / lmscale + 0:.4g}",
            )
        language = next((name for name in "ln" if text.links.has(name).any()), None)
        graph_cost = _costs(text, language or "l", base)
        if prscale:
            graph_cost += _costs(text, "r", base) * (prscale / lmscale if lmscale > 0 else 1)
        node_of = _node_finder(text)
        source, target = (_link_ends(text, name, node_of) for name in "SE")
        start = _terminal(text, "start", node_of, target)
        end = _terminal(text, "end", node_of, source)
        on_node, on_link = _word_places(text)
        first_word, last_word = on_node[[start, end]] if len(on_node) else (NO_WORD, NO_WORD)
        # PocketSphinx times a node by the start of its word, and scores it on the links that leave.
        if language is None and text.by_pocketsphinx:
            words = np.append(_link_words(text, on_link, on_node[source]), NO_WORD)
        else:
            words = np.append(_link_words(text, on_link, on_node[target]), first_word)
            last_word = NO_WORD
        # One more link enters the start node, for that node's own word and time.
        return _Links(
            np.append(source, len(on_node)),
            np.append(target, start),
            np.append(words, last_word),
            np.append(graph_cost, 0),
            np.append(_costs(text, "a", base), 0),
            end,
            Scores.WITH_LM if language else Scores.ACOUSTIC,
        )

    def _lattice(
        self, text: SlfText, key: str, links: "_Links", labels: Ints, transition_ids: bool
    ) -> Lattices:
        given = _node_frames(text)
        order, frame, used = _connect(text, links, given)
        if not used.all() and len(text.nodes.number) and not text.by_pocketsphinx:
            self._warn("dead", text, "links that lie on no complete path are left out")
        if (frame > given)[given >= 0].any():
            self._warn("time", text, "links that end before they start are given no duration")
        if labels[-2] == EPSILON and not frame[links.target[-1]]:
            used[-1], order = False, order[1:]
        state = np.zeros(len(frame), np.int64)
        state[order] = np.arange(len(order))
        arcs = np.flatnonzero(used)
        arcs = arcs[np.argsort(state[links.source[arcs]], kind="stable")]
        source, target = links.source[arcs], links.target[arcs]
        # The end node comes last, since every other node that is left leads to it.
        ending = [(labels[-1], len(order))] * bool(labels[-1]) + [(EPSILON, FINAL)]
        last_labels, last_targets = np.array(ending)[: len(ending) * bool(len(order))].T
        final = np.zeros_like(last_labels)
        degree = np.bincount(np.append(state[source], np.arange(len(final)) + len(order) - 1))
        first_frame = offsets_of(np.append(frame[target] - frame[source], final))
        if transition_ids and first_frame[-1] > MAX_ALIGNED_FRAMES:
            raise text.error(
                f"its links span over {MAX_ALIGNED_FRAMES:,} frames in all; check that t= is in "
                "seconds, or prune it"
            )
        return Lattices(
            (key,),
            Topology.of(
                np.array([0, len(degree)]),
                offsets_of(degree),
                np.append(state[target], last_targets),
                np.append(labels[arcs], last_labels),
            ),
            np.append(links.graph_cost[arcs], final).astype(np.float32),
            np.append(links.acoustic_cost[arcs], final).astype(np.float32),
            first_frame,
            np.ones(first_frame[-1], np.int32) if transition_ids else None,  # durations alone
            text.name,
        )


@dataclass(frozen=True)
class _Links:
    """Nodes are numbered in the file's order; an added last node leads to the start."""

    source: Longs
    target: Longs
    word: Longs  # places in the text's words: of each link, then of one after the end node
    graph_cost: Floats
    acoustic_cost: Floats
    end: int
    scores: Scores


def _setting(text: SlfText, name: str, default: float) -> float:
    value = float_of(text.header[name]) if name in text.header else default
    if not math.isfinite(value):
        raise text.error(f"{name}={text.header[name][:40]} is not a finite number; correct it")
    return value


def _costs(text: SlfText, name: str, base: float) -> Floats:
    """Infinite for a probability of 0."""
    scores = np.where(text.links.has(name), text.links.column(name), 0.0 if base else 1.0)
    with np.errstate(all="ignore"):
        costs: Floats = 0 - (scores * math.log(base) if base else np.log(scores))
    kind = "a log likelihood" if base else "a probability, as base=0 declares"
    bad = ~(costs > -1e30) | (scores == np.inf)
    text.refuse(text.links, name, bad, f"is not {kind}; correct it")
    costs[costs > 1e30] = np.inf
    return costs


def _node_frames(text: SlfText) -> Longs:
    """-1 for a node without a time."""
    timed = text.nodes.has("t")
    with np.errstate(all="ignore"):
        seconds = np.where(timed, text.nodes.column("t"), 0) * _setting(text, "tscale", 1)
    bad = ~((seconds >= 0) & (seconds <= MAX_SECONDS))
    text.refuse(text.nodes, "t", bad, f"is not a time from 0 to {MAX_SECONDS:,.0f} seconds")
    return np.append(np.where(timed, np.rint(seconds / SLF_FRAME_SECONDS), -1), 0).astype(np.int64)


def _node_finder(text: SlfText) -> Callable[[Floats], Longs]:
    """From the file's node numbers to ours; -1 for one that no line has."""
    nodes, numbers = text.nodes, text.nodes.column("I")
    text.refuse(nodes, "I", np.isinf(numbers), "is not a node number")
    order = np.argsort(numbers, kind="stable")
    ranked = np.append(numbers[order], np.nan)
    if len(twice := np.flatnonzero(np.diff(ranked) == 0)):
        first, again = nodes.number[order[twice[0] : twice[0] + 2]]
        raise text.error(f"node {ranked[twice[0]]:.0f} is already on line {first}", again)

    def find(wanted: Floats) -> Longs:
        is_dense = len(order) and ranked[-2] == len(order) - 1
        at = (
            np.fmin(wanted, len(order)).astype(int)
            if is_dense
            else ranked[:-1].searchsorted(wanted)
        )
        return np.where(ranked[at] == wanted, np.append(order, -1)[at], -1)

    return find


def _link_ends(text: SlfText, name: str, node_of: Callable[[Floats], Longs]) -> Longs:
    nodes = node_of(text.links.column(name))
    text.refuse(text.links, name, nodes < 0, "is not a node: no line has that I=")
    return nodes


def _terminal(text: SlfText, name: str, node_of: Callable[[Floats], Longs], excluded: Longs) -> int:
    """The start or end node: the header's, or else the only one that is not `excluded`."""
    numbers = text.nodes.column("I")
    if name in text.header and len(numbers):
        if (node := int(node_of(np.array([number_of(text.header[name])]))[0])) < 0:
            raise text.error(f"{name}={text.header[name][:40]} is not a node: no line has that I=")
        return node
    free = np.flatnonzero(np.bincount(excluded, minlength=len(numbers)) == 0).tolist()
    if len(free) > 1:
        nodes = some(f"{numbers[node]:.0f}" for node in free)
        raise text.error(f"any of nodes {nodes} could be the {name}; put {name}= in the header")
    return free[0] if free else 0  # none: it is empty, or has a cycle that is reported later


def _word_places(text: SlfText) -> tuple[Longs, Longs]:
    """Of the nodes' and the links' words, with NO_WORD for a marker."""
    place = np.append(np.arange(len(text.words)), NO_WORD)
    used = _used(np.append(text.nodes.word, text.links.word))
    place[[at for at in used if text.words[at] in NOT_WORDS]] = NO_WORD
    return place[text.nodes.word], place[text.links.word]


def _used(places: Indices) -> list[int]:
    return np.flatnonzero(np.bincount(places[places != NO_WORD])).tolist()


def _link_words(text: SlfText, on_link: Longs, of_node: Longs) -> Longs:
    if (clash := (on_link != of_node) & (np.minimum(on_link, of_node) != NO_WORD)).any():
        link = clash.argmax()
        raise text.error(
            f"the link has the word {text.words[on_link[link]]}, but its end node has "
            f"{text.words[of_node[link]]}; put words on nodes or on links",
            text.links.number[link],
        )
    return np.maximum(on_link, of_node)


def _labels(text: SlfText, links: _Links, symbols: SymbolTable | None) -> Ints:
    """Sphinx's fillers are no words, nor is `(2)` part of one, unless the table has them."""
    table = symbols or SymbolTable({}, {})
    words = {}
    for place in _used(links.word):
        word = text.words[place]
        is_listed = word in table.label_of
        if not FILLER.fullmatch(word) or (is_listed and links.scores is Scores.WITH_LM):
            words[place] = word if is_listed else _PRONUNCIATION.sub("", word)
    label = np.full(len(text.words) + 1, EPSILON, np.int32)
    label[list(words)] = table.labels(words.values())
    if missing := sorted({word for place, word in words.items() if label[place] == NO_LABEL}):
        lack = f"that {symbols.name} lacks" if symbols else "but no words.txt was given"
        raise text.error(
            f"has words {lack} ({some(missing)}); leave --words out, or make a table for all your "
            "SLF files with `lattune lattice words LATTICES -o words.txt`"
        )
    return label[links.word]


def _connect(text: SlfText, links: _Links, given: Longs) -> tuple[Longs, Longs, Mask]:
    """The nodes on complete paths in topological order, all nodes' frames, and the links kept."""
    if len(given) == 1:
        return given[:0], given, np.zeros(1, bool)
    possible = np.isfinite(links.graph_cost + links.acoustic_cost)
    order, lives, frame = _native.connect_nodes(
        links.source, links.target, possible, given, links.end
    )
    if len(order) < len(given):
        raise text.error(
            f"has a cycle through node {text.nodes.column('I')[_on_cycle(links, order)]:.0f}, so "
            "it is a word network; give the lattices that a recogniser wrote"
        )
    live = lives.astype(bool)
    return order[live[order]], frame, possible & live[links.source] & live[links.target]


def _on_cycle(links: _Links, ordered: Longs) -> int:
    """Every node that is not ordered follows another such, so walking back ends up on a cycle."""
    left = ~np.isin(links.source, ordered)
    before = dict(zip(links.target[left].tolist(), links.source[left].tolist(), strict=True))
    node = next(iter(before))
    for _ in before:
        node = before[node]
    return int(node)
