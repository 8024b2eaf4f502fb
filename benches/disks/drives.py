"""The disks of a run, emulated or real, and what they can do."""

import contextlib
import os
import random
import subprocess
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

MIB = 1 << 20
PAGE_BYTES = 4096


class Costs(NamedTuple):
    bytes_per_second: float
    jump_seconds: float
    # Of overwriting one page in place and syncing it.
    sync_seconds: float


class Counts(NamedTuple):
    busy_seconds: float
    jumps: float
    flushes: float
    read: float
    written: float


class Drives:
    """Empty folders, one on each disk. Times are `slowed` times as long as on the disks described."""

    def __init__(self, folders: list[Path], costs: Costs, slowed: int = 1) -> None:
        self.folders, self.costs, self.slowed = folders, costs, slowed

    def counts(self) -> Counts | None:
        return None

    @contextlib.contextmanager
    def blocks(self) -> Iterator[list[Path]]:
        """A file or a device on each disk, for a store that brings its own filesystem."""
        for folder in self.folders:
            with open(folder / "block", "wb") as block:
                os.posix_fallocate(block.fileno(), 0, 8 << 30)
        yield [folder / "block" for folder in self.folders]

    def uncache(self) -> None:
        os.sync()
        for folder in self.folders:
            for parent, _, names in os.walk(folder):
                for name in names:
                    with contextlib.suppress(OSError), open(Path(parent, name), "rb") as file:
                        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


class Emulated(Drives):
    COSTS = Costs(100e6, 0.012, 0.007)

    def __init__(self, root: Path, count: int, slowed: int) -> None:
        folders = [root / f"d{number}" / "store" for number in range(count)]
        super().__init__(folders, self.COSTS, slowed)
        self.root = root
        for folder in folders:
            folder.mkdir()

    def counts(self) -> Counts:
        lines = (self.root / "raw" / "counts").read_text().splitlines()
        return Counts(*map(sum, zip(*(map(float, line.split()) for line in lines), strict=True)))

    @contextlib.contextmanager
    def blocks(self) -> Iterator[list[Path]]:
        with contextlib.ExitStack() as attached:
            devices = []
            for number, folder in enumerate(self.folders):
                subprocess.check_call(["umount", folder.parent])
                attach = ["losetup", "--find", "--show", str(self.root / "raw" / str(number))]
                devices.append(Path(subprocess.check_output(attach, text=True).strip()))
                attached.callback(subprocess.check_call, ["losetup", "--detach", str(devices[-1])])
            yield devices


@contextlib.contextmanager
def emulated(scratch: Path, count: int, slowed: int) -> Iterator[Drives]:
    script, root = Path(__file__).with_name("spindles"), scratch / "spindles"
    speeds = [Emulated.COSTS.bytes_per_second / 1e6 / slowed, Emulated.COSTS.jump_seconds * 1e3 * slowed]
    try:
        subprocess.check_call([script, "up", root, str(count), *map(str, speeds)])
        yield Emulated(root, count, slowed)
    finally:
        subprocess.check_call([script, "down", root])


@contextlib.contextmanager
def real(directories: list[Path]) -> Iterator[Drives]:
    with contextlib.ExitStack() as made:
        folders = [
            Path(made.enter_context(tempfile.TemporaryDirectory(dir=directory))).resolve()
            for directory in directories
        ]
        yield Drives(folders, measure(folders[0]))


def measure(folder: Path) -> Costs:
    """Times one disk. Its jumps stay within one file, so they are shorter than most."""
    size, tries, draw = 256 * MIB, 100, random.Random(0)
    with tempfile.TemporaryFile(dir=folder, buffering=0) as file:
        descriptor, piece = file.fileno(), draw.randbytes(MIB)
        marks = [time.perf_counter()]
        for _ in range(size // MIB):
            file.write(piece)
        os.fsync(descriptor)
        marks.append(time.perf_counter())
        os.posix_fadvise(descriptor, 0, 0, os.POSIX_FADV_DONTNEED)
        os.posix_fadvise(descriptor, 0, 0, os.POSIX_FADV_RANDOM)
        marks.append(time.perf_counter())
        for page in draw.sample(range(size // PAGE_BYTES), tries):
            os.pread(descriptor, PAGE_BYTES, page * PAGE_BYTES)
        marks.append(time.perf_counter())
        for page in range(tries):
            os.pwrite(descriptor, piece[:PAGE_BYTES], page * PAGE_BYTES)
            os.fdatasync(descriptor)
        marks.append(time.perf_counter())
    writing, _, jumping, syncing = (end - start for start, end in zip(marks, marks[1:], strict=False))
    return Costs(size / writing, jumping / tries, syncing / tries)
