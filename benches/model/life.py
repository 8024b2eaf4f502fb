#!/usr/bin/env python3
"""Makes the table and the plot of docs/life-test.md.

    life.py run PATH_OF_STRIPEWISE > results.jsonl
    life.py show docs/life-test.svg < results.jsonl
"""

import json
import math
import subprocess
import sys
from html import escape

RUNS = """
mirror:2 --disks 6 --disk-mttf 42h
rs:4+2 --disks 8 --disk-mttf 32h
rs:4+2 --disks 6 --extents 8 --disk-mttf 50h --replacement-wait 1h
rs:4+2 --disks 7 --extents 16 --disk-mttf 42h --replacement-wait 2h --grace 15m
lrc:12+2+2 --disks 16 --extents 12 --disk-mttf 30h
hlrc:3+1/3+1 --disks 16 --extents 16 --disk-mttf 26h
ldpc:40+20 --disks 14 --extents 8 --disk-mttf 28h
rs:4+2 --disks 8 --disk-mttf 32h --parallel-writes
rs:4+2 --disks 8 --disk-mttf 32h --weibull 0.7
rs:4+2 --disks 8 --disk-mttf 32h --weibull 5
rs:4+2 --disks 8 --disk-mttf 32h --correlation 0.3
""".strip().splitlines()

LEFT, WIDTH, ROW, TOP = 500, 340, 24, 40
TICKS = [0.25, 0.5, 1, 2, 4]
BROKEN_ASSUMPTIONS = ["--weibull", "--correlation"]


def run(stripewise):
    for arguments in RUNS:
        output = subprocess.check_output([stripewise, "simulate", "--json", *arguments.split()])
        print(json.dumps({"arguments": arguments, **json.loads(output)}), flush=True)


def table(results):
    print("| `stripewise simulate` | Life, in repair times | Deaths | Observed, h | 95% interval | Predicted, h | Ratio |")
    print("|---|---|---|---|---|---|---|")
    for result in results:
        low, high = result["interval_hours"]
        observed, predicted = result["observed_hours"], result["predicted_hours"]
        print(
            f"| `{result['arguments']}` | {result['disk_mttf_hours'] / result['repair_time_hours']:.1f} "
            f"| {result['deaths']:,} | {observed:.0f} | {low:.0f} to {high:.0f} | {predicted:.0f} "
            f"| {observed / predicted:.2f} |"
        )


def plot(results):
    def x(ratio):
        return round(LEFT + WIDTH * math.log(ratio / TICKS[0], TICKS[-1] / TICKS[0]), 1)

    broken = [result for result in results if any(flag in result["arguments"] for flag in BROKEN_ASSUMPTIONS)]
    sound = [result for result in results if result not in broken]
    rows = ["Disks that behave as the model assumes", *sound, "Disks that do not", *broken]
    bottom, right = TOP + ROW * len(rows), LEFT + WIDTH
    size = f"width='{right + 60}' height='{bottom + 50}' viewBox='0 0 {right + 60} {bottom + 50}'"
    yield f"<svg xmlns='http://www.w3.org/2000/svg' {size} font-family='sans-serif' font-size='12'>"
    yield "<rect width='100%' height='100%' fill='white'/>"
    yield "<text x='10' y='22' font-size='15'>Observed time to data loss over the prediction, with its 95% interval</text>"
    yield f"<rect x='{LEFT}' y='{TOP}' width='{x(1) - LEFT:.1f}' height='{bottom - TOP}' fill='#fbeee6'/>"
    for tick in TICKS:
        yield f"<path d='M{x(tick)} {TOP}V{bottom}' stroke='{'#333' if tick == 1 else '#ddd'}'/>"
        yield f"<text x='{x(tick)}' y='{bottom + 16}' text-anchor='middle'>{tick:g}</text>"
    yield f"<text x='{x(1) - 8}' y='{bottom + 36}' text-anchor='end' fill='#b04a00'>the model flatters</text>"
    yield f"<text x='{x(1) + 8}' y='{bottom + 36}' fill='#0072b2'>the model is cautious</text>"
    for row, result in enumerate(rows):
        y = TOP + ROW * row + ROW // 2
        if isinstance(result, str):
            yield f"<text x='10' y='{y + 6}' font-weight='bold'>{result}</text>"
            continue
        hours = [*result["interval_hours"], result["observed_hours"]]
        low, high, mean = (value / result["predicted_hours"] for value in hours)
        colour = "#b04a00" if high < 1 else "#0072b2"
        yield f"<path d='M10 {y + ROW // 2}H{right + 50}' stroke='#e8e8e8'/>"
        yield f"<text x='10' y='{y + 4}'>{escape(result['arguments'])}</text>"
        yield f"<path d='M{x(low)} {y}H{x(high)}' stroke='{colour}' stroke-width='2'/>"
        yield f"<circle cx='{x(mean)}' cy='{y}' r='3.5' fill='{colour}'/>"
        yield f"<text x='{right + 50}' y='{y + 4}' text-anchor='end' fill='{colour}'>{mean:.2f}</text>"
    yield "</svg>\n"


match sys.argv[1:]:
    case ["run", stripewise]:
        run(stripewise)
    case ["show", picture]:
        results = [json.loads(line) for line in sys.stdin]
        table(results)
        with open(picture, "w", encoding="utf-8") as file:
            file.write("\n".join(plot(results)))
    case _:
        sys.exit(__doc__)
