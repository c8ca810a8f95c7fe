"""How large a Parquet file is once unpacked, from its footer, which is a struct in Thrift's compact protocol."""

from typing import Any

_TRUE, _FALSE, _BYTE, _SHORT, _INTEGER, _LONG, _DOUBLE, _BINARY, _LIST, _SET, _MAP, _STRUCT = range(1, 13)
# The numbers of the fields, from the format's `parquet.thrift`.
_ROWS_OF_FILE, _ROW_GROUPS, _COLUMNS, _ROWS_OF_GROUP, _METADATA, _VALUES, _UNPACKED_BYTES = 3, 4, 1, 3, 3, 5, 6
_BYTES_PER_VALUE = 8


def unpacked_size(data: bytes) -> int | None:
    """None if the footer is damaged. Runs of equal values are stored once, so the values are counted too."""
    length = int.from_bytes(data[-8:-4], "little")
    try:
        footer = _Thrift(data[-8 - length : -8]).struct()
        groups = footer[_ROW_GROUPS]
        chunks = [(group[_ROWS_OF_GROUP], column[_METADATA]) for group in groups for column in group[_COLUMNS]]
        if footer[_ROWS_OF_FILE] != sum(group[_ROWS_OF_GROUP] for group in groups):
            return None
        if any(not 0 <= rows <= chunk[_VALUES] or chunk[_UNPACKED_BYTES] < 0 for rows, chunk in chunks):
            return None
        return int(sum(max(chunk[_UNPACKED_BYTES], _BYTES_PER_VALUE * chunk[_VALUES]) for _, chunk in chunks))
    except (LookupError, TypeError, RecursionError):
        return None


class _Thrift:
    def __init__(self, data: bytes) -> None:
        self.data, self.position = data, 0

    def byte(self) -> int:
        self.position += 1
        return self.data[self.position - 1]

    def unsigned(self) -> int:
        number = 0
        for shift in range(0, 70, 7):
            number |= ((byte := self.byte()) & 127) << shift
            if byte < 128:
                return number
        raise IndexError("the number is too long")

    def struct(self) -> dict[int, Any]:
        fields, number = {}, 0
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
        length = self.unsigned() if kind == _BINARY else {_TRUE: 1, _FALSE: 1, _BYTE: 1, _DOUBLE: 8}[kind]
        self.position += length
        if self.position > len(self.data):
            raise IndexError("the footer is cut short")
        return None
