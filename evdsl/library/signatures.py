"""What each of the library's readers takes and gives, checked before it runs.

Any spec may call a reader, and a user's copy of a component may declare its table differently. A mismatch is the
user's error, and is told at the declaration. Whatever a reader raises after this check is a fault of the reader.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import wraps

from evdsl.data.readers import Argument, Arguments, Reader
from evdsl.data.sheet import TableData, TableSpec
from evdsl.diagnostics import Diagnostic, SpecError, counted, nearest
from evdsl.ground.view import MissingPart, View
from evdsl.ir.model import Instance


@dataclass(frozen=True)
class Parameter:
    """What one argument must be, in words and as a test."""

    description: str
    accepts: Callable[[Argument], bool]


def _is_number(given: Argument) -> bool:
    return isinstance(given.value, int | float) and not isinstance(given.value, bool)


def _is_positive(given: Argument) -> bool:
    return _is_number(given) and 0 < float(str(given.value)) < math.inf


# For an argument that the reader checks itself, such as a file.
ANY = Parameter("anything", lambda given: True)
NUMBER = Parameter("a number", _is_number)
POSITIVE = Parameter("a finite number above 0", _is_positive)
POSITIVE_OR_NONE = Parameter("a finite number above 0, or `none`", lambda one: one.value == "" or _is_positive(one))
TEXT = Parameter("text", lambda given: isinstance(given.value, str))


def integer(least: int) -> Parameter:
    """An integer from `least` up, which fits in 32 bits."""

    def accepts(given: Argument) -> bool:
        return isinstance(given.value, int | float) and least <= given.value < 2**31 and given.value % 1 == 0

    return Parameter(f"a whole number from {least} to {2**31 - 1}", accepts)


def table_of(keys: int, numbers: Sequence[str] = (), texts: Sequence[str] = ()) -> Parameter:
    """A table with so many keys, and at least these columns. If it needs no column, a set will do."""

    def accepts(given: Argument) -> bool:
        if not isinstance(given.value, TableData) or len(given.value.keys.columns) != keys:
            return False
        # Text is stored as integer codes, and numbers as floats.
        is_text = {name: cells.values.dtype.kind == "i" for name, cells in given.value.columns.items()}
        return all(is_text.get(name) == (name in texts) for name in (*numbers, *texts))

    if not numbers and not texts:
        return Parameter(f"a set or table with {counted(keys, 'key')}", accepts)
    return Parameter(f"a table with {counted(keys, 'key')} and the columns {_listed(numbers, texts)}", accepts)


def indexed(indices: int) -> Parameter:
    """A numeric param with so many indices."""
    return Parameter(
        f"a param of numbers with {counted(indices, 'index', 'indices')}", table_of(indices, ["value"]).accepts
    )


def instance_of(component: str) -> Parameter:
    """An instance of `component`, or of a user's copy of it."""
    return Parameter(
        f"a `{component}`", lambda given: given.instance is not None and view_of(given).instance.component == component
    )


def view_of(given: Argument) -> View:
    """The component instance that an argument holds."""
    assert given.instance is not None
    return View(*given.instance)


@dataclass(frozen=True)
class Signature:
    """A decorator that refuses a declaration or arguments that don't fit the reader.

    Attributes:
        takes: The parameters by name, in order. None if the reader takes a list, which it checks itself.
        keys: The keys that the reader gives. Only their number must match. None if it reads the declared ones.
        numbers: The numeric columns that it gives.
        texts: The text columns that it gives.
        needs: The columns that must be declared, because the reader works with them.
        reads_others: Whether it reads any other declared column from the user's file.
        counts: The numbers of arguments that it accepts, if the last ones may be left out.
    """

    takes: Mapping[str, Parameter] | None
    keys: Sequence[str] | None
    numbers: Sequence[str] = ()
    texts: Sequence[str] = ()
    needs: Sequence[str] = ()
    reads_others: bool = False
    counts: Sequence[int] = ()

    def __call__(self, reader: Reader) -> Reader:
        @wraps(reader)
        def checked(spec: TableSpec, arguments: Arguments) -> TableData:
            if faults := [*self._argument_faults(arguments), *self._table_faults(spec)]:
                raise SpecError.of(fault.for_user() for fault in faults)
            try:
                return reader(spec, arguments)
            except MissingPart as missing:
                # Only a user's own component can lack a part, so among the library's this is a real fault.
                if all(one.library for given in arguments.given if given.instance for one in _instances(given)):
                    raise
                message = f"this call doesn't fit the reader: {missing}"
                raise SpecError(message, arguments.span, "keep that name in your copy of the component") from None

        return checked

    def _argument_faults(self, arguments: Arguments) -> Iterator[Diagnostic]:
        if self.takes is None:
            return
        usage = f"its arguments are ({', '.join(self.takes)})"
        counts = self.counts or [len(self.takes)]
        if len(arguments) not in counts:
            wanted = " or ".join([*map(str, counts[:-1]), counted(counts[-1], "argument")])
            message = f"this call doesn't fit the reader, which takes {wanted}, not {len(arguments)}"
            yield Diagnostic(message, arguments.span, usage)
            return
        for (name, parameter), given in zip(self.takes.items(), arguments.given):
            if not parameter.accepts(given):
                message = f"the argument `{name}` doesn't fit the reader: it must be {parameter.description}"
                yield Diagnostic(message, arguments.span, usage)

    def _table_faults(self, spec: TableSpec) -> Iterator[Diagnostic]:
        misfit = f"the table `{spec.name}` doesn't fit its reader"
        # A table that declares no key has one all the same: the number of the row.
        if self.keys is not None and max(len(spec.keys), 1) != len(self.keys):
            message = f"{misfit}, which gives {counted(len(self.keys), 'key')}"
            yield Diagnostic(message, spec.span, f"write `key ({', '.join(self.keys)})`")
        known = (*self.numbers, *self.texts)
        for column in spec.columns:
            if column.name in known and column.text != (column.name in self.texts):
                kind, remedy = ("numbers", "remove `: text`") if column.text else ("text", "add `: text`")
                yield Diagnostic(f"{misfit}, which gives {kind} in `{column.name}`", column.span, remedy)
            elif column.name not in known and not self.reads_others:
                hint = nearest(column.name, known) or f"its columns are {_listed(self.numbers, self.texts) or 'none'}"
                yield Diagnostic(f"{misfit}, which has no column `{column.name}`", column.span, hint)
        declared = {column.name for column in spec.columns}
        for name in self.needs:
            if name not in declared:
                yield Diagnostic(f"{misfit}, which needs the column `{name}`", spec.span, "declare that column too")


def _instances(given: Argument) -> list[Instance]:
    """The instance in an argument, and those that it holds."""
    instance = view_of(given).instance
    return [instance, *(member for member in instance.members.values() if isinstance(member, Instance))]


def _listed(numbers: Sequence[str], texts: Sequence[str]) -> str:
    return ", ".join([*(f"`{name}`" for name in numbers), *(f"`{name}: text`" for name in texts)])
