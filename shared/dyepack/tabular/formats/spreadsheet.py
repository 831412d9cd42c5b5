"""A leak that was saved as .xlsx, turned back into delimited text."""

from dyepack.errors import InputError
from dyepack.files.sources import Source
from dyepack.files.zips import is_workbook
from dyepack.tabular.formats.opening import sheet_texts


def text_sources(source: Source) -> list[Source]:
    """Each sheet of a workbook that has cells, as tab-separated text. Any other file is itself."""
    if not is_workbook(source):
        return [source]
    if not (sheets := sheet_texts(source)):
        raise InputError(f"{source.name} is a workbook with no cells filled in.")
    return list(sheets)
