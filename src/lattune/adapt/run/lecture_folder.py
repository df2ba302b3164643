"""What a run keeps of each lecture."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from lattune.adapt.lecture import Lecture
from lattune.adapt.run.folder import (
    LATTICE_FILE,
    LM_FILES,
    WORDS_FILE,
    read_record,
    write_record,
)
from lattune.adapt.run.heard import heard
from lattune.adapt.run.outcome import Outcome
from lattune.adapt.setting import Setting
from lattune.formats.lattices.batches import write_lattices
from lattune.formats.lattices.symbols import write_symbols
from lattune.formats.lm.arpa import write_arpa
from lattune.formats.lm.fst import write_fst
from lattune.formats.lm.parameters import write_parameters
from lattune.io.atomic import remove, together
from lattune.lattice.decoding import Decoding
from lattune.wfst.compile import compile_wfst


def _wanted_files(setting: Setting) -> list[str]:
    request = setting.request
    files = [*LM_FILES * request.write_lms, *[LATTICE_FILE] * request.write_lattices]
    return files + [WORDS_FILE] * bool(files and setting.symbols.is_derived)


@together()
def store_lecture(
    folder: Path,
    basis: Mapping[str, str],
    outcome: Outcome,
    lecture: Lecture,
    decoding: Decoding,
) -> Outcome:
    """outcome.json goes first and comes back last, so it stands only beside its own files.

    It has the warnings up to then, as has the outcome returned.
    """
    setting = lecture.setting
    request, symbols = setting.request, setting.symbols
    for name in {"outcome.json", *LM_FILES, LATTICE_FILE, WORDS_FILE}.difference(
        _wanted_files(setting)
    ):
        remove(folder / name)
    write_parameters(folder / "parameters.json", outcome.parameters)
    if request.write_lms:
        model = lecture.static_model()
        write_arpa(folder / LM_FILES[0], model, 1)
        write_fst(folder / LM_FILES[1], compile_wfst(model, symbols), symbols)
    if request.write_lattices:
        with write_lattices(folder / LATTICE_FILE) as writer:
            writer.write(replace(decoding.lattices(), symbols=None))
    if WORDS_FILE in _wanted_files(setting):
        write_symbols(folder / WORDS_FILE, symbols)
    outcome = replace(outcome, warnings=heard())
    write_record(folder, "outcome", {"basis": basis, "outcome": outcome.as_json()})
    return outcome


def has_wanted_files(folder: Path, setting: Setting) -> bool:
    return all((folder / file).exists() for file in _wanted_files(setting))


def stored_outcome(folder: Path) -> tuple[dict[str, str], Outcome] | None:
    """None if there is none, or if it is damaged: the lecture is then simply done again."""
    try:
        content = read_record(folder, "outcome")
        return dict(content["basis"]), Outcome.from_json(content["outcome"])
    except (ValueError, KeyError, TypeError, AttributeError):
        return None
