"""The `lattune` program."""

import gc
import importlib
import io
import logging
import os
import pkgutil
import signal
import sys
from typing import Annotated

import typer

import lattune
from lattune.cli import commands
from lattune.cli.help_pages import Command, Group
from lattune.errors import InputError

# The module to look in first, if none has the command's name. It only saves importing the others.
_HOLDS = {
    "decoding": ("decode", "rescore", "sweep"),
    "models": ("build", "count", "convert", "compile", "prune", "boost"),
    "queries": ("ppl", "next"),
    "runs": ("demo", "export", "transcribe"),
    "scoring": ("wer", "compare"),
    "text": ("normalize", "select", "topics"),
}


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"lattune {lattune.__version__}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_print_version, is_eager=True, help="Print the version."
        ),
    ] = False,
) -> None:
    """Lower a recogniser's word error rate with your own texts, and test the gain.

    lattune demo
    """


def _with_help_pages(app: typer.Typer) -> typer.Typer:
    for command in app.registered_commands:
        command.cls = Command
    for group in app.registered_groups:
        group.cls = Group
        if group.typer_instance:
            _with_help_pages(group.typer_instance)
    return app


def program(command: str = "") -> typer.Typer:
    """Only `command`, which starts sooner, or all commands if there is none of that name."""
    app = typer.Typer(
        cls=Group,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    app.callback()(_options)
    parts = []
    names = [module.name for module in pkgutil.iter_modules(commands.__path__)]
    for name in sorted(names, key=lambda name: command not in _HOLDS.get(name, (name,))):
        part: typer.Typer = importlib.import_module(f"{commands.__name__}.{name}").app
        parts.append(_with_help_pages(part))
        own = [
            c
            for c in part.registered_commands
            if (c.name or getattr(c.callback, "__name__", "")) == command
        ]
        groups = [group for group in part.registered_groups if group.name == command]
        if own or groups:
            app.registered_commands, app.registered_groups = own, groups
            return app
    for part in parts:
        app.add_typer(part)
    return app


class _StderrHandler(logging.Handler):
    """Says each thing once, though each lecture may have cause to."""

    def __init__(self) -> None:
        super().__init__()
        self._said: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        kind = "warning" if record.levelno >= logging.WARNING else "note"
        if (message := record.getMessage()) not in self._said:
            self._said.add(message)
            print(f"lattune: {kind}: {message}", file=sys.stderr)


def run(arguments: list[str]) -> int:
    """Run one command and return its exit status."""
    log = logging.getLogger("lattune")
    handler, level = _StderrHandler(), log.level
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    try:
        program(*arguments[:1])(arguments, prog_name="lattune")
    except SystemExit as stop:
        return int(stop.code or 0)
    except (InputError, OSError) as error:
        print(f"lattune: error: {error}", file=sys.stderr)
        return 2
    except MemoryError:
        print("lattune: error: out of memory; use fewer --jobs or less input", file=sys.stderr)
        return 2
    finally:
        log.removeHandler(handler)
        log.setLevel(level)
    return 0


def main() -> None:
    # Nothing here gains from BLAS threads, and they spin on the cores that ours need.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(100_000)  # imports make many objects and little garbage
    # Unwinding, as for Ctrl-C, removes partial files.
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    if isinstance(sys.stdout, io.TextIOWrapper):  # words are UTF-8 whatever the locale
        sys.stdout.reconfigure(encoding="utf-8", errors="surrogateescape")
    status = run(sys.argv[1:])
    gc.freeze()  # spares the collections at exit
    sys.exit(status)
