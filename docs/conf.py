import click
from docutils import nodes
from docutils.parsers.rst import Directive

import skcompound
from skcompound.cli.app import app as commands

project = "skcompound"
copyright = "the skcompound developers"
release = skcompound.__version__

extensions = [
    "myst_parser",
    "numpydoc",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx_gallery.gen_gallery",
]
exclude_patterns = ["_build", "examples"]
templates_path = ["_templates"]
html_theme = "furo"
html_title = "skcompound"
html_static_path = ["_static"]
html_css_files = ["tables.css"]
default_role = "literal"
myst_heading_anchors = 3
myst_enable_extensions = ["deflist"]

autodoc_typehints = "none"
numpydoc_show_class_members = False
sphinx_gallery_conf = {
    "examples_dirs": "examples",
    "gallery_dirs": "auto_examples",
    "abort_on_example_error": True,
    "download_all_examples": False,
    "write_computation_times": False,
}


def hide_routing(app, what, name, obj, skip, options):
    # scikit-learn's own docstrings for these refer to its manual.
    inherited = name in ("get_metadata_routing", "set_output", "get_params", "set_params")
    return True if inherited or name.endswith("_request") else None


class CommandHelp(Directive):
    """What a command prints for --help, so that the options are worded once."""

    required_arguments = 1

    def run(self):
        command = commands.commands[name := self.arguments[0]]
        text = command.get_help(click.Context(command, info_name=f"skcompound {name}"))
        return [nodes.literal_block(text, text, language="text")]


def setup(app):
    app.add_directive("command-help", CommandHelp)
    app.connect("autodoc-skip-member", hide_routing)
