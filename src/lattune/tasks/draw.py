"""A picture of one lattice."""

from pathlib import Path
from typing import NamedTuple

from lattune.errors import InputError, some
from lattune.formats.drawings import dot_text, svg_text
from lattune.formats.files import PathLike, write_text
from lattune.formats.lattices import Inputs, read_lattices
from lattune.formats.outputs import check_outputs
from lattune.formats.specifiers import listed_inputs
from lattune.formats.symbols import symbols_of
from lattune.lattice.batch import Lattices
from lattune.lattice.best_path import best_paths, check_given_scales
from lattune.lattice.posteriors import scaled_costs
from lattune.lattice.sketch import sketch
from lattune.lattice.words import check_labels
from lattune.ngram.symbols import SymbolTable

_WRITERS = {".svg": svg_text, ".dot": dot_text, ".gv": dot_text}


class Drawing(NamedTuple):
    utterance: str
    arcs: int  # in the lattice, counting each final weight as one
    arcs_drawn: int

    def __str__(self) -> str:
        if self.arcs_drawn == self.arcs:
            return f"{self.utterance}: all {self.arcs:,} arcs"
        return f"{self.utterance}: pruned to {self.arcs_drawn:,} of {self.arcs:,} arcs"


def draw_lattice(
    lattices: Inputs,
    words: PathLike | SymbolTable,
    out: PathLike,
    *,
    utterance: str | None = None,
    detours: int = 20,
    lmwt: float = 10,
    penalty: float = 0,
    allow_pipes: bool = False,
) -> Drawing:
    """Draw `utterance`, or else the first, to an .svg or .dot file.

    It is pruned to the best path and the `detours` from it that lie on the cheapest other paths.
    """
    check_given_scales(lmwt, penalty)
    if not (render := _WRITERS.get(Path(out).suffix.lower())):
        raise InputError(f"{out}: the name must end in .svg, or in .dot for Graphviz")
    lattices = listed_inputs(lattices)
    check_outputs({"the drawing": out}, {"words": words}, lattices)
    symbols = symbols_of(words)
    one = _find(lattices, symbols, utterance, allow_pipes)
    check_labels(one.topology, symbols, one.keys, one.origin)
    weighted = one.topology, one.graph_cost, one.acoustic_cost
    best = best_paths(*weighted, lmwt=lmwt, penalty=penalty)
    if not best.found[0]:
        raise InputError(
            f"{one.origin}, utterance {one.keys[0]}: has no complete path to draw; "
            "choose another with --utterance"
        )
    kept = sketch(one.topology, scaled_costs(*weighted, lmwt, penalty), best.arcs, detours)
    drawing = Drawing(one.keys[0], len(one.graph_cost), sum(map(len, kept.strands)))
    caption = f"{drawing}. The best path is bold; numbers are arc posteriors at LM weight {lmwt:g}."
    write_text(out, render(kept, symbols, caption))
    return drawing


def _find(lattices: Inputs, symbols: SymbolTable, key: str | None, allow_pipes: bool) -> Lattices:
    seen: list[str] = []
    batches = read_lattices(lattices, words=symbols, transition_ids=False, allow_pipes=allow_pipes)
    for batch in batches:
        if key is None or key in batch.keys:
            return batch.take([0 if key is None else batch.keys.index(key)])
        seen += batch.keys
    raise InputError(f"utterance {key} is not in these lattices; choose one of {some(seen)}")
