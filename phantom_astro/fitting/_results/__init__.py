"""A fit's result, which is plain data: a few tables, and a record of JSON-safe values.

- `record.py`: those data, and all that is read straight from them, such as `best` and `profiles`.
- `figures.py`, `exports.py` and `report.py`: the result as plots, in other forms, and in words.
- `result.py`: `FitResult`, which joins them.
- `storage.py`: the FITS container; `migrations.py`: reading what earlier formats stored.
- `curves.py`: the model at any radii, rebuilt from the stored kind of data.
- `parts.py`: the components and the data's own parameters, rebuilt at any stored sample.
- `comparison.py` and `tables.py`: many fits side by side; `ecsv.py` reads and writes such tables.
- `labels.py`, `latex.py`, `citations.py` and `bibcodes.py`: symbols, numbers and works to cite.

A result holds no likelihood and no user's code. So a fit that was read from a file behaves as a
fresh one does, and whatever a new method needs has to be put into the record by ``_assembly.py``.
"""
