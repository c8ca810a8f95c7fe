"""An OpenDSS master file, reduced to the commands that describe its circuit.

A script can write files, start programs and load libraries, so the engine never sees its text. Each statement is
parsed here, and written anew from what is known to be harmless. Every file that it names is read here too.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from evdsl.data.text import decode_leniently, read_any_case
from evdsl.diagnostics import Diagnostic, Source, Span, SpecError, nearest
from evdsl.library.feeder.dss_words import Parameter, full_name, parameters, statements, vocabulary

SOLVE = "solve"
_ON_ELEMENT = ("enable", "disable", "open", "close", "remove")
_PASSED = ("calcvoltagebases", "setkvbase", "makebuslist", "reprocessbuses", "allocateloads", "setloadandgenkv")
# These change the circuit, but write files or make a model of another kind. All other commands only show or analyse.
_REFUSED = ("makeposseq", "reconductor", "rephase", "distribute", "estimate", "obfuscate", "capacity")
_OPTIONS = {
    *("defaultbasefrequency", "basefrequency", "frequency", "voltagebases", "normvminpu", "normvmaxpu", "%normal"),
    *("loadmult", "genmult", "loadmodel", "year", "%growth", "allocationfactors", "cfactors", "controlmode"),
    *("earthmodel", "longlinecorrection", "neglectloady", "algorithm"),
}
_SWITCHES = ("relay", "recloser", "fuse", "swtcontrol")
_LIBRARIES = ("usermodel", "shaftmodel", "dynadll")
_DROPPED = ("debugtrace", "memorymapping", "userdata", "shaftdata", "dynadata")
# Of one terminal.
_MOST_NODES = 24
_FILES = ("csvfile", "pqcsvfile", "sngfile", "dblfile")
# The engine allocates or indexes by these without a test, and would crash, so each must lie in a range.
_COUNTS = {
    **dict.fromkeys(("phases", "nphases", "nconds", "cond", "winding", "tapwinding", "wdg"), (1, _MOST_NODES)),
    **dict.fromkeys(("terminal", "monitoredterm", "switchedterm"), (1, _MOST_NODES)),
    "numsteps": (1, 100),
    **{"windings": (2, _MOST_NODES), "npts": (0, 10_000_000), "numharm": (0, 10_000), "seasons": (1, 1000)},
}
_MOST_STATEMENTS = 2_000_000
_DEEPEST = 30
# Text in one byte per letter has fewer than one zero in so many.
_MOST_ZEROS = 10
_PLAIN_WORD = re.compile(r"[\w.+%-]+")


@dataclass
class Script:
    """`files` has all that was read, and `places` the statement that made each element, by `class.name`."""

    commands: list[tuple[str, Span]] = field(default_factory=list)
    places: dict[str, Span] = field(default_factory=dict)
    positions: dict[str, complex] = field(default_factory=dict)
    warnings: list[Diagnostic] = field(default_factory=list)
    files: dict[Path, bytes] = field(default_factory=dict)


def read_script(path: Path) -> Script:
    reader = _Reader(path.parent)
    reader.include(path, None, 0)
    if "vsource.source" not in reader.script.places:
        raise SpecError(f"`{path.name}` defines no circuit", None, "name the master file, which has `New Circuit`")
    return reader.script


class _Reader:
    def __init__(self, folder: Path) -> None:
        self.script = Script()
        self.words = vocabulary()
        self.folder = folder
        self.variables: dict[str, Parameter] = {}
        self.kind = self.name = ""
        self.count = 0

    def path(self, written: str) -> Path:
        return self.folder / written.replace("\\", "/")

    def content(self, path: Path, span: Span | None) -> bytes:
        if path not in self.script.files:
            self.script.files[path] = read_any_case(path, span)
        return self.script.files[path]

    def text(self, path: Path, span: Span | None) -> Source:
        content = self.content(path, span)
        # Some editors leave a zero byte at the end of a line, which the engine passes over. UTF-16 has many more.
        if content.count(0) < len(content) // _MOST_ZEROS:
            content = re.sub(rb"\x00+(?=[\r\n]|\Z)", b"", content)
        return decode_leniently(content, path, span)[0]

    def include(self, path: Path, span: Span | None, depth: int) -> None:
        if depth > _DEEPEST:
            raise SpecError("these files redirect to each other in a circle", span)
        source = self.text(path, span)
        self.folder = path.parent
        for given, place in statements(source):
            self.count += 1
            if self.count > _MOST_STATEMENTS:
                raise SpecError(f"this script runs to more than {_MOST_STATEMENTS:,} statements", place)
            self.statement([self.expanded(one, place) for one in given], place, depth)

    def expanded(self, given: Parameter, span: Span) -> Parameter:
        """The value with its variable filled in, as in `@bus.1.2`."""
        if not given.value.startswith("@"):
            return given
        name, dot, nodes = given.value.partition(".")
        value = self.variables.get(name.lower(), Parameter("", "null"))
        found = parameters(value._replace(value=value.value + dot + nodes).written, span)
        return found[0]._replace(name=given.name) if found else given._replace(value="")

    def statement(self, given: list[Parameter], span: Span, depth: int) -> None:
        first, *rest = given
        if first.name:
            target, _, name = first.name.rpartition(".")
            self.edit("edit", target, [first._replace(name=name), *rest], span)
            return
        command = full_name(first.value.lower(), self.words.commands)
        if command is None:
            raise SpecError(
                f"`{first.value[:40]}` is no OpenDSS command", span, nearest(first.value, self.words.commands)
            )
        if command in _REFUSED:
            raise SpecError(f"`{command}` is not supported", span, "run it in OpenDSS, and save the circuit")
        if not rest and command in ("new", "edit", "batchedit", "redirect", "compile", "select", *_ON_ELEMENT):
            raise SpecError(f"`{command}` needs a name after it", span)
        if command in ("new", "edit", "batchedit"):
            self.edit(command, rest[0].value, rest[1:], span)
        elif command in ("more", "m", "~"):
            self.edit("edit", "", rest, span)
        elif command in ("redirect", "compile"):
            before = self.folder
            self.include(self.path(rest[0].value), span, depth + 1)
            self.folder = before if command == "redirect" else self.folder
        elif command in ("set", SOLVE):
            self.options(rest, span)
            self.script.commands += [(SOLVE, span)] * (command == SOLVE)
        elif command in _ON_ELEMENT:
            self.emit(f"{command} {self.select(rest[0].value, span)}", rest[1:], span)
        elif command in _PASSED:
            self.emit(command, rest, span)
        else:
            self.own_command(command, rest, span)

    def own_command(self, command: str, rest: list[Parameter], span: Span) -> None:
        if command in ("clear", "clearall"):
            # The default frequency outlasts a circuit.
            kept = [one for one in self.script.commands if one[0].startswith("set defaultbasefrequency")]
            self.script = Script(kept[-1:], files=self.script.files)
        elif command == "select":
            self.select(rest[0].value, span)
        elif command == "var":
            self.variables.update({one.name: one for one in rest})
        elif command == "cd" and rest:
            self.folder = self.path(rest[0].value)
        elif command in ("buscoords", "latlongcoords") and rest:
            self.coordinates(self.path(rest[0].value), span, swapped=command == "latlongcoords")

    def select(self, target: str, span: Span) -> str:
        """Make an element the one that `~` goes on with, and give its name for a command."""
        if target:
            kind, dot, name = target.lower().partition(".")
            self.kind, self.name = (kind, name) if dot else (self.kind, kind)
        if self.kind not in (*self.words.properties, "circuit"):
            message = f"`{self.kind[:40]}` is no OpenDSS class" if self.kind else "this names no element"
            raise SpecError(message, span, nearest(self.kind, self.words.properties))
        if not self.name or '"' in self.name:
            raise SpecError("an element needs a name, without quotes in it", span)
        return f'"{self.kind}.{self.name}"'

    def edit(self, command: str, target: str, given: list[Parameter], span: Span) -> None:
        element = self.select(target, span)
        if self.kind == "circuit":
            self.kind, self.name = "vsource", "source"
            element = element if command == "new" else '"vsource.source"'
        if command == "new":
            self.script.places[f"{self.kind}.{self.name}"] = span
        if self.kind != "monitor":
            self.emit(f"{command} {element}", list(self.properties(given, span)), span)

    def properties(self, given: list[Parameter], span: Span) -> Iterator[Parameter]:
        names = self.words.properties[self.kind]
        position = -1
        for one in given:
            name = full_name(one.name, names) if one.name else next(iter(names[position + 1 :]), None)
            if name is None:
                what = f"no property `{one.name[:40]}`" if one.name else f"no property left for `{one.value[:40]}`"
                raise SpecError(f"a {self.kind} has {what}", span, nearest(one.name, names))
            position = names.index(name)
            if name in _LIBRARIES and one.value.lower() not in ("", "none"):
                raise SpecError(f"`{name}` loads a library of code, and a spec runs none", span, "use a built-in model")
            if name in _COUNTS:
                _require_count(name, one.value, span)
            if name == "phases" and self.kind in ("transformer", "autotrans", "xfmrcode") and float(one.value) > 3:
                raise SpecError("a transformer has at most 3 `phases`", span)
            if "bus" in name and any(word.count(".") > _MOST_NODES for word in one.value.replace(",", " ").split()):
                raise SpecError(f"a connection has at most {_MOST_NODES} nodes", span)
            if name in _FILES:
                yield from self.shape(name, one.value, span) if self.kind in ("loadshape", "xycurve") else ()
            elif name == "action" and self.kind not in _SWITCHES:
                # Its other values save to a file.
                yield from [Parameter(name, "normalize")] * (self.kind == "loadshape" and one.value[:1] in ("n", "N"))
            elif name not in (*_DROPPED, *_LIBRARIES):
                yield one._replace(name=name)

    def options(self, given: list[Parameter], span: Span) -> None:
        for one in given:
            name = full_name(one.name, self.words.options)
            if name is None:
                hint = nearest(one.name, self.words.options) or "write `set name=value`"
                raise SpecError(f"`{(one.name or one.value)[:40]}` is no OpenDSS option", span, hint)
            if name in _OPTIONS:
                self.emit("set", [one._replace(name=name)], span)
            elif name in ("object", "element"):
                self.select(one.value, span)
            elif name in ("class", "type"):
                self.kind = one.value.lower()
            elif name == "datapath":
                self.folder = self.path(one.value)
            elif name == "cktmodel" and one.value[:1] in ("p", "P"):
                raise SpecError("a positive-sequence model is not supported", span, "give the circuit with its phases")

    def emit(self, command: str, given: list[Parameter], span: Span) -> None:
        words = [command]
        for one in (one for one in given if one.value.strip()):
            if "@" in one.value[:1] or (one.name and not _PLAIN_WORD.fullmatch(one.name)):
                raise SpecError(f"`{(one.name or one.value)[:40]}` can't stand here", span)
            value = self.array(one.value, span) if "=" in one.value else one.written
            words.append(f"{one.name}={value}" if one.name else value)
        self.script.commands.append((" ".join(words), span))

    def array(self, text: str, span: Span) -> str:
        """The values that a reference such as `(file=shape.csv, column=2, header=yes)` stands for."""
        first, *others = parameters(text, span) or [Parameter("", "")]
        kind = full_name(first.name, ("file", "sngfile", "dblfile"))
        if kind is None:
            raise SpecError(f"`{text[:40]}` is neither a value nor the name of a file of values", span)
        if kind != "file":
            return _listed(self.binary(kind, first.value, span), span)
        options = {full_name(one.name, ("column", "header")): one.value for one in others}
        _require_count("column", column := options.get("column", "1"), span)
        rows = self.rows(self.path(first.value), span)[options.get("header", "no")[:1] in ("y", "Y", "t", "T") :]
        return _listed(_column(rows, int(float(column)) - 1, span), span)

    def shape(self, name: str, file: str, span: Span) -> Iterator[Parameter]:
        """A curve's points from a file. Of a load shape only the peak can matter, as it may replace a load's kW."""
        if name in ("sngfile", "dblfile"):
            values = self.binary(name, file, span)
            found = {"points": values} if self.kind == "xycurve" else {"mult": values}
        else:
            rows = self.rows(self.path(file), span)
            wanted = ("xarray", "yarray") if self.kind == "xycurve" else ("mult", "qmult")[: 1 + (name == "pqcsvfile")]
            found = {part: _column(rows, k - len(wanted), span) for k, part in enumerate(wanted)}
        for part, values in found.items():
            yield Parameter("npts", str(len(values) // (2 if part == "points" else 1)))
            yield Parameter(part, _listed(values, span)[1:-1], "[")

    def binary(self, kind: str, file: str, span: Span) -> list[str]:
        content, width = self.content(self.path(file), span), 4 if kind == "sngfile" else 8
        return list(map(repr, np.frombuffer(content, f"<f{width}", len(content) // width).tolist()))

    def rows(self, path: Path, span: Span) -> list[list[str]]:
        return [row for line in self.text(path, span).lines if (row := line.replace(",", " ").split())]

    def coordinates(self, path: Path, span: Span, swapped: bool) -> None:
        try:
            rows = self.rows(path, span)
        except SpecError as error:
            self.script.warnings.append(Diagnostic(error.diagnostics[0].message, span, "it only serves the drawing"))
            return
        for name, *numbers in rows:
            try:
                x, y = map(float, numbers[:2])
            except ValueError:
                continue  # A heading or a comment.
            self.script.positions[name.lower().strip('"')] = complex(y, x) if swapped else complex(x, y)


def _require_count(name: str, value: str, span: Span) -> None:
    least, most = _COUNTS.get(name, (1, 1_000_000))
    if not re.fullmatch(r"[0-9]{1,9}(\.0*)?", value.strip()) or not least <= float(value) <= most:
        raise SpecError(f"`{name}` is a whole number from {least} to {most:,}, not `{value[:40]}`", span)


def _column(rows: list[list[str]], position: int, span: Span) -> list[str]:
    if any(not -len(row) <= position < len(row) for row in rows):
        raise SpecError("a row of this file has too few columns", span)
    return [row[position] for row in rows]


def _listed(values: list[str], span: Span) -> str:
    if not _PLAIN_WORD.fullmatch("".join(values)):
        raise SpecError("this file is empty, or holds something other than plain numbers or names", span)
    return f"[{' '.join(values)}]"
