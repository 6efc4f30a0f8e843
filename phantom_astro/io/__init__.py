"""Reading users' tables, and writing files safely. Nothing here is public.

Every reader of curves, stars, shapes, profiles and spectra goes through one table reader. It takes
files as people write them, under one rule: what is plain is read, what is assumed or left out is
reported in a warning, and what has two readings is refused, with the argument that settles it.

A file becomes numbers in four steps. In reading order:

1. From bytes to cells
    _files          Size limits, gzip and encodings.
    _table          `read_table`, which chooses the format, and `FileTable`, its result.
    _formats        FITS, VOTable, ECSV and the journals' MRT, which astropy parses.
    _text           Plain text: collects the rows, and the titles and notes between them.
    _shape          Finds the separator, the width and the first row.
    _cells          Cuts a line into cells, and reads a number.
    _typeset        Cells in TeX, with footnotes, or with their errors.
    _sideways       Tables with a row for each quantity.
    _bulk           Hands the regular part of a long file to NumPy.
2. Names and units
    _header         Which line names the columns.
    _headings       Splits "V [km/s]" into a name and a unit.
    _unread         What the other lines above the table say against an assumption.
3. From columns to quantities
    _columns        A column as checked numbers; messages that name the line and column.
    _selection      `Selection` matches a reader's `ExpectedColumn` list to the columns.
    _uncertainties  Which column is the error of which.
    _placeholders   Numbers such as -999.
    _unused         Warns of the columns that were passed over but might matter.
    _objects        Whether the rows are of several galaxies.
4. Facts beside the table
    _statements     Finds "D = 6.4 +/- 0.5 Mpc" in comments and metadata.
    _context        Whether such a number is about this table.

`_writing` stands apart: it writes a file whole or not at all.

A new reader needs only this::

    wanted = [
        ExpectedColumn("radius", ("r", "radius"), (u.kpc,), "positive"),
        ExpectedColumn("mass", ("m", "mass"), (u.Msun,)),
        ExpectedColumn("error", error_names(("m", "mass")), (u.Msun,), "positive"),
    ]
    selection = Selection(read_table(path), wanted, columns, units)
    radius, mass = selection.required("radius"), selection.required("mass")
    error = selection.errors("error", like="mass")
    columns_used = selection.report()
"""

__all__: list[str] = []
