"""What the hardware can do, and control of the page cache."""

import hashlib
import os
import tempfile
import time

PATIENCE_SECONDS = 300


def wait_until(what, probe, pause=0.05):
    deadline = time.monotonic() + PATIENCE_SECONDS
    while time.monotonic() < deadline:
        try:
            if found := probe():
                return found
        except ConnectionError:
            pass
        time.sleep(pause)
    raise TimeoutError(f"gave up waiting for {what}")


def md5_rate(body):
    """MB/s on one thread, with Python's OpenSSL."""
    start = time.perf_counter()
    for _ in range(4):
        hashlib.md5(body, usedforsecurity=False)
    return 4 * len(body) / (time.perf_counter() - start) / 1e6


def claim_memory(folder):
    """To be called before a write is timed. A virtual machine may lend its free memory to its host, and
    filling the page cache is then several times slower."""
    with tempfile.TemporaryFile(dir=folder, buffering=0) as file:
        for piece in [bytes(1 << 20)] * 1024:
            file.write(piece)


def disk_rate(folder, body):
    """MB/s of writing a new file of 512 MiB and syncing it once, as `dd conv=fsync` does."""
    claim_memory(folder)
    path, view = folder / "rate", memoryview(body)
    start = time.perf_counter()
    with open(path, "wb", buffering=0) as file:
        for _ in range(8):
            for at in range(0, len(body), 1 << 20):
                file.write(view[at : at + (1 << 20)])
        os.fsync(file.fileno())
    seconds = time.perf_counter() - start
    path.unlink()
    os.sync()
    return 8 * len(body) / seconds / 1e6


def uncache(folder):
    os.sync()
    for parent, _, names in os.walk(folder):
        for name in names:
            try:
                descriptor = os.open(os.path.join(parent, name), os.O_RDONLY)
            except OSError:  # A socket, or a file that has just gone.
                continue
            os.posix_fadvise(descriptor, 0, 0, os.POSIX_FADV_DONTNEED)
            os.close(descriptor)


def processor_seconds(process):
    with open(f"/proc/{process}/stat") as status:
        user, system = status.read().rsplit(")", 1)[1].split()[11:13]
    return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")


def describe():
    with open("/proc/cpuinfo") as lines:
        names = [line.split(":")[1].strip() for line in lines if line.startswith("model name")]
    return f"{os.cpu_count()} cores of {next(iter(names), os.uname().machine)}, Linux {os.uname().release}"
