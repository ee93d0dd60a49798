"""The limits on a data file. Each is checked before the work that it bounds."""

from dataclasses import dataclass

from twinweight.data.tables.contents import UnreadableError


@dataclass(frozen=True)
class Limit:
    most: int
    unit: str
    remedy: str = "Keep only the records and columns that the plan uses."

    def check(self, amount: int) -> None:
        if amount > self.most:
            raise UnreadableError(f"the file is past the limit of {self.most:,} {self.unit}. {self.remedy}")


FILE_BYTES = Limit(8_000_000_000, "bytes")
UNPACKED_BYTES = Limit(2_000_000_000, "bytes of text or unpacked data")
INFLATED_BYTES = Limit(1_000_000_000, "unpacked bytes in a compressed file", "Unpack it, or keep fewer records.")
ROWS = Limit(25_000_000, "rows")
COLUMNS = Limit(20_000, "columns")
CELLS = Limit(200_000_000, "cells in the columns read")
ROW_LENGTH = Limit(1_000_000, "characters in one row", "Look for a quote that is not closed, or for lost line ends.")
JSON_VALUE_LENGTH = Limit(10_000_000, "characters in one row or attribute", "Export it again as Dataset-JSON.")
WORKBOOK_BYTES = Limit(300_000_000, "unpacked bytes in a workbook", "Save the sheet as CSV.")
SHEET_CELLS = Limit(5_000_000, "cells in a sheet, from A1 to the last one used", "Save the sheet as CSV.")
