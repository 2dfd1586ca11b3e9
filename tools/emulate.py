"""Run a Python script on the emulated GPU. The processes that it starts have none."""

import argparse
import faulthandler
import runpy
import sys

import gpuad_emulator as emulator


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--races", action="store_true", help="find races and stray accesses")
    parser.add_argument("--shuffle", type=int, metavar="SEED", help="run threads in a random order")
    parser.add_argument("--counts", action="store_true", help="print launches and transfers")
    parser.add_argument("-m", action="store_true", dest="module", help="the script is a module")
    parser.add_argument("script")
    parser.add_argument("arguments", nargs=argparse.REMAINDER)
    options = parser.parse_args()
    if reason := emulator.obstacle():
        sys.exit(f"emulate: {reason}")

    faulthandler.enable()  # Without --races, a stray access may crash Python.
    emulator.install(options.races)
    emulator.shuffle(options.shuffle)
    sys.argv = [options.script, *options.arguments]
    status: str | int | None = 0
    try:
        (runpy.run_module if options.module else runpy.run_path)(sys.argv[0], run_name="__main__")
    except SystemExit as stop:
        status = stop.code
    finally:
        if options.counts:
            print("emulate: counts", emulator.counts(), sep="\n", file=sys.stderr)
        problems = emulator.take_problems()
        for problem in problems:
            print(f"emulate: {problem}", file=sys.stderr)
    sys.exit(status or int(bool(problems)))


if __name__ == "__main__":
    main()
