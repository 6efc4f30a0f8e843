"""A fit's result, which is plain data: a few tables, and a record of JSON-safe values.

- `record.py`: those data, and all that is read straight from them, such as `best` and `profiles`.
- `figures.py`, `exports.py` and `report.py`: the result as plots, in other forms, and in words.
- `result.py`: `FitResult`, which joins them.
- `storage.py`: the FITS container; `migrations.py`: reading what earlier formats stored.
- `curves.py`: the model at any radii, rebuilt from the stored kind of data.
- `comparison.py` and `tables.py`: many fits side by side.

A result holds no likelihood and no user's code. So a fit that was read from a file behaves as a
fresh one does, and whatever a new method needs has to be put into the record by ``_assembly.py``.
"""
