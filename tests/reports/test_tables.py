import io

import pytest
from rich.console import Console

from plantbench.reports.tables import Table


@pytest.mark.parametrize("width", [40, 80, 200])
def test_a_table_fits_the_terminal_and_cuts_no_word(width):
    table = Table(
        "A title that is longer than a column", ["name", *(f"metric_{k}" for k in range(9))]
    )
    for row in range(3):
        table.add(f"continuous-ml-{row}", *(f"-0.00{row}{k}123 (0.1 to 0.2)" for k in range(9)))
    console = Console(file=io.StringIO(), width=width)
    console.print(table.for_terminal())
    text = console.file.getvalue()
    lines = text.splitlines()
    assert lines[0] == table.title
    assert all(len(line) <= width and line == line.rstrip() for line in lines)
    words = {word for row in (table.header, *table.rows) for cell in row for word in cell.split()}
    assert words <= set(text.split())


def test_a_squeezed_text_goes_below_its_row():
    table = Table("", ["cell", "note", "value"])
    table.add("x" * 28, "a word " * 20, "y" * 28)
    console = Console(file=io.StringIO(), width=80)
    console.print(table.for_terminal())
    _, _, row, *note = console.file.getvalue().strip("\n").splitlines()
    assert (row.split(), len(note)) == (["x" * 28, "y" * 28], 2)
