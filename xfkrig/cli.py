"""The `xfkrig` command."""

import argparse
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path

from xfkrig.demo import run_demo
from xfkrig.errors import KrigingError


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="xfkrig", description="Kriging of curves at unobserved places.")
    commands = parser.add_subparsers(dest="command", required=True)
    demo = commands.add_parser("demo", help="simulate stations, cross-validate, and krige a grid")
    demo.add_argument("-o", "--output", type=Path, help="the folder for its two files (default: a temporary one)")
    options = parser.parse_args(arguments)
    try:
        print(run_demo(options.output or Path(tempfile.mkdtemp(prefix="xfkrig-"))))
    except (KrigingError, OSError) as error:
        print(f"xfkrig: {error}", file=sys.stderr)
        return 1
    return 0
