"""Specs that read files written for the test."""

from support import entries, solve


def folder_with(folder, **files):
    """`stops="..."` writes stops.csv."""
    for name, text in files.items():
        (folder / f"{name}.csv").write_text(text, encoding="utf-8")
    return folder


def reports(text, folder="."):
    """Each report as a value, or as a dictionary by index; and the warnings under `warnings`."""
    result = solve(text, folder=folder)
    found = {"warnings": " ".join(warning.message for warning in result.warnings)}
    for name, series in result.reports.items():
        values = {key[0] if len(key) == 1 else key: value for key, value in entries(series).items()}
        found[name] = values.get((), values)
    return found
