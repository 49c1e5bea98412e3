"""Tables as people save them, and tables as results store them."""

from cases.formats.sheets.decoding import read_text
from cases.formats.sheets.sheet import Excerpt, Sheet, read_sheet
from cases.formats.sheets.stored import read_table, write_table
from cases.formats.sheets.timeline import Timeline

__all__ = ["Excerpt", "Sheet", "Timeline", "read_sheet", "read_table", "read_text", "write_table"]
