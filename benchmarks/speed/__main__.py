"""python -m benchmarks.speed --data FOLDER: print a Markdown table. Needs wrk, redis-server and an idle machine."""

import argparse
import tempfile
from pathlib import Path

from threadpoolctl import threadpool_limits

from benchmarks.speed import footprint, in_process, over_http
from benchmarks.speed.measure import Options
from hingeprox.model.warming import warm

PARTS = {
    part.__name__: part
    for part in (
        over_http.constrained,
        in_process.records,
        over_http.bulk,
        over_http.singles,
        over_http.latency,
        in_process.plain_step,
        in_process.one_at_a_time,
        over_http.other_ways_in,
        in_process.against_length,
        in_process.against_width,
        footprint.footprint,
    )
}

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--data", type=Path, required=True, help="the folder of public data")
parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
parser.add_argument("--rounds", type=int, default=5)
parser.add_argument("--seconds", type=int, default=3, help="of each load test")
arguments = parser.parse_args()

warm()
print("| Work | hingeprox | Peer | Ratio | Target |\n|---|---|---|---|---|")
# The stores are kept under the working directory, since a temporary folder in memory would make fsync free.
with tempfile.TemporaryDirectory(prefix=".speed-", dir=".") as scratch, threadpool_limits(1):
    options = Options(arguments.data, Path(scratch).resolve(), arguments.rounds, arguments.seconds)
    for name in arguments.only:
        for row in PARTS[name](options):
            print("|", " | ".join(row), "|", flush=True)
