"""The versions of the libraries and fonts that decide the bytes of a PDF, and no number."""

import ctypes
import hashlib
import os
import zlib
from collections.abc import Callable
from contextlib import suppress
from ctypes import CDLL
from pathlib import Path

from twinweight.files import sha256


def native_versions() -> dict[str, str]:
    """Of the libraries that WeasyPrint would load. Importing it to ask would take seconds."""
    found = {"zlib": zlib.ZLIB_RUNTIME_VERSION}
    for name, (stem, major, version) in _LIBRARIES.items():
        found[name] = "not found"
        for file in (f"lib{stem}.so.{major}", f"lib{stem}.{major}.dylib", f"lib{stem}-{major}.dll"):
            with suppress(OSError, AttributeError):
                found[name] = version(CDLL(file))
                break
    return found


def _harfbuzz(library: CDLL) -> str:
    library.hb_version_string.restype = ctypes.c_char_p
    return str(library.hb_version_string().decode())


def _dotted(number: int) -> str:
    return f"{number // 10000}.{number // 100 % 100}.{number % 100}"


def _freetype(library: CDLL) -> str:
    handle, parts = ctypes.c_void_p(), [ctypes.c_int() for _ in range(3)]
    library.FT_Init_FreeType(ctypes.byref(handle))
    library.FT_Library_Version(handle, *map(ctypes.byref, parts))
    library.FT_Done_FreeType(handle)
    return ".".join(str(part.value) for part in parts)


class _FontSet(ctypes.Structure):
    _fields_ = (("count", ctypes.c_int), ("room", ctypes.c_int), ("fonts", ctypes.POINTER(ctypes.c_void_p)))


def _system_dejavu(fontconfig: CDLL) -> str:
    """A hash of the system's copies of the report's font, which Pango prefers to those that the report brings."""
    fontconfig.FcConfigGetFonts.restype = ctypes.POINTER(_FontSet)
    listed, file, digests = fontconfig.FcConfigGetFonts(None, 0), ctypes.c_char_p(), set()
    for font in listed.contents.fonts[: listed.contents.count] if listed else ():
        if fontconfig.FcPatternGetString(ctypes.c_void_p(font), b"file", 0, ctypes.byref(file)) == 0:
            path = Path(os.fsdecode(file.value or b""))
            if path.name.lower().startswith("dejavusans"):
                digests.add(sha256(path))
    return hashlib.sha256("".join(sorted(digests)).encode()).hexdigest()[:12] if digests else "not found"


_LIBRARIES: dict[str, tuple[str, int, Callable[[CDLL], str]]] = {
    "Pango": ("pango-1.0", 0, lambda library: _dotted(library.pango_version())),
    "HarfBuzz": ("harfbuzz", 0, _harfbuzz),
    "HarfBuzz-Subset": ("harfbuzz-subset", 0, _harfbuzz),
    "Fontconfig": ("fontconfig", 1, lambda library: _dotted(library.FcGetVersion())),
    "FreeType": ("freetype", 6, _freetype),
    "DejaVu": ("fontconfig", 1, _system_dejavu),
}
