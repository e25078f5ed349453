"""Parquet files."""

from collections.abc import Sequence

from estimators.reading.source import Source, check_unpacked, library, readable, refuse_sheet
from estimators.reading.stored import Loaded, Stored


def parquet_tables(source: Source) -> list[Stored]:
    """Return the file's one table. A dictionary column, such as a factor, is categories."""
    refuse_sheet(source.sheet, source.name)
    parquet = library("pyarrow.parquet", "parquet", "Parquet")
    types = library("pyarrow.types", "parquet", "Parquet")
    with readable(source.name, "a Parquet file"), source.open() as file:
        about = parquet.read_metadata(file)
        fields = list(about.schema.to_arrow_schema())

    def load(positions: Sequence[int]) -> Loaded:
        flat = {j: fields[j].name for j in positions if not types.is_nested(fields[j].type)}
        names = set(flat.values())
        groups = map(about.row_group, range(about.num_row_groups))
        parts = (group.column(j) for group in groups for j in range(about.num_columns))
        size = sum(part.total_uncompressed_size for part in parts if part.path_in_schema in names)
        check_unpacked(source.name, size, "Leave out the columns that are not needed.")
        loaded: dict = {}
        with readable(source.name, "a Parquet file"), source.open() as file:
            # As a dictionary, a long text that many rows share is held once.
            reader = parquet.ParquetFile(file, read_dictionary=list(names))
            for j, name in flat.items():
                cells = reader.read([name], use_threads=False).column(0).to_pandas()
                if cells.dtype == "category" and not types.is_dictionary(fields[j].type):
                    cells = cells.astype(object)
                cells.index += 1
                loaded[j] = cells, {}
        return loaded

    return [Stored(source.name, [field.name for field in fields], about.num_rows, load)]
