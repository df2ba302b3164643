import pytest

from tools.fuzz_targets import TARGETS


@pytest.mark.parametrize("name", TARGETS)
def test_seeds_are_read_and_their_halves_read_or_refused(name, tmp_path):
    target = TARGETS[name]
    for file, data in zip(target.seeds, target.inputs(), strict=True):
        assert target.run(data, tmp_path), file
        target.run(data[: len(data) // 2], tmp_path)
