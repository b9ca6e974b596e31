"""Builds the manual: sphinx-build -W docs site."""

import mcsabc

project, release = "mcsabc", mcsabc.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme, html_show_copyright, html_title = "furo", False, f"mcsabc {release}"
myst_heading_anchors = 3
myst_enable_extensions = ["dollarmath"]
default_role = "literal"
autodoc_default_options = {"members": True, "member-order": "bysource"}
autodoc_typehints = "none"
napoleon_use_ivar = True
# Several arguments share one entry.
napoleon_use_param = False
