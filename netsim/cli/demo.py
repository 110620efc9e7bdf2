"""What `make demo` runs. The commands share a process, so that their libraries load once."""

import sys

from netsim.cli import load_for_good, main

SLOTS = 3000  # enough for a verdict on the planned run, which is often undecided after 1,500
COMMANDS = (
    f"run mesh --slots {SLOTS} --out out/mesh/plain --overwrite",
    f"run mesh --slots {SLOTS} --set weights=planned --out out/mesh/planned --overwrite",
    "report out/mesh --out out/demo.html --overwrite",
)

if __name__ == "__main__":
    for command in COMMANDS:
        print(f"\n$ netsim {command}", flush=True)
        load_for_good(command.split()[:1])
        if code := main(command.split()):
            sys.exit(code)
