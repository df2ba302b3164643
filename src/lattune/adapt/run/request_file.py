"""request.json: the arguments of an active run, from which it can be reopened in any folder."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from lattune.adapt.run.folder import read_record, write_record
from lattune.adapt.run.provenance import absolute, archive_name, describe
from lattune.adapt.setting import Request
from lattune.api.lm.sources import is_template, split_view
from lattune.errors import InputError, some
from lattune.formats.text.corpus import is_path
from lattune.io.specifiers import Archive, list_archives, listed_inputs

_PLAIN = (
    "lmwt",
    "penalty",
    "beam",
    "keep_old_lm",
    "exact_removal",
    "write_lms",
    "write_lattices",
    "seed",
)
_AGAIN = "run `lattune adapt active` on this folder again; it keeps your transcripts"


@dataclass(frozen=True)
class Reopened:
    request: Request
    plan: dict[str, Any]
    working_folder: Path  # what scp files and commands were relative to


def write_request(
    folder: Path,
    request: Request,
    plan: Mapping[str, Any],
    inputs: Mapping[str, Mapping[str, str | None]],
) -> None:
    """`inputs` are from `describe_inputs`. What no file holds is listed as `fleeting`."""
    spec, archives = request.spec, list_archives(request.lattices)
    templates = [f"source {name}" for name, one in request.sources.items() if is_template(one)]
    described = {name: one for name, one in inputs.items() if name not in templates}
    if not all(map(is_path, listed_inputs(request.lattices))):
        described["lattices"] = describe(None)
    described |= {
        archive.name: describe(archive.name) for archive in archives if not archive.is_command
    }
    if is_path(spec.params):
        described["params"] = describe(spec.params)
    files = {
        one["path"]: one["sha256"] for one in described.values() if one["path"] and one["sha256"]
    }
    fleeting = [name for name, one in described.items() if one["path"] not in files]
    content: dict[str, Any] = {
        "working_folder": str(Path.cwd()),
        "files": files,
        "fleeting": fleeting,
    }
    if not fleeting:
        options = {name: getattr(request, name) for name in _PLAIN}
        options |= {"segments": request.segments, "utt2spk": request.utt2spk, **vars(spec)}
        options |= request.scoring
        if request.neural_lm is not None:
            lm = inputs.get("neural_lm", {}).get("path") or str(request.neural_lm)
            options |= {"neural_lm": lm, "neural_effort": request.neural_effort}
            options["fine_tune"] = request.fine_tune
        content |= {
            "lattices": list(map(_specifier, archives)),
            "words": inputs.get("words", {}).get("path"),
            "old_lm": inputs.get("old_lm", {}).get("path"),
            "sources": {name: _source(one) for name, one in request.sources.items()},
            "options": _anchored(options),
            "plan": dict(plan),
        }
    write_record(folder, "request", content)


def _specifier(archive: Archive) -> str:
    offset = f":{archive.offset}" if archive.offset else ""
    return f"{'scp' if archive.is_scp else 'ark'}:{archive_name(archive)}{offset}"


def _source(given: Any) -> str:
    view, path = split_view(given)
    return (f"{given.partition(':')[0]}:" if view else "") + absolute(str(path))


def _anchored(options: Mapping[str, Any]) -> dict[str, Any]:
    """The options that were given, with absolute paths."""
    stored = {name: value for name, value in options.items() if value not in (None, (), {})}
    for name, value in stored.items():
        if name in ("segments", "utt2spk", "vocab", "params", "checkpoint") and is_path(value):
            stored[name] = absolute(value)
        elif name == "params":
            stored[name] = {key: float(number) for key, number in value.items()}
        elif name == "labels":
            stored[name] = list(map(absolute, value))
        elif name == "per_source":
            stored[name] = {source: _anchored(own) for source, own in value.items()}
        elif name.endswith("_features"):
            names = value.split(",") if isinstance(value, str) else value
            parts = (feature.strip().partition("file:") for feature in names)
            stored[name] = [f"{a}file:{absolute(file)}" if file else a for a, _, file in parts]
    # An empty list of features is a choice, which `auto` would otherwise make.
    return stored | {n: [] for n, v in options.items() if n.endswith("_features") and v == ()}


def read_request(folder: Path, *, allow_pipes: bool) -> Reopened:
    """Refuses a folder of another kind, and one whose inputs are no longer what they were."""
    _check_kind(folder)
    path = folder / "request.json"
    if not path.exists():
        raise InputError(f"{path}: is missing; {_AGAIN}")
    stored = read_record(folder, "request")
    try:
        if stored["fleeting"]:
            raise InputError(
                f"{folder}: cannot be reopened, as these came from a pipe or from memory: "
                f"{some(stored['fleeting'])}. Put them in files and {_AGAIN}"
            )
        if missing := [file for file in stored["files"] if not Path(file).exists()]:
            raise InputError(
                f"{folder}: these inputs are missing: {some(missing)}. Put them back, or {_AGAIN}"
            )
        if changed := [f for f, sha in stored["files"].items() if describe(f)["sha256"] != sha]:
            raise InputError(f"{folder}: these inputs have changed: {some(changed)}; {_AGAIN}")
        commands = [one for one in stored["lattices"] if one.rstrip().endswith("|")]
        if commands and not allow_pipes:
            raise InputError(
                f"{path}: holds the command `{commands[0]}`; if you trust this file, "
                "pass --allow-pipes to run it"
            )
        options = {**stored["options"], "out": folder, "allow_pipes": allow_pipes}
        lattices, words, old_lm = stored["lattices"], stored["words"], stored["old_lm"]
        request = Request.of(list(lattices), words, old_lm, stored["sources"] or None, options)
        return Reopened(request, dict(stored["plan"]), Path(stored["working_folder"]))
    except (KeyError, TypeError, AttributeError):
        raise InputError(f"{path}: is damaged; {_AGAIN}") from None


def _check_kind(folder: Path) -> None:
    remedy = "make one with `lattune adapt active ... --out DIR`, without --ref"
    if not (folder / "results.json").is_file():
        raise InputError(f"{folder}: is not a run folder, as it has no results.json; {remedy}")
    results = read_record(folder, "results")
    if results.get("method") != "active":
        raise InputError(
            f"{folder}: is a run of `adapt {results.get('method')}`, not an active one; {remedy}"
        )
    if results.get("settings", {}).get("simulated"):
        raise InputError(f"{folder}: is a simulated run, not one to transcribe in; {remedy}")
