import daskbips

project = "daskbips"
author = "The daskbips developers"
copyright = "2026, the daskbips developers"
release = daskbips.__version__

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_heading_anchors = 3
default_role = "py:obj"
autodoc_typehints = "none"
autodoc_default_options = {
    "members": True,
    "inherited-members": "BaseEstimator,TransformerMixin",
    "exclude-members": "get_metadata_routing,set_output,"
    "set_fit_request,set_predict_request,set_score_request",
}
napoleon_use_ivar = True
html_theme = "furo"
html_title = "daskbips"
