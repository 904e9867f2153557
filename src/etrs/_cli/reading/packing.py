"""Take a file out of its compression and its archive, within a limit on its size."""

import importlib
import re
import tarfile
import tempfile
import zipfile
from contextlib import ExitStack
from pathlib import Path, PurePosixPath
from typing import IO, NamedTuple

# Any file may unpack to this many times its size. Measured numbers compress less than 10 times.
_RATIO = 100
# A dense matrix that is mostly zeros compresses far more, so these sizes are always allowed. The
# second is for the arrays in a .npz or .mat, and is the most that MATLAB's -v7 saves in one.
_FILE_BYTES = 2**29
_ARRAY_BYTES = 2**31
# Enough for a compressed file in a compressed archive. An archive can be made to hold itself.
_LAYERS = 4
_IN_MEMORY = 2**24
CHUNK = 2**20

_COMPRESSIONS = {rb"\x1f\x8b": "gzip", rb"BZh[1-9](1AY|\x17rE)": "bz2", rb"\xfd7zXZ": "lzma"}


class Limit(NamedTuple):
    """The most bytes that a file may unpack to."""

    most: int

    def check(self, size: int) -> None:
        if size > self.most:
            raise ValueError(
                f"it unpacks to more than {self.most / 2**20:.0f} MiB, the limit for a file of its "
                "size. Save it uncompressed, or as a sparse matrix."
            )


def peek(file: IO[bytes]) -> bytes:
    """The start of the file, which is left rewound."""
    file.seek(0)
    start = file.read(4096)
    file.seek(0)
    return start


class Unpacker:
    """Opens a file that may be compressed.

    Each layer is unpacked whole, so that an excess is refused before parsing.
    """

    def __init__(self, path: Path, stack: ExitStack) -> None:
        self.name = path.name  # of the innermost file
        self.others: list[str] = []  # an archive's files that were passed over
        self._stack = stack
        self._file: IO[bytes] = stack.enter_context(path.open("rb"))
        if not path.is_file():  # a pipe, which can be read only once
            self._file = self._copy(self._file, Limit(_ARRAY_BYTES))
        allowed = _RATIO * self._file.seek(0, 2)
        self._limit = Limit(max(_FILE_BYTES, allowed))
        self.array_limit = Limit(max(_ARRAY_BYTES, allowed))

    def unpack(self) -> IO[bytes]:
        """The innermost file, in which one can seek."""
        file = self._file
        for _ in range(_LAYERS + 1):
            if (inner := self._open_layer(file)) is None:
                return file
            with inner:
                file = self._copy(inner, self._limit)
        raise ValueError(f"it is packed more than {_LAYERS} times over. Unpack it first.")

    def _open_layer(self, file: IO[bytes]) -> IO[bytes] | None:
        start = peek(file)
        for signature, module in _COMPRESSIONS.items():
            if re.match(signature, start):  # Python may have been built without the module
                stream: IO[bytes] = importlib.import_module(module).open(file)
                return stream
        if start[257:263] in (b"ustar\0", b"ustar ") and b"\0" in start[:257]:
            tar = self._stack.enter_context(tarfile.TarFile(fileobj=file))
            return tar.extractfile(self._choose([entry.name for entry in tar if entry.isfile()]))
        if start.startswith(b"PK\x03\x04"):
            archive = self._stack.enter_context(zipfile.ZipFile(file))
            names = [entry.filename for entry in archive.infolist() if not entry.is_dir()]
            if any(name.endswith(".npy") for name in names):
                return None  # NumPy's .npz
            if {"[Content_Types].xml", "content.xml"} & set(names):
                raise ValueError("this is a spreadsheet. Save it again as CSV.")
            if any(name.endswith("/data.pkl") for name in names):
                raise ValueError("this is PyTorch's format, a pickle. Use numpy.savez.")
            entry = archive.getinfo(self._choose(names))
            if entry.flag_bits & 1:
                raise ValueError("this archive has a password. Unpack it first.")
            self._limit.check(entry.file_size)
            return archive.open(entry)
        return None

    def _choose(self, names: list[str]) -> str:
        """An archive's only file, or the one that is named after its folder, as in SuiteSparse."""
        paths = {name: PurePosixPath(name) for name in names}
        files = [name for name, path in paths.items() if not path.name.startswith(".")]
        main = [name for name in files if paths[name].stem == paths[name].parent.name]
        chosen = main or files
        if len(chosen) != 1:
            listed = ", ".join(files[:5]) + ", ..." * (len(files) > 5)
            raise ValueError(
                f"this archive holds {len(files)} files ({listed}). Unpack it, and name the ones "
                "to read."
            )
        self.name = paths[chosen[0]].name
        self.others += [name for name in files if name != chosen[0]]
        return chosen[0]

    def _copy(self, source: IO[bytes], limit: Limit) -> IO[bytes]:
        copy = tempfile.SpooledTemporaryFile(_IN_MEMORY)  # noqa: SIM115 (the stack closes it)
        self._stack.enter_context(copy)
        while chunk := source.read(CHUNK):
            limit.check(copy.tell() + len(chunk))
            copy.write(chunk)
        return copy
