# ---- Workbooks -------------------------------------------------------------------------------------------------------


def error_values(path: Path, sheet: str) -> Iterator[tuple[int, int, str]]:
    """The row, column and text of each error value, such as #N/A, which calamine gives as a blank."""
    with zipfile.ZipFile(path) as book:
        sheets = ElementTree.fromstring(book.read("xl/workbook.xml")).iterfind(".//{*}sheet")
        keys = next(each.attrib for each in sheets if each.get("name") == sheet)
        link = next(value for key, value in keys.items() if key.endswith("}id"))
        links = ElementTree.fromstring(book.read("xl/_rels/workbook.xml.rels"))
        target = next(each.attrib["Target"] for each in links if each.get("Id") == link)
        xml = book.read(target[1:] if target.startswith("/") else f"xl/{target}")
    for _, element in ElementTree.iterparse(io.BytesIO(xml)) if re.search(rb"""\st=["']e["']""", xml) else ():
        if element.tag.endswith("}row"):
            for cell in element.iterfind("{*}c[@t='e']"):
                letters = cell.attrib["r"].rstrip("0123456789")
                column = sum(26**place * (ord(letter) - 64) for place, letter in enumerate(reversed(letters)))
                yield int(cell.attrib["r"][len(letters) :]) - 1, column - 1, cell.findtext("{*}v")
            element.clear()


def read_xlsx(path: Path, layout: Keys, names: list[str]) -> list[Cells]:
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    with path.open("rb") as file:
        book = CalamineWorkbook.from_filelike(file)
    visible = (each.name for each in book.sheets_metadata if each.visible == SheetVisibleEnum.Visible)
    sheets = [layout["sheet"]] if "sheet" in layout else [n for n in visible if book.get_sheet_by_name(n).height]
    if len(sheets) != 1:
        raise Stop(f"{len(sheets)} visible sheets have cells.")
    rows = book.get_sheet_by_name(sheets[0]).to_python(skip_empty_area=False)
    for row, column, text in error_values(path, sheets[0]):
        rows[row][column] = text
    header, *records = rows[int(layout.get("header_row", 1)) - 1 :]
    indices, decimal = find_columns([stored_text(name) for name in header], names, layout), layout.get("decimal", ".")
    filled = (row for row in records if any(str(cell).strip(BLANKS) for cell in row))
    return gather(([stored_text(row[index], decimal) for index in indices] for row in filled), len(names))
