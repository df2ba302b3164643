"""A sampler's state, as NumPy's .npz: named arrays, and a JSON header in the array `header`.

The header has `format`, `format_version` and the `inputs` that a resumed run must share. Pitman-Yor
keeps `trace`, and for part i `customers`i, `tables`i, `slots`i and `prob_sum`i. HMM-LDA keeps
`sweeps`, `label`, `priors`, `best_label`, `best_sweep` and `best_log_probability`.
"""

import json
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lattune.errors import InputError
from lattune.io.files import write_binary

FORMAT = "lattune-checkpoint"
VERSION = 1
_REMEDY = "delete it to start again, or give another --checkpoint"
_DAMAGED = (ValueError, KeyError, TypeError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error)

Arrays = Mapping[str, NDArray[Any]]


def write_checkpoint(path: Path, inputs: Mapping[str, Any], arrays: Arrays) -> None:
    header = json.dumps({"format": FORMAT, "format_version": VERSION, "inputs": inputs}).encode()
    named: dict[str, Any] = {"header": np.frombuffer(header, np.uint8), **arrays}
    with write_binary(path, durable=True) as stream:
        np.savez(stream, **named)


def read_checkpoint(path: Path, inputs: Mapping[str, Any], like: Arrays) -> Arrays:
    """Refuses a file from other `inputs`. Its arrays must have the types and shapes of those in
    `like`, but for `trace`, which has any number of rows above 0.
    """
    try:
        with open(path, "rb") as stream, np.lib.npyio.NpzFile(stream) as stored:
            problem = _problem(json.loads(stored["header"].tobytes()), inputs)
            arrays = {} if problem else {name: stored[name] for name in like}
        for name, array in arrays.items():
            shape = like[name].shape
            shape = (max(len(array), 1), *shape[1:]) if name == "trace" else shape
            if (array.dtype, array.shape) != (like[name].dtype, shape):
                raise ValueError
    except OSError as error:
        problem = f"cannot be read ({error.strerror}); {_REMEDY}"
    except _DAMAGED:
        problem = f"is damaged, or is not a checkpoint; {_REMEDY}"
    if problem:
        raise InputError(f"{path}: {problem}")
    return arrays


def _problem(header: Any, inputs: Mapping[str, Any]) -> str | None:
    if header["format"] != FORMAT:
        raise ValueError
    if (version := header["format_version"]) != VERSION:
        return f"has format version {version}, and this lattune reads {VERSION}; upgrade lattune"
    for name, value in inputs.items():
        if (stored := header["inputs"][name]) == value:
            continue
        if name == "counts":
            return f"was made from another text, vocabulary or order; {_REMEDY}"
        return f"was made with {name} {stored}, not {value}; use that, or {_REMEDY}"
    return None
