"""Times every feature, through each interface, beside a peer or a floor.

    python benchmarks/whole.py DATA                     everything
    python benchmarks/whole.py DATA small               the small inputs
    python benchmarks/whole.py DATA reach 'join*http'   the stated goals, and joins over HTTP

A row's ratio is our time over its peer's. Peers differ, so each row has a target, which is the
highest ratio that we accept. The table is sorted by the ratio over the target: above 1 is a miss.
The exit status is 1 if a case failed, by an error or by an answer that is empty or wrong.
"""

import argparse
import signal
import sys
import time
import traceback
from contextlib import ExitStack, closing
from fnmatch import fnmatch
from importlib import import_module
from pathlib import Path

from cases import report
from cases.bench import Bench, Shared
from cases.case import CASES, SIZES, Problem
from earlier import RELEASE

# In the order in which they run. Kafka starts late, so that it takes no time from the others.
MODULES = ("indexing", "links", "searching", "joining", "questions", "streams")


def parsed():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("data", type=Path, help="a folder with lake/ and large/open/")
    add("patterns", nargs="*", metavar="PATTERN", help="only cases with this in their name")
    add("--list", action="store_true", help="print the cases' names, and run none")
    add("--skip", action="append", default=[], metavar="PATTERN", help="not these cases")
    add("--lake", type=Path, help="a folder of CSV files, in place of DATA/lake")
    add("--databases", type=Path, help="a folder of SQLite files, in place of DATA/large/open")
    add("--seed", type=int, default=0, help="for the generated inputs, the samples and the queries")
    add("--scale", type=float, default=1, help="multiplies the sizes of those")
    add("--earlier", default=RELEASE, metavar="COMMIT", help="the commit to compare with")
    add("--rounds", type=int, help="of each comparison; by default up to five, if they are short")
    add("--memory", action="store_true", help="run each command once more, for its peak of memory")
    add("--timeout", type=int, default=900, metavar="SECONDS", help="after which a case fails")
    options = parser.parse_intermixed_args()
    options.data = options.data.resolve()
    options.lake = (options.lake or options.data / "lake").resolve()
    options.databases = (options.databases or options.data / "large/open").resolve()
    return options


def chosen(size, options):
    def has(case, patterns):
        return any(fnmatch(case.name_at(size), f"*{pattern}*") for pattern in patterns)

    wanted = [case for case in CASES if size in case.sizes and not has(case, options.skip)]
    return [case for case in wanted if has(case, options.patterns or [""])]


def rows_of(case, bench):
    """Its rows as they finish, and a last one if it could not go on."""
    signal.alarm(bench.options.timeout)
    try:
        yield from case.run(bench)
    except ModuleNotFoundError as error:
        yield Problem(f"needs {error.name}", is_failure=False)
    except Exception as error:
        traceback.print_exc()
        yield Problem(f"{type(error).__name__}: {error}")
    finally:
        signal.alarm(0)


def give_up(*_):
    raise TimeoutError("The case took longer than --timeout.")


def main():
    options, lines, started = parsed(), [], time.monotonic()
    for module in MODULES:
        import_module(f"cases.{module}")
    plan = {size: chosen(size, options) for size in SIZES}
    names = [case.name_at(size) for size, cases in plan.items() for case in cases]
    if not names:
        sys.exit("No case has such a name. --list prints the names.")
    if options.list:
        print(*names, sep="\n")
        return
    signal.signal(signal.SIGALRM, give_up)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with ExitStack() as stack:
        stack.callback(report.show_table, lines)  # Also after Ctrl-C, with what there is.
        shared = stack.enter_context(closing(Shared(options)))
        for size, cases in plan.items():
            with closing(Bench(shared, size)) as bench:
                for case in cases:
                    for row in rows_of(case, bench):
                        lines.append(line := report.Line(case, size, row))
                        report.show_line(line, time.monotonic() - started)
    sys.exit(any(line.has_failed for line in lines))


if __name__ == "__main__":
    main()
