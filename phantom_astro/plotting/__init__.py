"""Figures from plain arrays and tables. Users reach them through a result's `plot` methods.

This layer knows nothing of fits or haloes, and loads matplotlib only when it draws. Every function
takes a user's axes or makes its own, and returns them.

- `_labels`: a symbol and a unit for any parameter, also used by LaTeX tables.
- `_style`: colours, legends, checks of a user's axes, and the notes that let fits share axes.
- `_axes`: the scale and the ticks of a parameter's axis.
- One figure each: `_fit` (data, model and residuals), `_series` (several such on one panel),
  `_corner`, `_trace`, `_scan`, `_population` and `_limit`.

``fit.plot()`` hands its stored points and lines to `plot_fit`. That leaves a note of what it drew
on one of its lines (`remember`). A second fit on the same axes finds the note (`drawn_on`), takes
the next colour and the first fit's units, and redraws the legend for both.
"""

__all__: list[str] = []
