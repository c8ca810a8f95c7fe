"""The sample workbook with a change in its XML."""

import io
import zipfile

from support import ROOT


def edited_workbook(old, new):
    file = io.BytesIO()
    with (
        zipfile.ZipFile(ROOT / "benchmarks/samples/xlsx/sites.xlsx") as sample,
        zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive,
    ):
        for name in sample.namelist():
            archive.writestr(name, sample.read(name).decode().replace(old, new))
    return file.getvalue()
