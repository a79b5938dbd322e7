"""The command line: ``pdjumps FILE``."""

from __future__ import annotations

import argparse
import errno
import os
import re
import shutil
import stat
import sys
import tempfile
import warnings
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, NoReturn
from unicodedata import normalize

import pandas as pd

from pdjumps import panel
from pdjumps.api import cleaning, detection
from pdjumps.engine.each_asset import gathered
from pdjumps.engine.keywords import DetectOptions, ReadOptions, keywords_of
from pdjumps.errors import DataWarning, InputError, Notice, emit, first_few, import_extra
from pdjumps.files import joining
from pdjumps.files.reader import read_prices
from pdjumps.files.sources import paths_of
from pdjumps.frames.assets import is_rolled
from pdjumps.kernels.detectors import DETECTORS
from pdjumps.results.jump_result import JumpResult
from pdjumps.results.panel_result import PanelResult

# A spreadsheet runs a cell that starts with one of these as a formula.
_FORMULA = re.compile(r"^(?=[=+\-@\t\r])")


class _Parser(argparse.ArgumentParser):
    """Reports a wrong option in one line, without the usage text."""

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"pdjumps: {message}. See pdjumps --help.\n")

    def print_help(self, file: Any = None) -> None:
        _print(self.format_help().rstrip(), file or sys.stdout)


def _print(text: str, stream: Any) -> None:
    """Print in any code page, and stay quiet if the reader has gone, as `head` does."""
    encoding = getattr(stream, "encoding", None) or "utf-8"
    try:
        print(text.encode(encoding, "replace").decode(encoding), file=stream, flush=True)
    except OSError as error:
        # Windows reports a closed pipe as an invalid argument.
        if error.errno not in (errno.EPIPE, errno.EINVAL):
            raise
        # Python would flush the stream again at exit, and complain.
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def _switch(text: str) -> bool:
    if text.lower() not in ("true", "false", "yes", "no"):
        raise argparse.ArgumentTypeError(f"{text!r} is neither true nor false")
    return text.lower() in ("true", "yes")


def _list(text: str) -> list[str]:
    return text.split(",")


# How each keyword of `read_prices` is parsed, and what it means.
_FILE_KEYWORDS: dict[str, tuple[Any, str]] = {
    "column": (str, "The column that holds the price."),
    "time": (_list, "The column of time stamps, or DATE,TIME."),
    "dayfirst": (_switch, "Whether 01/02 is 1 February, where the file cannot tell."),
    "yearfirst": (_switch, "Whether 01/02/03 is in 2001."),
    "decimal": (str, "The decimal mark."),
    "sep": (str, "The separator of fields."),
    "encoding": (str, "The text encoding."),
    "names": (_list, "Names for the columns of a file with no header, with commas between."),
    "member": (str, "The file to read in a zip, sheet in a workbook, or table in JSON."),
    "errors": (str, "For damaged rows and untestable assets: warn, raise or ignore."),
    "max_unpacked": (int, "The most bytes that a file may unpack to."),
}
# How the keywords about the market are parsed, where they are not plain text.
_MARKET_TYPES: dict[str, Any] = {"overnight": _switch, "days_per_year": float}
# The help for each keyword about the market. A Grid cannot be typed in a shell.
_MARKET_KEYWORDS = {
    name: k.meaning
    for name, k in keywords_of(ReadOptions).items()
    if name not in ("grid", "column")
}
# The detector's keywords that the command offers, and how each is parsed.
_DETECTOR_TYPES: dict[str, Any] = {
    "alpha": float,
    "tod": str,
    "tod_power": float,
    "screen_outliers": _switch,
}
# Help in the command's own terms, where the library's speaks of Python objects.
_COMMAND_HELP = {
    "tod": "The time-of-day factors: flat, or the estimator bollerslev_todorov, wsd or shrunk. "
    "By default, the method's own.",
    "kind": "What the values are: prices, log_prices, returns, or levels, which are prices that "
    "can be negative.",
    "interval": "Sample to this bar size, such as 5min, taking each interval's last price.",
    "stamped": "Which end of its bar a stamp marks: start or end.",
    "session": "Trading hours on the exchange's clock, such as 09:30-16:00, both ends included. "
    "They may cross midnight, and several give breaks.",
    "calendar": "An exchange's code, such as XNYS. Rows at which it is closed are unused.",
}


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="pdjumps", description="Find the jumps in a file of intraday prices.")
    parser.add_argument(
        "files",
        nargs="+",
        metavar="FILE",
        help="CSV, JSON, Excel, Parquet or Feather, plain or compressed, or a quoted glob.",
    )
    parser.add_argument(
        "--method", default="mancini", choices=list(DETECTORS), help="The detector."
    )
    parser.add_argument("--clean", action="store_true", help="Blank bad prints first.")
    parser.add_argument("--events", metavar="OUT.csv", help="Write a row for each jump.")
    parser.add_argument("--plot", metavar="OUT.png", help="Draw the price with its jumps.")

    def add(group: Any, name: str, kind: Any, meaning: str) -> None:
        shape: dict[str, Any] = {"nargs": "?", "const": True} if kind is _switch else {}
        if name == "session":
            shape = {"nargs": "+", "metavar": "OPEN-CLOSE"}
        text = _COMMAND_HELP.get(name, meaning).replace("`", "").replace("–", "-")
        group.add_argument(
            f"--{name.replace('_', '-')}", type=kind, help=text.replace("%", "%%"), **shape
        )

    for name, kind in _DETECTOR_TYPES.items():
        add(parser, name, kind, keywords_of(DetectOptions)[name].meaning)
    market = parser.add_argument_group("the market, inferred when left out")
    for name, meaning in _MARKET_KEYWORDS.items():
        add(market, name, _MARKET_TYPES.get(name, str), meaning)
    file = parser.add_argument_group("the file, inferred when left out")
    for name, (kind, meaning) in _FILE_KEYWORDS.items():
        add(file, name, kind, meaning)
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and give its exit status."""
    given = {n: v for n, v in vars(_parser().parse_args(arguments)).items() if v is not None}
    try:
        with warnings.catch_warnings(record=True, action="always", category=DataWarning) as doubts:
            # These warn of taking the prices without their symbols, which the command never does.
            warnings.filterwarnings("ignore", joining.SYMBOLS_WARNING, DataWarning)
            outputs = _outputs(given)
            result = _detect(given)
            summary = repr(result)
            _write(result, outputs)
        _print(summary, sys.stdout)
    except (InputError, ImportError, OSError) as error:
        _print(f"pdjumps: {_for_the_shell(error)}", sys.stderr)
        return 1
    for doubt in dict.fromkeys(_for_the_shell(doubt.message) for doubt in doubts):
        _print(f"pdjumps: warning: {doubt}", sys.stderr)
    return 0


def _detect(given: dict[str, Any]) -> JumpResult | PanelResult:
    """Read the files and find the jumps. `given` holds the options that were passed, by name."""
    files, market = given["files"], {n: given[n] for n in _MARKET_KEYWORDS if n in given}
    reading = {name: given[name] for name in _FILE_KEYWORDS if name in given}
    frame = read_prices(files if len(files) > 1 else files[0], **reading)
    if "session" in market:
        times = re.split(r"[\s,–-]+", " ".join(market["session"]).strip())
        market["session"] = [tuple(times[at : at + 2]) for at in range(0, len(times), 2)]
    options = market | {name: given[name] for name in _DETECTOR_TYPES if name in given}

    def on_frame(**by: Any) -> PanelResult:
        # One thin contract, or a spread with prices below zero, should not cost the others.
        errors: Any = "raise" if given.get("errors") == "raise" else "skip"
        prices = frame
        if given["clean"]:
            cleaned = panel.clean(frame, errors=errors, **by, **market)
            prices = frame.assign(close=cleaned.to_numpy()) if by else cleaned
        result = panel.detect(prices, given["method"], errors=errors, **by, **options)
        if given.get("errors") != "ignore":
            emit(
                gathered({a: [Notice("", f"Skipped. {why}")] for a, why in result.skipped.items()})
            )
        return result

    symbols = joining.symbol_column(frame)
    if symbols and not ("close" in frame and is_rolled(joining.symbol_lives(frame, symbols))):
        return on_frame(by=symbols)
    if symbols:
        rolled = frame[["close", symbols]]
        if given["clean"]:
            rolled = rolled.assign(close=cleaning.clean(rolled, **market).to_numpy())
        return detection.detect(rolled, given["method"], **options)
    if "close" in frame:
        name = frame["symbol"].iloc[0] if "symbol" in frame else given.get("column", "close")
        prices = cleaning.clean(frame["close"], **market) if given["clean"] else frame["close"]
        return detection.detect(prices.rename(name), given["method"], **options)
    try:
        return on_frame()
    except InputError:
        # Several columns, all of numbers, are assets, so the error is not about which to read.
        if frame.columns.size > 1 and frame.dtypes.map(pd.api.types.is_numeric_dtype).all():
            raise
        raise InputError(
            f"No column is plainly the price among {first_few(list(frame.columns), 12)}. Name it "
            "with --column NAME."
        ) from None


def _outputs(given: dict[str, Any]) -> dict[str, str]:
    """Give the path that each output will have, and refuse any that would destroy another file."""
    outputs = {n: os.path.expanduser(v) for n, v in given.items() if n in ("events", "plot")}
    taken = [(path, "an input file") for name in given["files"] for path in paths_of(name)]
    for option, path in outputs.items():
        if not os.path.basename(path) or os.path.isdir(path):
            raise InputError(f"--{option} {path} is a folder. Give the name of a file.")
        names = [path]
        if option == "plot":
            figures = import_extra("matplotlib", "matplotlib", "plot")
            # savefig adds an extension to a name that has none.
            if len(os.path.splitext(path)[1]) < 2:
                path = outputs[option] = f"{path.rstrip('.')}.{figures.rcParams['savefig.format']}"
                names.append(path)
        for other, what in taken:
            if any(_is_same_file(name, other) for name in names):
                raise InputError(f"--{option} {path} is {what}, {other}. Choose another name.")
        if not os.path.isdir(os.path.dirname(os.path.realpath(path))) and not _is_stream(path):
            raise InputError(f"--{option} {path}: there is no such folder.")
        if os.path.exists(path) and not os.access(path, os.W_OK):
            raise InputError(f"--{option} {path} is read-only. Choose another name.")
        taken.append((path, f"the file of --{option}"))
    return outputs


def _is_same_file(one: str, other: str) -> bool:
    """Tell whether two paths are, or would become, one file. Many systems ignore letter case."""
    with suppress(OSError):
        if os.path.samefile(one, other):
            return True
    first, second = (normalize("NFC", os.path.realpath(path)).casefold() for path in (one, other))
    return first == second


def _is_stream(path: str) -> bool:
    """Tell whether a path is a pipe, a device or our standard output, which is not replaced."""
    with suppress(OSError):
        return not stat.S_ISREG(os.stat(path).st_mode) or os.path.samestat(
            os.stat(path), os.fstat(1)
        )
    return False


def _write(result: JumpResult | PanelResult, outputs: dict[str, str]) -> None:
    """Write each output beside its place, and move them there only once all are whole."""
    drafts = {}
    with ExitStack() as stack:
        for option, path in outputs.items():
            draft = path
            if not _is_stream(path):
                target = Path(os.path.realpath(path))
                folder = tempfile.TemporaryDirectory(prefix=".pdjumps-", dir=target.parent)
                # The draft keeps the name, whose extension chooses the format.
                draft = os.path.join(stack.enter_context(folder), os.path.basename(path))
                drafts[draft] = target
            try:
                (_write_events if option == "events" else _write_plot)(result, draft)
            except BrokenPipeError:
                pass  # The reader of a pipe has taken all that it wants.
            except (ValueError, RuntimeError) as error:
                raise InputError(f"--{option} {path}: {error}") from None
        for draft, target in drafts.items():
            if target.exists():
                shutil.copymode(target, draft)
            os.replace(draft, target)


def _write_events(result: JumpResult | PanelResult, path: str) -> None:
    events = result.events
    if "asset" in events and not pd.api.types.is_numeric_dtype(events["asset"]):
        events["asset"] = [_FORMULA.sub("'", str(name)) for name in events["asset"]]
    events.to_csv(path)


def _write_plot(result: JumpResult | PanelResult, path: str) -> None:
    ax = result.plot("price") if isinstance(result, JumpResult) else result.plot()
    ax.figure.figure.savefig(path, dpi=150)


def _for_the_shell(message: object) -> str:
    """Put a message on one line, with the keywords that it names written as options."""
    text = re.sub(r"session=\('([\d:]+)', '([\d:]+)'\)", r"--session \1-\2", str(message))
    text = text.replace("add errors='skip'", "use errors='warn'")
    names = "|".join([*_FILE_KEYWORDS, *_MARKET_KEYWORDS, *_DETECTOR_TYPES, "method"])

    def option(found: re.Match[str]) -> str:
        value = re.sub(r"^'([\w/:.+-]+)'$", r"\1", found[2] or "")
        return f"--{found[1].replace('_', '-')} {value}".rstrip()

    # Keywords inside a call, as in resample(closed=...), are left as they are.
    text = re.sub(rf"(?<![\w(])({names})=('[^']*'|True|False|0\.\d+)?(?![^\s,;.:])", option, text)
    text = re.sub(r"data\.jumps\.clean\(\), .*?clean\(by='symbol'\)", "--clean", text)
    return " ".join(text.replace(", --tz", " --tz").split())
