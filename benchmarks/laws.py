"""Put the laws to every family, process and estimator that is registered, in every combination that can be fitted."""

import argparse
import json
import multiprocessing
import os
import sys
import time
from collections import Counter
from itertools import groupby
from pathlib import Path

from latentarma.laws import suite
from latentarma.laws.check import verdicts_of


def outcomes(tasks: list[suite.Task]) -> list[suite.Outcome]:
    return list(suite.outcomes_of(tasks))


def chosen(task: suite.Task, options: argparse.Namespace) -> bool:
    case = task[0]
    return (
        case.model.family_name in (options.families or [case.model.family_name])
        and case.method in (options.methods or [case.method])
        and case.method not in options.without
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--families", nargs="*", help="only these")
    parser.add_argument("--methods", nargs="*", help="only these")
    parser.add_argument("--without", nargs="*", default=[], help="methods to leave out")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--workers", type=int, default=os.cpu_count())
    parser.add_argument("--log", type=Path, help="keep each outcome here, and repeat only what is lacking or broken")
    options = parser.parse_args()

    lines = options.log.read_text().splitlines() if options.log and options.log.exists() else []
    known = {(each.law, each.case): each for each in (suite.Outcome(*json.loads(line)) for line in lines)}
    known = {key: each for key, each in known.items() if each.result not in (suite.BROKEN, suite.NOT_REACHED)}
    tasks = suite.planned(suite.whole_product(options.seed))
    tasks = [task for task in tasks if chosen(task, options)]
    left = [(case, [law for law in laws if (law.name, case.label) not in known]) for case, laws in tasks]
    left = [task for task in left if task[1]]
    print(f"{len(tasks):,} cases, of which {len(left):,} are to be run", flush=True)

    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", LATENTARMA_THREADS="1")
    by_model = [list(group) for _, group in groupby(left, key=lambda task: task[0].model)]
    started = time.monotonic()
    with multiprocessing.get_context("spawn").Pool(options.workers) as pool:
        for batch in pool.imap_unordered(outcomes, by_model):
            known |= {(each.law, each.case): each for each in batch}
            for each in batch:
                if each.result == suite.BROKEN:
                    print(f"{each.case} | {each.law} | {each.detail}", flush=True)
            if options.log:
                with options.log.open("a") as log:
                    log.writelines(json.dumps(each) + "\n" for each in batch)

    results = [known[law.name, case.label] for case, laws in tasks for law in laws]
    verdicts = verdicts_of(results)
    print(verdicts[["result", "cases"]].to_string())
    print(dict(Counter(each.result for each in results)), f"in {(time.monotonic() - started) / 60:.0f} minutes")
    for reason, count in Counter(each.detail for each in results if each.result == suite.EXEMPT).items():
        print(f"Exempt {count} times: {reason}")
    sys.exit(bool(verdicts.broken))


if __name__ == "__main__":
    main()
