"""The part of a file that Gmsh may see. It runs as a script whatever does not start as a mesh."""

import codecs
import re

from ...errors import InputError

_KEPT = b"MeshFormat Entities PartitionedEntities Nodes ParametricNodes Elements Periodic".split()
_KEPT_IN_FORMAT_1 = [b"NOD", b"ELM"]
_START = re.compile(rb"(?m)^[ \t]*\$(?!End|END)(\w+)[ \t\r]*\n")


def mesh_sections(data: bytes) -> bytes:
    """The sections that describe the mesh, header first, without comments or stored fields."""
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        data = data.decode("utf-16", errors="replace").encode()
    data = data.removeprefix(codecs.BOM_UTF8)
    if not re.search(rb"\$MeshFormat\s+[\d.]+\s+1\s", data):  # It is text.
        data = re.sub(rb"\r\n?", b"\n", data)
    sections = [(name, body) for name, body in _split(data) if name in _KEPT + _KEPT_IN_FORMAT_1]
    names = [name for name, _ in sections]
    if names[:1] not in ([b"MeshFormat"], [b"NOD"]):
        raise InputError(
            "this is not a Gmsh mesh; mesh it in Gmsh and give the .msh file (a .geo file is a "
            "program, and is never run)"
        )
    if not {b"Elements", b"ELM"} & set(names):
        raise InputError("the file ends before its elements do; save it again from Gmsh")
    return b"".join(b"$%s\n%s%s\n" % (name, body, _end(name)) for name, body in sections)


def take_periodic_links(data: bytes) -> tuple[bytes, list[list[tuple[int, int]]]]:
    """Cut the pairs of nodes out of a file of format 2, in which they are always text.

    Gmsh drops the pairs of an entity that has no element in the file, as is common there.
    """
    if not re.match(rb"\$MeshFormat\s+2", data):
        return data, []
    data, _, section = data.partition(b"$Periodic\n")
    links: list[list[tuple[int, int]]] = [[]]
    for words in map(bytes.split, section.partition(b"$EndPeriodic")[0].splitlines()):
        if len(words) == 3:  # The dimension and the two entities.
            links.append([])
        elif len(words) == 2:
            links[-1].append((int(words[0]), int(words[1])))
    return data, [link for link in links if link]


def _split(data: bytes) -> list[tuple[bytes, bytes]]:
    sections, position = [], 0
    while start := _START.search(data, position):
        position = data.find(_end(start[1]), start.end())
        if position >= 0:
            sections.append((start[1], data[start.end() : position].rstrip(b" \t")))
        elif start[1] in _KEPT + _KEPT_IN_FORMAT_1:
            name = start[1].decode()
            raise InputError(f"the file ends before its ${name} do; save it again from Gmsh")
        else:
            position = start.end()
    return sections


def _end(name: bytes) -> bytes:
    return (b"$END" if name in _KEPT_IN_FORMAT_1 else b"$End") + name
