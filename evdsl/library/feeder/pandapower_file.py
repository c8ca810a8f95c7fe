"""A pandapower JSON file, read as data.

pandapower's own `from_json` imports and calls whatever classes the file names. Here only the tables' plain cells are
taken from it, into an empty network.
"""

import json
from pathlib import Path
from typing import Any

from evdsl.data.text import decode_leniently
from evdsl.diagnostics import Diagnostic, Span, SpecError, counted

# Tables that an empty network lacks, and those that describe no circuit.
_FURTHER_TABLES = ("trafo_characteristic_table", "shunt_characteristic_table", "bus_geodata")
_UNREAD_TABLES = ("controller", "group", "measurement", "pwl_cost", "poly_cost")
_TYPES = ("float64", "float32", "int64", "int32", "uint32", "uint64", "Int64", "bool", "boolean")
_OPTIONS = ("trafo_model", "switch_rx_ratio", "neglect_open_switch_branches", "voltage_depend_loads")
_PLAIN = (str, int, float, bool)


def read_network(pandapower: Any, content: bytes, path: Path) -> tuple[Any, list[Diagnostic]]:
    source, _ = decode_leniently(content, path)
    try:
        document = json.loads(source.text)
    except json.JSONDecodeError as error:
        place = Span(source, error.lineno, error.colno, error.lineno, error.colno + 1)
        raise SpecError(f"this is not valid JSON: {error.msg.lower()}", place) from None
    except (RecursionError, ValueError):
        raise SpecError(f"`{path.name}` is not valid JSON: it is nested too deeply, or a number is too long") from None
    parts = document.get("_object") if isinstance(document, dict) else None
    if not isinstance(parts, dict) or document.get("_class") != "pandapowerNet" or "bus" not in parts:
        raise SpecError(f"`{path.name}` is not a pandapower network", None, "save it with `pandapower.to_json`")

    net = pandapower.create_empty_network()
    tables = [name for name, part in net.items() if hasattr(part, "columns") and not name.startswith(("_", "res_"))]
    warnings = []
    for name in (name for name in (*tables, *_FURTHER_TABLES) if name in parts):
        if name not in _UNREAD_TABLES:
            net[name] = _frame(parts[name], f"the table `{name}` of `{path.name}`")
        elif name == "controller" and (count := len(_frame(parts[name], f"the controllers of `{path.name}`"))):
            message = f"`{path.name}` has {counted(count, 'controller')}, which is code, and is not run"
            warnings.append(Diagnostic(message, None, "taps stay where the file has them"))
    for name in ("f_hz", "sn_mva", "version", "format_version"):
        value = parts.get(name)
        # A NumPy number is saved with its class.
        value = value.get("_object") if isinstance(value, dict) else value
        if isinstance(value, _PLAIN):
            net[name] = value
    if "format_version" not in parts:
        net["format_version"] = net["version"]
    if isinstance(options := parts.get("user_pf_options"), dict):
        net["user_pf_options"] = {name: options[name] for name in _OPTIONS if isinstance(options.get(name), _PLAIN)}
    return net, warnings


def _frame(part: Any, subject: str) -> Any:
    import pandas as pd

    try:
        if part["_class"] not in ("DataFrame", "GeoDataFrame") or part.get("orient", "split") != "split":
            raise ValueError("it is not a table of rows")
        table = json.loads(part["_object"])
        rows = [[cell if isinstance(cell, _PLAIN) else None for cell in row] for row in table["data"]]
        frame = pd.DataFrame(rows, pd.Index(table["index"], dtype="int64"), table["columns"], object)
        if not frame.index.is_unique or not frame.columns.is_unique:
            raise ValueError("an index or a column is repeated")
        return frame.astype({name: kind for name, kind in part["dtype"].items() if kind in _TYPES and name in frame})
    except (ValueError, TypeError, LookupError, AttributeError, OverflowError, RecursionError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise SpecError(f"{subject} is damaged: {cause}") from None
