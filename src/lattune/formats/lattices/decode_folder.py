"""What Kaldi's layout says of a decode folder, exp/MODEL/decode_NAME."""

import filecmp
import math
import re
from pathlib import Path

from lattune.errors import InputError
from lattune.io.files import read_fields

FEATURE_SHIFT_S = 0.01
_TABLE_OPTION = re.compile(rb"--word-symbol-table=(\S+)")


def find_words(folder: Path) -> Path | None:
    """The folder's own words.txt, the one in its log, or that of the model's graph."""
    if (folder / "words.txt").is_file():
        return folder / "words.txt"
    if (log := folder / "log/decode.1.log").is_file():
        with open(log, "rb") as stream:
            named = _TABLE_OPTION.search(stream.read(1 << 14))
        for base in folder.parents if named else ():  # the recipe's folder is one of them
            if named and (path := base / named[1].decode(errors="replace")).is_file():
                return path
    tables = sorted(folder.parent.glob("graph*/words.txt")) if "decode" in folder.name else []
    # graph_tgsmall goes with decode_tgsmall_dev.
    fitting = [t for t in tables if f"{t.parent.name.removeprefix('graph')}_" in f"{folder.name}_"]
    tables = [t for t in fitting if t.parent.name != "graph"] or tables
    is_clear = tables and all(filecmp.cmp(tables[0], other, shallow=False) for other in tables)
    return tables[0] if is_clear else None


def find_frame_shift_s(folder: Path) -> float | None:
    for place in (folder, folder.parent):
        for name, unit_s in (("frame_shift", 1), ("frame_subsampling_factor", FEATURE_SHIFT_S)):
            if (place / name).is_file():
                return round(_number_in(place / name) * unit_s, 9)
    return FEATURE_SHIFT_S if (folder.parent / "final.mdl").exists() else None


def _number_in(path: Path) -> float:
    try:
        ((_, (field,)),) = read_fields(path)
        if 0 < float(field) < math.inf:
            return float(field)
    except ValueError:
        pass
    raise InputError(f"{path}: expected one number above 0; correct it, or give --frame-shift")
