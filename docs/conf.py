"""The site. Its pages are plain Markdown, and what only a site can show is added as they are read."""

import inspect
import re
import shutil
from pathlib import Path

import stratalens as sl
from stratalens.cli import app as command

project = "stratalens"
release = sl.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]

# The source folder is the repository's, so that links work both there and here.
root_doc = "README"
include_patterns = ["README.md", "CONTRIBUTING.md", "docs/*.md", "case_studies/*.md"]
myst_heading_anchors = 3
smartquotes = False  # it would turn the hyphens of a flag into a dash

default_role = "py:obj"
add_module_names = False
autodoc_typehints = "none"
autodoc_member_order = "bysource"
autodoc_preserve_defaults = True
napoleon_google_docstring = False
napoleon_use_ivar = True
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"stratalens {release}"
html_show_copyright = False
html_copy_source = False

RESULTS = [
    "intersectional.result.MaihdaResult",
    "intersectional.description.Description",
    "intersectional.stepwise.results.StepwiseResult",
    "intersectional.stepwise.results.ShapleyResult",
    "intersectional.model_comparison.ModelComparison",
    "prevented.result.PFResult",
    "prevented.survival.result.SurvivalPF",
    "several.result.SeveralComparisons",
    "planning.result.Plan",
    "mitigated.result.MitigatedFraction",
    "mitigated.result.PairedFraction",
    "mitigated.result.Shift",
    "multistage.analysis.MultistageBootstrap",
    "simulate.studies.result.Study",
    "comparison.Comparison",
    "intersectional.outcomes.SeveralOutcomes",
    "intersectional.hurdle.Hurdle",
]


def fenced(directive, *lines):
    return "\n".join(["", f"```{{{directive}}}", *lines, "```", ""])


def contents(page):
    """A part of the sidebar for each of the README's tables of pages."""
    for caption, rows in re.findall(r"^\| (.+) \| topic \|\n((?:\|.*\n)+)", page, re.MULTILINE):
        yield fenced("toctree", ":hidden:", f":caption: {caption}", "", *re.findall(r"\]\((.+?)\.md\)", rows))


def case_studies(page):
    yield fenced("toctree", ":hidden:", "", *re.findall(r"^- .*\]\((\w+)\.md\)", page, re.MULTILINE))


def api(page):
    """The docstrings of the names in the page's table, and of the results."""
    for subject, names in re.findall(r"^\| (.+) \| (`.+`) \|$", page, re.MULTILINE):
        yield f"\n## {subject}\n"
        for name in re.findall(r"`(.+?)`", names):
            is_class = inspect.isclass(getattr(sl, name, None))
            directive = (
                "autoclass:: {}()\n   :members:\n   :inherited-members: BaseException"
                if is_class
                else "autofunction:: {}"
            )
            yield fenced("eval-rst", ".. " + directive.format(f"stratalens::{name}"))
    yield "\n## Kinds of result\n\nAnalyses make these. Each also has the methods of `Result`.\n"
    for name in RESULTS:
        options = ["   :members:", "   :inherited-members: Result"]
        yield fenced("eval-rst", f".. autoclass:: stratalens.{name}()", *options)


def commands(page):
    text = command.generate_docs(output_format="markdown", heading_level=1)
    yield "\n" + text[text.index("\n## stratalens ") :]


ADDITIONS = {
    "README": contents,
    "case_studies/README": case_studies,
    "docs/api": api,
    "docs/commands": commands,
}


def extend(app, name, source):
    if name in ADDITIONS:
        source[0] += "".join(ADDITIONS[name](source[0]))


def add_index(app, error):
    if error is None:
        shutil.copy(Path(app.outdir, "README.html"), Path(app.outdir, "index.html"))


def setup(app):
    app.connect("source-read", extend)
    app.connect("build-finished", add_index)
