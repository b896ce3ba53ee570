#!/usr/bin/env python3
"""Runs the tests of the build in $BUILD whose names contain any of the arguments."""

import importlib
import sys
import time
import traceback
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import harness


def attempt(entry):
    name, function, arguments = entry
    start = time.monotonic()
    try:
        function(*arguments)
        outcome, detail = "passed", ""
    except harness.Skip as reason:
        outcome, detail = "skipped", f": {reason}"
    except Exception:
        outcome, detail = "failed", "\n" + traceback.format_exc()
    print(f"{outcome:7} {name} ({time.monotonic() - start:.1f} s){detail}", flush=True)
    return outcome


def main():
    for path in sorted(Path(__file__).parent.glob("test_*.py")):
        importlib.import_module(path.stem)
    chosen = [entry for entry in harness.TESTS if any(word in entry[0] for word in sys.argv[1:] or [""])]
    with ThreadPoolExecutor(2) as pool:
        count = Counter(pool.map(attempt, chosen))
    print(f"{count['passed']} passed, {count['failed']} failed" + (f", {count['skipped']} skipped" if count["skipped"] else ""))
    return 1 if count["failed"] or not count["passed"] else 0


if __name__ == "__main__":
    sys.exit(main())
