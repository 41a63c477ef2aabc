"""The manual's build. It needs no network, and it runs the tutorial and the gallery."""

import xfkrig

project, release = "xfkrig", xfkrig.__version__
extensions = [
    "myst_nb",
    "numpydoc",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx_copybutton",
    "sphinx_gallery.gen_gallery",
    "sphinx-mathjax-offline",
]
templates_path = ["_templates"]
exclude_patterns = ["_templates", "gallery/*.ipynb"]
default_role = "code"
smartquotes = False  # "auto" is to be typed as it is shown

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3

autodoc_typehints = "none"
add_module_names = False
numpydoc_show_class_members = False
copybutton_exclude = ".linenos, .gp, .go"

nb_execution_mode = "force"
nb_execution_in_temp = nb_execution_raise_on_error = True
nb_execution_timeout = 300
nb_output_stderr = "error"

sphinx_gallery_conf = {
    "examples_dirs": "../examples",
    "gallery_dirs": "gallery",
    "within_subsection_order": "FileNameSortKey",
    "abort_on_example_error": True,
    "download_all_examples": False,
    "write_computation_times": False,
    "thumbnail_size": (500, 350),
    "capture_repr": (),
}

html_theme = "pydata_sphinx_theme"
html_title = "xfkrig"
html_static_path = ["_static"]
html_css_files = ["layout.css"]
html_show_copyright = html_show_sourcelink = False
html_sidebars = {"index": [], "tutorial": []}
html_theme_options = {"navbar_align": "left"}
