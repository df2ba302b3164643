"""A picture of one lattice."""

from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from lattune.api.lattices.first_pass import USUAL_LMWT, USUAL_PENALTY, FirstPass, OldLm, WordTable
from lattune.errors import InputError, some
from lattune.formats.lattices.drawings import dot_text, svg_text
from lattune.io.files import PathLike, write_text
from lattune.io.outputs import check_outputs
from lattune.io.specifiers import Inputs, listed_inputs
from lattune.lattice.batch import Lattices
from lattune.lattice.sketch import sketch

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
    words: WordTable | None = None,
    out: PathLike | None = None,
    *,
    utterance: str | None = None,
    detours: int = 20,
    old_lm: OldLm | None = None,
    beam: float | None = None,
    lmwt: float = USUAL_LMWT,
    penalty: float = USUAL_PENALTY,
    allow_pipes: bool = False,
) -> Drawing:
    """Draw `utterance`, or else the first, to an .svg or .dot file.

    It is pruned to the best path and the `detours` from it that lie on the cheapest other paths.
    """
    if out is None:
        raise TypeError("draw_lattice() needs `out`")
    if not (render := _WRITERS.get(Path(out).suffix.lower())):
        raise InputError(f"{out}: the name must end in .svg, or in .dot for Graphviz")
    lattices = listed_inputs(lattices)
    check_outputs({"the drawing": out}, {"words": words, "old_lm": old_lm}, lattices)
    first_pass = FirstPass(lattices, words, old_lm, allow_pipes=allow_pipes, jobs=1)
    symbols, scales = first_pass.words, first_pass.scales(lmwt, penalty)
    one = _find(first_pass.decoded(scales, beam), utterance)
    weighted = one.topology, one.graph_cost, one.acoustic_cost
    best = scales.best_paths(*weighted)
    if not best.found[0]:
        raise InputError(
            f"{one.origin}, utterance {one.keys[0]}: has no complete path to draw; "
            "choose another with --utterance"
        )
    kept = sketch(one.topology, scales.sharpness * scales.cost(*weighted), best.arcs, detours)
    drawing = Drawing(one.keys[0], len(one.graph_cost), sum(map(len, kept.strands)))
    lmwt = scales.lmwt
    caption = f"{drawing}. The best path is bold; numbers are arc posteriors at LM weight {lmwt:g}."
    write_text(out, render(kept, symbols, caption))
    return drawing


def _find(batches: Iterable[Lattices], key: str | None) -> Lattices:
    seen: list[str] = []
    for batch in batches:
        if key is None or key in batch.keys:
            return batch.take([0 if key is None else batch.keys.index(key)])
        seen += batch.keys
    raise InputError(f"utterance {key} is not in these lattices; choose one of {some(seen)}")
