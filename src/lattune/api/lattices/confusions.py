"""Confusion networks as plain data, as readable text and as Kaldi tables."""

from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

from lattune.api.lattices.decode import checked_inputs, searched, timed_networks
from lattune.api.lattices.first_pass import USUAL_LMWT, USUAL_PENALTY, FirstPass, OldLm, WordTable
from lattune.errors import InputError
from lattune.formats.lattices.kaldi_tables import write_table
from lattune.io.atomic import together
from lattune.io.files import PathLike, write_binary
from lattune.io.outputs import check_outputs
from lattune.io.specifiers import Destination, Inputs
from lattune.lattice.confusion import Networks
from lattune.ngram.symbols import EPSILON, SymbolTable

_LEAST_SHOWN = 0.0005  # less would be printed as 0.000


class Alternative(NamedTuple):
    word: str | None  # None for no word
    label: int
    posterior: float


class Bin(NamedTuple):
    word: str | None  # of the hypothesis; None in a gap
    confidence: float  # its posterior
    alternatives: tuple[Alternative, ...]  # likeliest first; they include it and sum to 1


@dataclass(frozen=True)
class ConfusionNetwork:
    """For n words, 2n + 1 bins: a gap, a word, a gap, ... A lattice with no path has none."""

    bins: tuple[Bin, ...]
    expected_errors: float

    @property
    def words(self) -> list[str]:
        return [one.word for one in self.bins if one.word is not None]

    @property
    def confidences(self) -> list[float]:
        return [one.confidence for one in self.bins if one.word is not None]


def confusions(
    lattices: Inputs,
    words: WordTable | None = None,
    *,
    old_lm: OldLm | None = None,
    beam: float | None = None,
    lmwt: float = USUAL_LMWT,
    penalty: float = USUAL_PENALTY,
    mbr: bool = False,
    out: PathLike | None = None,
    posteriors: PathLike | None = None,
    confidences: PathLike | None = None,
    jobs: int | None = None,
    allow_pipes: bool = False,
) -> dict[str, ConfusionNetwork]:
    """The competitors of each word that `decode` gives for the same arguments.

    `out`, `posteriors` and `confidences` are written as by `write_confusions`.
    """
    outputs = _outputs(out, posteriors, confidences)
    lattices = checked_inputs(lattices, outputs, {"--words": words, "--old-lm": old_lm})
    first_pass = FirstPass(lattices, words, old_lm, allow_pipes=allow_pipes, jobs=jobs)
    symbols, scales = first_pass.words, first_pass.scales(lmwt, penalty)
    found: dict[str, ConfusionNetwork] = {}
    for batch, paths in searched(first_pass, scales, beam):
        networks = timed_networks(batch, paths, scales, mbr=mbr)
        found.update(zip(batch.keys, _unpacked(networks, symbols), strict=True))
    if outputs:
        write_confusions(found, out=out, posteriors=posteriors, confidences=confidences)
    return found


def _outputs(
    out: PathLike | None, posteriors: PathLike | None, confidences: PathLike | None
) -> dict[str, object]:
    """What is written, by role."""
    outputs: dict[str, object] = {} if out is None else {"--out": out}
    for role, table in (("--posteriors", posteriors), ("--confidences", confidences)):
        if table is not None:
            to = Destination.parse(table)
            outputs |= {role: None if to.is_command else to.ark, f"the scp of {role}": to.scp}
    if (names := [*outputs.values()]).count("-") > 1 or "" in names:
        raise InputError("give each output a file name of its own")
    return outputs


def _unpacked(networks: Networks, symbols: SymbolTable) -> Iterator[ConfusionNetwork]:
    def spell(label: int) -> str | None:
        return None if label == EPSILON else symbols.word_of[label]

    labels = networks.label.tolist()
    rivals = tuple(map(Alternative, map(spell, labels), labels, networks.posterior.tolist()))
    rows = (rivals[begin:end] for begin, end in pairwise(networks.first_alternative.tolist()))
    chosen = map(spell, networks.chosen.tolist())
    bins = tuple(map(Bin, chosen, networks.chosen_posterior.tolist(), rows))
    for utterance, (begin, end) in enumerate(pairwise(networks.first_bin.tolist())):
        yield ConfusionNetwork(bins[begin:end], float(networks.expected_errors[utterance]))


def write_confusions(
    networks: Mapping[str, ConfusionNetwork],
    *,
    out: PathLike | None = None,
    posteriors: PathLike | None = None,
    confidences: PathLike | None = None,
) -> None:
    """Write readable text to `out`, and Kaldi tables (paths or wspecifiers) of bins and words."""
    if not (outputs := _outputs(out, posteriors, confidences)):
        raise InputError("give at least one output")
    check_outputs(outputs, {})
    with together(), ExitStack() as stack:
        if posteriors is not None:
            table = stack.enter_context(write_table(posteriors))
            for key, network in networks.items():
                table.posterior(key, [[a[1:] for a in one.alternatives] for one in network.bins])
        if confidences is not None:
            table = stack.enter_context(write_table(confidences))
            for key, network in networks.items():
                table.vector(key, network.confidences)
        if out is not None:
            stream = stack.enter_context(write_binary(out))
            for key, network in networks.items():
                stream.write(_readable(key, network).encode())


def _readable(key: str, network: ConfusionNetwork) -> str:
    """A line per bin, with the hypothesis first. A gap without a likely word gets no line."""
    lines = [f"{key}  expected errors {network.expected_errors:.2f}" if network.bins else key]
    for one in network.bins:
        shown = [(one.word, one.confidence)] + [
            (rival.word, rival.posterior)
            for rival in one.alternatives
            if rival.word != one.word and rival.posterior >= _LEAST_SHOWN
        ]
        if one.word is not None or len(shown) > 1:
            lines.append("".join(f"  {word or '<eps>'} {p:.3f}" for word, p in shown))
    return "\n".join(lines) + "\n\n"
