"""A sketch of a lattice as SVG or as Graphviz DOT."""

import html
from itertools import accumulate, count

from rich.cells import cell_len

from lattune.lattice.sketch import Link, Sketch
from lattune.ngram.symbols import EPSILON, SymbolTable

_BEST, _OTHER = "#0b5cad", "#6b7280"
_LETTER, _BEND, _LANE, _MARGIN = 8, 20, 40, 20  # pixels; the letters are 13 px monospace


def _word(link: Link, symbols: SymbolTable) -> str:
    return "ε" if link.label == EPSILON else symbols.word_of[link.label]


def _share(link: Link) -> str:
    return f"{link.posterior:.2f}" if link.posterior >= 0.005 else "<.01"


def _escaped(text: str) -> str:
    """DOT labels read entities too. XML has no way to write most control characters."""
    return html.escape("".join(c if c.isprintable() else "\ufffd" for c in text))


def dot_text(sketch: Sketch, symbols: SymbolTable, caption: str) -> str:
    def quoted(*rows: str) -> str:
        return '"' + "\\n".join(_escaped(row).replace("\\", "\\\\") for row in rows) + '"'

    lines = [
        f"rankdir=LR; labelloc=t; labeljust=l; label={quoted(caption)};",
        'node [shape=circle, label="", width=0.12];',
        f"{sketch.end} [shape=doublecircle];",
    ]
    for number, strand in enumerate(sketch.strands):
        style = f'color="{_OTHER}"' if number else f'color="{_BEST}", penwidth=3, weight=10'
        for link in strand:
            label = quoted(_word(link, symbols), _share(link))
            lines.append(f"{link.source} -> {link.target} [label={label}, {style}];")
    return "digraph lattice {\n" + "".join(f"  {line}\n" for line in lines) + "}\n"


def svg_text(sketch: Sketch, symbols: SymbolTable, caption: str) -> str:
    """Each strand runs in a lane, and bends only beside a column of states, clear of the words."""
    links = sorted(link for strand in sketch.strands for link in strand)
    column = {0: 0}
    for link in links:
        column[link.target] = max(column.get(link.target, 0), column[link.source] + 1)
    letters = [4] * column[sketch.end]
    for link in links:
        at = column[link.source]
        letters[at] = max(letters[at], cell_len(_word(link, symbols)))
    left = list(accumulate((n * _LETTER + 2 * _BEND for n in letters), initial=_MARGIN))
    lanes = _lanes(sketch, column)
    levels = [75 + (lane - min(lanes)) * _LANE for lane in lanes]

    height_of = {0: levels[0]}
    lines, marks = [], []
    for number, (strand, y) in enumerate(zip(sketch.strands, levels, strict=True)):
        kind = "other" if number else "best"
        for link in strand:
            at = column[link.source]
            x0, y0 = left[at], height_of[link.source]
            x1, y1 = left[column[link.target]], height_of.setdefault(link.target, y)
            out, back, middle = x0 + _BEND // 2, x1 - _BEND // 2, (x0 + left[at + 1]) // 2
            lines.append(
                f'<path class="{kind}" d="M{x0} {y0}C{out} {y0} {out} {y} {x0 + _BEND} {y}'
                f'H{x1 - _BEND}C{back} {y} {back} {y1} {x1} {y1}"/>'
            )
            marks += [
                f'<text class="{kind}" x="{middle}" y="{y - 6}">'
                f"{_escaped(_word(link, symbols))}</text>",
                f'<text class="share" x="{middle}" y="{y + 13}">{_escaped(_share(link))}</text>',
            ]
    marks += [
        f'<circle cx="{left[column[state]]}" cy="{y}" r="{7 if state == sketch.end else 4}"/>'
        for state, y in height_of.items()
    ]
    width = max(left[-1], _MARGIN + cell_len(caption) * _LETTER) + _MARGIN
    height = max(levels) + _LANE
    head = f"""\
<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" \
viewBox="0 0 {width} {height}">
<title>{_escaped(caption)}</title>
<style>
text {{ font: 13px monospace; text-anchor: middle; fill: #111 }}
text.best {{ font-weight: bold; fill: {_BEST} }}
text.share {{ font-size: 10px; fill: {_OTHER} }}
text.caption {{ text-anchor: start }}
path {{ fill: none; stroke: {_OTHER} }}
path.best {{ stroke: {_BEST}; stroke-width: 3 }}
circle {{ fill: white; stroke: #111 }}
</style>
<rect width="100%" height="100%" fill="white"/>
<text class="caption" x="{_MARGIN}" y="28">{_escaped(caption)}</text>"""
    return "\n".join([head, *reversed(lines), *marks, "</svg>\n"])


def _lanes(sketch: Sketch, column: dict[int, int]) -> list[int]:
    """Per strand, the free lane nearest to those of its two ends. The best path has lane 0."""
    taken: set[tuple[int, int]] = set()
    lanes, lane_of = [], {0: 0, sketch.end: 0}
    for strand in sketch.strands:
        first, last = strand[0].source, strand[-1].target
        span = range(column[first], column[last])
        home = max(lane_of[first], lane_of[last], key=abs)
        outward = 1 if home > 0 else -1
        nearby = (home + side * step for step in count() for side in (outward, -outward))
        lane = next(one for one in nearby if all((one, at) not in taken for at in span))
        taken.update((lane, at) for at in span)
        lane_of.update((link.target, lane) for link in strand[:-1])
        lanes.append(lane)
    return lanes
