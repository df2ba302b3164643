import pytest

import lattune
from lattune.demo import demo_folder
from recipes.selection.run import Task, run


def test_the_third_approach_is_what_select_keeps(tmp_path):
    lines = (demo_folder() / "talks.txt").read_text().splitlines(keepends=True)
    lines = [line for line in lines if "DOC" not in line]
    near, far, dev, test = files = [tmp_path / name for name in ("near", "far", "dev", "test")]
    for i, file in enumerate(files):
        file.write_text("".join(lines[i::4]))
    task = Task([demo_folder() / "textbook.txt"], near, far, [dev], [test])
    results = run(task, tmp_path, [0.5]).read_text()

    lattune.select(far, [*task.in_domain, near], tmp_path / "kept", keep=0.5, dev=dev, sample=False)
    lm = lattune.build([tmp_path / "kept"], vocab=task.vocabulary, unk=True)
    row = next(line for line in results.splitlines() if line.startswith("| approach 3"))
    assert float(row.split("|")[2]) == pytest.approx(lm.perplexity(test).perplexity, abs=0.05)


@pytest.mark.parametrize("near", ["a\nb\nc\n", "<DOC n>\na\nb\nc\n</DOC>\n"])
def test_a_selection_is_split_where_its_second_pool_starts(tmp_path, near):
    pools = tmp_path / "first", tmp_path / "second"
    pools[0].write_text(near)
    pools[1].write_text("b\nd\n")
    lattune.select(pools, [["a a b b"]], tmp_path / "kept.txt", keep=1, method="random")
    parts = [file.read_text() for file in Task([], *pools, [], []).by_pool(tmp_path / "kept.txt")]
    assert [part.removeprefix("<DOC second>\n") for part in parts] == [near, "b\nd\n"]
