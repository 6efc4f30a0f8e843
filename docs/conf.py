"""Sphinx settings. Build with: sphinx-build -W docs docs/_build"""

from phantom_astro import Profile, __version__

project = "phantom_astro"
release = __version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
exclude_patterns = ["_build"]

myst_heading_anchors = 3
autodoc_typehints = "none"
autodoc_member_order = "bysource"
autodoc_default_options = {
    "members": True,
    # Members of these classes are left out. A directive can override a string, but not True.
    "inherited-members": "object, Mapping, BaseException, ImportError",
    "special-members": "__call__",
}
napoleon_google_docstring = False
napoleon_use_ivar = True

html_theme_options = {"page_width": "1200px", "body_max_width": "none"}
html_show_copyright = False


def cite_profile(app, what, name, thing, options, lines):
    """End each profile's entry with the source that it was registered with."""
    for model in Profile.models.values():
        if model.formula is thing:
            lines += ["", f"Source: {model.reference}.", ""]


def setup(app):
    app.connect("autodoc-process-docstring", cite_profile)
