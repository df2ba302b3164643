"""Which utterances make a lecture."""

import logging
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path, PurePath

from lattune.errors import InputError, some
from lattune.formats.lattices.decode_folder import job_of
from lattune.formats.transcripts.kaldi_data import read_segments, speakers_of
from lattune.io.files import PathLike
from lattune.io.specifiers import Archive
from lattune.lattice.batch import Lattices

log = logging.getLogger(__name__)


def read_lecture_of(
    segments: PathLike | None, utt2spk: PathLike | Mapping[str, str] | None
) -> Mapping[str, str]:
    """Each utterance's recording, or else speaker, in order of time. Empty without either."""
    lecture_of: Mapping[str, str]
    if segments is not None:
        timed = sorted(read_segments(segments).items(), key=lambda item: item[1][:2])
        lecture_of = {key: segment.recording for key, segment in timed}
    else:
        lecture_of = {} if utt2spk is None else speakers_of(utt2spk)
    if not lecture_of and (segments or utt2spk):
        raise InputError(f"{segments or utt2spk}: is empty")
    return lecture_of


def check_shards(archives: Sequence[Archive]) -> None:
    """For a run with no table, in which each archive is a lecture."""
    if (count := sum(job_of(Path(one.name)) is not None for one in archives)) > 1:
        log.warning(
            f"each of the {count} archives lat.N.gz counts as a lecture, but they look like "
            "Kaldi's jobs; give --segments or --utt2spk to adapt to each recording or speaker"
        )


def lectures(
    batches: Iterable[Lattices],
    lecture_of: Mapping[str, str],
    table: object,
    by_folder: bool = False,
) -> Iterator[tuple[str, Lattices]]:
    """Each lecture's name and lattices, as soon as all of them have been read.

    An utterance that `lecture_of` (read from `table`) lacks belongs to its archive, or with
    `by_folder` to the archive's folder.
    """
    awaited = Counter(lecture_of.values())
    rank = {key: place for place, key in enumerate(lecture_of)}
    held: dict[str, list[Lattices]] = defaultdict(list)
    archives: dict[str, str] = {}
    unlisted: list[str] = []
    listed = 0

    def finished(name: str) -> tuple[str, Lattices]:
        whole = Lattices.concatenate(held.pop(name))
        order = sorted(range(len(whole)), key=lambda u: rank.get(whole.keys[u], 0))
        return name, whole if order == sorted(order) else whole.take(order)

    for batch in batches:
        origin = str(Path(batch.origin).absolute().parent) if by_folder else batch.origin
        if origin not in archives:
            yield from [finished(name) for name in archives.values() if name in held]
            archives[origin] = _archive_name(origin, {*awaited, *archives.values()})
        members = defaultdict(list)
        for u, key in enumerate(batch.keys):
            members[lecture_of.get(key, archives[origin])].append(u)
            listed += key in lecture_of
        if lecture_of:
            unlisted += [key for key in batch.keys if key not in lecture_of]
        for name, own in members.items():
            held[name].append(batch if len(own) == len(batch) else batch.take(own))
            if name in awaited:
                awaited[name] -= len(own)
                if not awaited[name]:
                    yield finished(name)
    if unlisted and not listed:
        raise InputError(
            f"{table}: lists none of the lattices' utterances ({some(unlisted, 3)}); "
            "give the file of the data that was decoded"
        )
    if unlisted:
        log.warning(f"{table}: lacks {some(unlisted)}; these are adapted by archive instead")
    yield from map(finished, list(held))


def _archive_name(origin: str, taken: set[str]) -> str:
    name = (
        PurePath(origin).name.removesuffix(".gz").removeprefix("lat.").removesuffix(".jsonl")
        or "lattices"
    )
    while name in taken:
        name += "+"
    return name
