"""``forkcal export``."""

import cloup
from cloup import option

from ..common.terminal import note


@cloup.command("export")
@cloup.argument("folder", required=False, metavar="[DIR]")
@option("--predictor", required=True, metavar="NAME", help="A formula, or a paper's fit that needs no solver.")
@option("--format", "language", metavar="NAME", help="python, latex or xlsx; by default, what the file's suffix says.")
@option("--out", required=True, metavar="FILE", help="Where to write it.")
@option("--force", is_flag=True, help="Write over a file that is no earlier export.")
def command(folder: str | None, predictor: str, language: str | None, out: str, force: bool) -> None:
    """Write a formula as Python, LaTeX or a workbook, with its domain and its error.

    With no DIR it is one of the shipped calibration's.

    \b
      forkcal export --predictor closed_form --out closed_form.py
      forkcal export my-run --predictor found --format latex --out found.tex
    """
    from ..exports.files import export

    note(f"Wrote {export(predictor, out, language, folder, force=force)}.")
