"""Write the synthetic table `table/sites.csv` again as a workbook and as Parquet, and pack the shipped GTFS feed."""

import zipfile
from datetime import date, time
from pathlib import Path

import polars as pl

HERE = Path(__file__).parent
SITES = {
    "name": ["north", "Müller", "007"],
    "power": [1500, 50.5, 2250.75],
    "price": [0.22, 0.125, 0.3],
    "opens": [time(6, 30), time(20, 30), time(8)],
    "share": [5, 12.5, None],
    "built": [date(2024, 3, 15), date(2023, 11, 2), date(2025, 1, 20)],
    "owner": ["city", "Port, east", None],
}
SCHEMAS = "http://schemas.openxmlformats.org"
MAIN, KINDS = f'xmlns="{SCHEMAS}/spreadsheetml/2006/main"', f"{SCHEMAS}/officeDocument/2006/relationships"


def links(**targets: str) -> str:
    listed = "".join(f'<Relationship Id="{kind}" Type="{KINDS}/{kind}" Target="{to}"/>' for kind, to in targets.items())
    return f'<Relationships xmlns="{SCHEMAS}/package/2006/relationships">{listed}</Relationships>'


def write_workbook(path: Path) -> None:
    strings: list[str] = []

    def cell(name: str, value: object) -> str:
        if isinstance(value, str):
            strings.append(value)
            return f't="s"><v>{len(strings) - 1}</v>'
        if isinstance(value, time):
            return f's="1"><v>{(value.hour + value.minute / 60) / 24}</v>'
        if isinstance(value, date):
            return f's="2"><v>{(value - date(1899, 12, 30)).days}</v>'
        if isinstance(value, int | float):
            return f's="3"><v>{value / 100}</v>' if name == "share" else f"><f>{value}*1</f><v>{value}</v>"
        return ">"

    rows = "".join(
        f'<row r="{row}">'
        + "".join(f'<c r="{letter}{row}" {cell(*pair)}</c>' for letter, pair in zip("BCDEFGH", zip(SITES, values)))
        + "</row>"
        for row, values in enumerate([list(SITES), *zip(*SITES.values())], 2)
    )
    styles = "".join(f'<xf numFmtId="{number}"/>' for number in (0, 20, 14, 10))
    sheets = '<sheets><sheet name="Sites" sheetId="1" r:id="worksheet"/></sheets>'
    parts = {
        "_rels/.rels": links(officeDocument="xl/workbook.xml"),
        "xl/_rels/workbook.xml.rels": links(worksheet="worksheets/sheet1.xml", sharedStrings="sharedStrings.xml"),
        "xl/workbook.xml": f'<workbook {MAIN} xmlns:r="{KINDS}">{sheets}</workbook>',
        "xl/styles.xml": f"<styleSheet {MAIN}><cellXfs>{styles}</cellXfs></styleSheet>",
        "xl/sharedStrings.xml": f"<sst {MAIN}>{''.join(f'<si><t>{text}</t></si>' for text in strings)}</sst>",
        "xl/worksheets/sheet1.xml": f"<worksheet {MAIN}><sheetData>{rows}</sheetData></worksheet>",
    }
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in parts.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)


def write_feed(path: Path) -> None:
    with zipfile.ZipFile(path, "w") as archive:
        for file in sorted((HERE.parents[1] / "specs/data/electric_buses/feed").iterdir()):
            archive.writestr(zipfile.ZipInfo(file.name), file.read_bytes(), zipfile.ZIP_DEFLATED)
        exceptions = "service_id,date,exception_type\nweekday,20250101,2\nweekend,20250101,1\n"
        archive.writestr(zipfile.ZipInfo("calendar_dates.txt"), exceptions, zipfile.ZIP_DEFLATED)


if __name__ == "__main__":
    write_feed(HERE / "gtfs/feed.zip")
    write_workbook(HERE / "xlsx/sites.xlsx")
    frame = pl.DataFrame(SITES, strict=False)
    frame.write_parquet(HERE / "parquet/sites.parquet")
    frame.write_parquet(HERE / "parquet/plain.parquet", compression="uncompressed", row_group_size=2)
