"""The `xfkrig` command: a thin layer over the accessor."""

import sys
import warnings
from collections.abc import Sequence
from functools import cache

from xfkrig.cli.demo import demo
from xfkrig.cli.options import parse
from xfkrig.cli.prediction import predict
from xfkrig.cli.records import check, fill
from xfkrig.cli.signals import interruptible
from xfkrig.cli.validation import compare, cross_validate
from xfkrig.support.errors import KrigingError, KrigingWarning

_COMMANDS = {
    "demo": demo,
    "predict": predict,
    "cross-validate": cross_validate,
    "compare": compare,
    "fill": fill,
    "check": check,
}


def main(arguments: Sequence[str] | None = None) -> int:
    options = parse(sys.argv[1:] if arguments is None else arguments)
    try:
        with warnings.catch_warnings(), interruptible():
            warnings.simplefilter("always", KrigingWarning)
            # Zarr's notice concerns xarray's default, which makes a store quick to open and which no flag changes.
            warnings.filterwarnings("ignore", "Consolidated metadata is currently not part")
            say = cache(lambda text: print(f"xfkrig: warning: {text}", file=sys.stderr))  # each once
            warnings.showwarning = lambda message, *_, **__: say(str(message))
            _COMMANDS[options.command](options)
    except (KrigingError, OSError) as error:
        print(f"xfkrig: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("xfkrig: interrupted; no unfinished output was left.", file=sys.stderr)
        return 130
    return 0
