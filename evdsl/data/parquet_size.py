"""How large a Parquet file is once unpacked, from its footer and the headers of its pages.

Polars trusts those figures, and ends the process if it can't allocate what a damaged one asks for.
They are structs in Thrift's compact protocol, whose fields have the numbers of the format's `parquet.thrift`.
"""

from typing import Any

_TRUE, _FALSE, _BYTE, _SHORT, _INTEGER, _LONG, _DOUBLE, _BINARY, _LIST, _SET, _MAP, _STRUCT = range(1, 13)
_FILE_ROWS, _FILE_GROUPS = 3, 4
_GROUP_COLUMNS, _GROUP_ROWS = 1, 3
_COLUMN_CHUNK = 3
_CHUNK_VALUES, _CHUNK_FIRST_PAGE, _CHUNK_DICTIONARY = 5, 9, 11
_PAGE_KIND, _PAGE_UNPACKED, _PAGE_STORED = 1, 2, 3
# For each kind of page, the field with its details, of which the first is its number of values.
_DETAILS = {0: 5, 2: 7, 3: 8}
_DICTIONARY_PAGE = 2
_BYTES_PER_VALUE = 8


def unpacked_size(content: bytes) -> int | None:
    """The bytes that reading the file takes, or None if it is damaged.

    A run of equal values is stored once, so each page counts at least 8 bytes per value.
    """
    try:
        footer = _Thrift(content, len(content) - 8 - int.from_bytes(content[-8:-4], "little")).struct()
        groups = footer[_FILE_GROUPS]
        if footer[_FILE_ROWS] != sum(group[_GROUP_ROWS] for group in groups):
            return None
        return sum(
            _chunk_size(content, column[_COLUMN_CHUNK], group[_GROUP_ROWS])
            for group in groups
            for column in group[_GROUP_COLUMNS]
        )
    except (LookupError, TypeError, ValueError, RecursionError):
        return None


def _chunk_size(content: bytes, chunk: dict[int, Any], rows: int) -> int:
    first = chunk[_CHUNK_FIRST_PAGE]
    pages = _Thrift(content, min(first, chunk.get(_CHUNK_DICTIONARY) or first))
    size = 0
    values = 0
    while values < chunk[_CHUNK_VALUES]:
        page = pages.struct()
        count = page[_DETAILS[page[_PAGE_KIND]]][1]
        if min(count, page[_PAGE_UNPACKED]) < 0:
            raise ValueError("a page has a negative size")
        pages.skip(page[_PAGE_STORED])
        size += max(page[_PAGE_UNPACKED], _BYTES_PER_VALUE * count)
        values += 0 if page[_PAGE_KIND] == _DICTIONARY_PAGE else count
    if not 0 <= rows <= values == chunk[_CHUNK_VALUES]:
        raise ValueError("the pages don't hold the rows")
    return size


class _Thrift:
    def __init__(self, content: bytes, start: int) -> None:
        self.content = content
        self.position = 0
        self.skip(start)

    def skip(self, length: int) -> None:
        if not 0 <= length <= len(self.content) - self.position:
            raise ValueError("this lies outside the file")
        self.position += length

    def byte(self) -> int:
        self.position += 1
        return self.content[self.position - 1]

    def unsigned(self) -> int:
        number = 0
        for shift in range(0, 70, 7):
            number |= ((byte := self.byte()) & 127) << shift
            if byte < 128:
                return number
        raise ValueError("the number is too long")

    def struct(self) -> dict[int, Any]:
        fields = {}
        number = 0
        while head := self.byte():
            step, kind = divmod(head, 16)
            number = number + step if step else self.value(_SHORT)
            fields[number] = kind == _TRUE if kind in (_TRUE, _FALSE) else self.value(kind)
        return fields

    def value(self, kind: int) -> Any:
        """Only integers, lists and structs are kept."""
        if kind in (_SHORT, _INTEGER, _LONG):
            folded = self.unsigned()
            return (folded >> 1) ^ -(folded & 1)
        if kind == _STRUCT:
            return self.struct()
        if kind in (_LIST, _SET):
            size, inner = divmod(self.byte(), 16)
            return [self.value(inner) for _ in range(self.unsigned() if size == 15 else size)]
        self.skip(self.unsigned() if kind == _BINARY else {_TRUE: 1, _FALSE: 1, _BYTE: 1, _DOUBLE: 8}[kind])
        return None
