"""Run the cells that the tutorial shows, in the current folder."""

import re
from pathlib import Path

page = Path(__file__).parents[1].joinpath("docs/tutorial.md").read_text(encoding="utf-8")
cells = re.findall(r"^```\{code-cell\} python\n(?!:tags: \[remove)(.*?)^```", page, re.DOTALL | re.MULTILINE)
assert cells, "The tutorial has no cells."
exec("\n".join(cells), {})
