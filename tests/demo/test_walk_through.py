"""Runs the commands of docs/walk-through.md as they stand there."""

import json
import re
import shlex
import subprocess
import sys
from pathlib import Path
from urllib.request import ProxyHandler, Request, build_opener

from places import ROOT

import lattune
from lattune.adapt.reference import Reference
from lattune.formats.transcripts.kaldi_data import read_transcripts

PAGE = ROOT / "docs" / "walk-through.md"


FROM_LATTICES = """\
lattune demo --copy bicycles
cd bicycles
lattune normalize raw/textbook.md --words words.txt --documents heading -o chapter.txt
lattune adapt active lattices --words words.txt --old-lm first-pass.arpa.gz --segments segments \
    --source chapter.txt --source textbook.txt --source talks.txt --vocab words.txt --mix cm \
    --budget 100 --out run
lattune transcribe run --wav-scp wav.scp
lattune export run -o transcript.txt
lattune export run -o subtitles --format srt
lattune decode lattices --words words.txt --hyp first-pass.txt
lattune compare text first-pass.txt transcript.txt
"""


def commands(script):
    return [shlex.split(line) for line in script.replace("\\\n", " ").splitlines()]


def transcribe(arguments, reference, lectures):
    """Does what the page would for a user who hears and corrects what was offered."""
    offered = read_transcripts("run/todo.txt")
    command = [sys.executable, "-m", "lattune", *arguments]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            address = re.search(r"http://127\.0\.0\.1\S+", server.stdout.readline())[0]

            def ask(path, body=None):
                data = None if body is None else json.dumps(body).encode()
                request = Request(address + path, data, {"Content-Type": "application/json"})
                with build_opener(ProxyHandler({})).open(request, timeout=60) as response:
                    return response.read()

            assert b"<html" in ask("")
            for key in offered:
                assert ask(f"api/clip?key={key}").startswith(b"RIFF")
                ask("api/save", {"key": key, "text": " ".join(reference[key]), "seen": None})
            for name in lectures:
                ask(f"api/retune?name={name}", {})
        finally:
            server.kill()
    return {key: reference[key] for key in offered}


def test_the_page_leads_from_a_recording_to_subtitles(cli, module, tmp_path, monkeypatch):
    module("transformers")
    monkeypatch.chdir(tmp_path)
    blocks = re.findall(r"```sh\n(.*?)```", PAGE.read_text(encoding="utf-8"), re.DOTALL)
    for program, *arguments in commands("".join(blocks)):
        if program in (".", "pip"):  # this environment is the tests' own
            continue
        if program == "cd":
            monkeypatch.chdir(*arguments)
        elif arguments[0] == "transcribe":
            said = Reference("recording/text").dealt("lecture", read_transcripts("run/hyp.txt"))
            assert transcribe(arguments, said, ["lecture"])
        else:
            cli(*arguments)
    cues = list(module("srt").parse(Path("lecture.srt").read_text()))
    assert lattune.wer("recording/text", {"lecture": " ".join(c.content for c in cues)}).wer < 5
    assert len(cues) > 10 and cues[-1].end.total_seconds() > 60


def test_lattices_end_in_corrected_subtitles(cli, module, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for program, *arguments in commands(FROM_LATTICES):
        if program == "cd":
            monkeypatch.chdir(*arguments)
            continue
        assert program == "lattune"
        if arguments[0] == "transcribe":
            adapted = lattune.wer("text", "run/hyp.txt").errors
            typed = transcribe(arguments, read_transcripts("text"), ["lecture1", "lecture2"])
        else:
            cli(*arguments)

    final = read_transcripts("transcript.txt")
    assert len(typed) > 10 and typed.items() <= final.items()
    assert (
        lattune.wer("text", final).errors < adapted < lattune.wer("text", "first-pass.txt").errors
    )
    subtitles = "".join(Path(f"subtitles/lecture{n}.srt").read_text() for n in (1, 2))
    shown = " ".join(cue.content for cue in module("srt").parse(subtitles))
    assert shown.split() == [word for words in final.values() for word in words]


def test_the_walk_through_links_to_files_that_exist():
    targets = re.findall(r"\]\(([^)#]+)", PAGE.read_text(encoding="utf-8"))
    assert "transcribe.png" in targets
    assert [target for target in targets if not (PAGE.parent / target).exists()] == []
