"""What a folder holds, to compare before and after."""

from pathlib import Path


def contents(folder="."):
    files = (file for file in Path(folder).rglob("*") if file.is_file())
    return {file.relative_to(folder): file.read_bytes() for file in files}
