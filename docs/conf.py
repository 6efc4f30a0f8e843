"""Sphinx settings. Build with: sphinx-build -W docs docs/_build"""

from phantom_astro import __version__

project = "phantom_astro"
release = __version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
exclude_patterns = ["_build"]

myst_heading_anchors = 3
autodoc_typehints = "none"
autodoc_member_order = "bysource"
autodoc_default_options = {
    "members": True,
    "inherited-members": True,
    "special-members": "__call__",
}
napoleon_google_docstring = False
napoleon_use_ivar = True

html_theme_options = {"page_width": "1200px", "body_max_width": "none"}
html_show_copyright = False
