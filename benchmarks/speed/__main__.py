"""python -m benchmarks.speed --data FOLDER: print a Markdown table. Needs Linux, wrk and an idle machine."""

import argparse
import shutil
import tempfile
from pathlib import Path

from threadpoolctl import threadpool_limits

from benchmarks.speed import footprint, in_process, over_http, solves, terms, ways_in, windows
from benchmarks.speed.measure import Options
from hingeprox.model.warming import warm

PARTS = {
    part.__name__: part
    for part in (
        over_http.constrained,
        in_process.records,
        terms.curves,
        terms.fleet,
        solves.wide_read,
        solves.quantile,
        solves.infeasible_read,
        over_http.bulk,
        windows.windowed_speed,
        windows.windowed_memory,
        over_http.singles,
        over_http.latency,
        in_process.plain_step,
        in_process.one_at_a_time,
        ways_in.other_ways_in,
        ways_in.line_protocol_memory,
        in_process.against_length,
        in_process.against_width,
        footprint.first_start,
        footprint.footprint,
    )
}
FILES = ("power_plant.csv", "bike_hour.csv", "metro_traffic.csv")

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--data", type=Path, required=True, help="the folder of public data")
parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
parser.add_argument("--rounds", type=int, default=5, help="turns that each side takes")
parser.add_argument("--seconds", type=int, default=1, help="of each load test")
arguments = parser.parse_args()
if absent := [name for name in FILES if not (arguments.data / name).is_file()]:
    parser.error(f"{arguments.data} lacks {', '.join(absent)}; docs/benchmarks.md says what they are")
if "singles" in arguments.only and not shutil.which("wrk"):
    parser.error("the part named singles needs wrk: install it, or leave that part out with --only")

warm()
print("| Work | hingeprox | Peer | Ratio | Target |\n|---|---|---|---|---|")
# The stores are kept under the working directory, since a temporary folder in memory would make fsync free.
with tempfile.TemporaryDirectory(prefix=".speed-", dir=".") as scratch, threadpool_limits(1):
    options = Options(arguments.data, Path(scratch).resolve(), arguments.rounds, arguments.seconds)
    for name in arguments.only:
        for row in PARTS[name](options):
            print("|", " | ".join(row), "|", flush=True)
