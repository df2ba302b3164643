"""The main job on the small data that ships with the package."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from lattune.adapt.active import adapt_active
from lattune.adapt.run.claim import held_results
from lattune.adapt.run.provenance import demo_folder as demo_folder
from lattune.adapt.run.runner import Adapted
from lattune.adapt.unsupervised import adapt_unsupervised
from lattune.errors import InputError, some
from lattune.io.atomic import replacing
from lattune.io.files import PathLike

BUDGET_WORDS = 100  # a few minutes' work for each lecture


def run_demo(out: PathLike, jobs: int | None = None) -> Adapted:
    """The first pass's LM is of talks.txt, which as a text has more to tune."""
    options: Any = {"auto": True, "keep_old_lm": False, "ref": demo_folder() / "text"}
    return _adapted(adapt_unsupervised, out=out, jobs=jobs, **options)


def prepare_active_demo(
    out: PathLike, *, budget: int = BUDGET_WORDS, jobs: int | None = None
) -> Adapted:
    """A run that waits for a transcriber. What was already transcribed in `out` is kept."""
    return _adapted(adapt_active, budget=budget, mix="cm", out=out, jobs=jobs)


def _adapted(method: Callable[..., Adapted], **options: Any) -> Adapted:
    data = demo_folder()
    if results := held_results(Path(options["out"])):
        # By its last parts alone, since the package may have been installed elsewhere since.
        words = Path(results.get("inputs", {}).get("words", {}).get("path") or "")
        if words.parts[-3:] != ("data", "demo", "words.txt"):
            raise InputError(
                f"{options['out']}: holds a run that is not the demo's, which would be lost; "
                "give another --out"
            )
    return method(
        data / "lattices",
        data / "words.txt",
        data / "first-pass.arpa.gz",
        [data / "textbook.txt", data / "talks.txt"],
        segments=data / "segments",
        vocab=data / "words.txt",
        **options,
    )


def copy_demo(folder: PathLike) -> None:
    """Copies the demo's inputs, unless that would replace a file with other content."""
    data = demo_folder()
    copies = {
        Path(folder, file.relative_to(data)): file.read_bytes()
        for file in sorted(data.rglob("*"))
        if file.is_file()
    }
    try:
        if taken := [str(p) for p in copies if p.exists() and p.read_bytes() != copies[p]]:
            raise InputError(f"{folder}: copying would replace {some(taken)}; give a new folder")
        for path, content in copies.items():
            if not path.exists():
                with replacing(path) as stream:  # write_binary would pack a .gz again
                    stream.write(content)
    except OSError as error:
        raise InputError(
            f"{error.filename or folder}: cannot be written: {error.strerror}"
        ) from None
