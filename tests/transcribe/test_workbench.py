import json
import shutil
from concurrent.futures import ThreadPoolExecutor

import pytest
from places import FIXTURES

from lattune import read_lattices
from lattune.adapt.run.transcripts import Conflict, TranscriptStore
from lattune.errors import InputError
from lattune.formats.lattices.batches import write_lattices
from lattune.formats.transcripts.kaldi_data import read_transcripts, write_transcripts
from lattune.transcribe.workbench import Workbench


@pytest.mark.parametrize(
    "options", [{}, {"auto": True, "lmwt": 12, "weight_features": (), "strategy": "random"}]
)
def test_retuning_gives_what_the_command_gives(make_run, inputs, options):
    folder, reference = make_run(**options), read_transcripts(inputs / "text")
    offered = [key for key in read_transcripts(folder / "todo.txt") if "lecture1" in key]
    bench = Workbench(folder)
    before = bench.lecture("lecture1")
    assert before["order"][: len(offered)] == offered
    done = {key: reference[key] for key in before["order"][:3]}
    for key, words in done.items():
        bench.save(key, " \t".join(words) + "\n", None)
    assert done.items() <= read_transcripts(folder / "hyp.txt").items()
    assert not done.keys() & read_transcripts(folder / "todo.txt").keys()

    after = bench.retune("lecture1")
    assert after["utterances"] != before["utterances"]
    assert dict(after["saved"]) == done
    files = {name: (folder / name).read_text() for name in ("hyp.txt", "todo.txt", "results.json")}
    shutil.rmtree(folder / "lectures")
    make_run(**options)
    assert files == {name: (folder / name).read_text() for name in files}


def test_slots_spell_the_best_path_and_hold_better_words(make_run, inputs):
    reference, found = read_transcripts(inputs / "text"), 0
    for utterance in Workbench(make_run()).lecture("lecture2")["utterances"]:
        assert [slot.word for slot in utterance["slots"] if slot.word] == utterance["words"]
        assert all(sum(p for _, p in slot.choices) < 1.01 for slot in utterance["slots"])
        choices = {word for slot in utterance["slots"] for word, _ in slot.choices}
        found += len(choices & set(reference[utterance["key"]]) - set(utterance["words"]))
    assert found > 20


def test_an_edited_to_do_file_is_kept_and_taken_in(make_run):
    folder = make_run()
    bench, todo = Workbench(folder), read_transcripts(folder / "todo.txt")
    first, second, third = list(todo)[:3]
    edited = {first: todo[first], second: ["by", "file"], third: ["by", "file"]}
    write_transcripts(folder / "todo.txt", edited)
    bench.save(first, "on page", None)
    bench.save(third, "on page", None)
    bench.lecture("lecture1")
    assert read_transcripts(folder / "todo.txt") == edited
    bench.retune("lecture1")
    assert read_transcripts(folder / "transcripts.txt") == {**edited, first: ["on", "page"]}
    (replaced,) = (folder / "rounds").glob("replaced-*")
    assert read_transcripts(replaced) == {third: ["on", "page"]}


def test_a_to_do_file_written_back_unchanged_counts_for_nothing(tmp_path):
    store = TranscriptStore(tmp_path)
    store.offer({"u1": ["a"], "u2": ["b"], "u3": ["c"]})
    held_by_editor = store.todo.read_bytes()
    for key in ("u1", "u2"):
        store.replace(key, ["x"], None)
        store.propagate()
    assert store.todo.read_text() == "u3 c\n"
    store.todo.write_bytes(held_by_editor)
    store.collect()
    assert store.read() == {"u1": ["x"], "u2": ["x"]}


def test_of_simultaneous_writers_one_wins_and_the_rest_are_told(tmp_path):
    def write(word):
        store = TranscriptStore(tmp_path)
        store.replace(word, [], None)
        try:
            store.replace("shared", [word], None)
        except Conflict:
            return []
        return [word]

    with ThreadPoolExecutor(4) as pool:
        winners = [word for won in pool.map(write, "abcd") for word in won]
    assert TranscriptStore(tmp_path).read() == {"shared": winners, **{key: [] for key in "abcd"}}


def test_changed_and_missing_inputs_are_refused(make_run, inputs, cli):
    folder = make_run()
    for name in ("talks.txt", "lattices/lat.lecture2.gz"):
        content = (inputs / name).read_bytes()
        (inputs / name).write_bytes(content + b"\n")
        assert f"have changed: {inputs / name}" in cli("transcribe", folder, status=2).err
        (inputs / name).unlink()
        assert f"are missing: {inputs / name}" in cli("transcribe", folder, status=2).err
        (inputs / name).write_bytes(content)
    (folder / "request.json").write_text('{"format": "lattune-request", "format_version": 1}')
    assert "is damaged" in cli("transcribe", folder, status=2).err


def test_other_folders_are_refused(make_run, cli, tmp_path):
    assert "is not a run folder" in cli("transcribe", tmp_path, status=2).err
    cli("demo", "--out", tmp_path / "demo")
    assert "`adapt unsupervised`" in cli("transcribe", tmp_path / "demo", status=2).err
    assert "is a simulated run" in cli("transcribe", make_run(ref="text"), status=2).err
    shutil.rmtree(tmp_path / "run")
    in_memory = make_run(sources=["textbook.txt", ["a b"]])
    assert "from memory: source source2" in cli("transcribe", in_memory, status=2).err


def test_a_stored_command_needs_allow_pipes(make_run):
    folder = make_run("ark:gunzip -c lattices/lat.lecture1.gz |")
    with pytest.raises(InputError, match="--allow-pipes"):
        Workbench(folder)
    assert Workbench(folder, allow_pipes=True).overview()["lectures"] == ["lecture1"]


def test_an_scp_of_relative_paths_is_found_again(make_run, inputs, monkeypatch):
    monkeypatch.chdir(inputs)
    with write_lattices("ark,scp:all.ark,lists/all.scp") as writer:
        for batch in read_lattices("lattices"):
            writer.write(batch)
    assert len(Workbench(make_run("lists/all.scp")).overview()["lectures"]) == 2


def test_version_1_of_the_request(make_run, inputs):
    folder = make_run()
    files = json.loads((folder / "request.json").read_text())["files"]
    text = (FIXTURES / "run-v1/request.json").read_text()
    stored = json.loads(text.replace("/data", str(inputs)))
    assert stored["files"].keys() == files.keys()
    (folder / "request.json").write_text(json.dumps({**stored, "files": files}))
    before = (folder / "results.json").read_text()
    assert Workbench(folder).overview()["budget"] == 60
    assert (folder / "results.json").read_text() == before
