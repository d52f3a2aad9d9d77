"""python -m benchmarks.accuracy --data FOLDER: the tables of docs/method.md."""

import argparse
from itertools import combinations
from pathlib import Path

import cvxpy as cp
import numpy as np
from scipy import sparse

from benchmarks.problems import PERTURBATIONS, Reference, drawn_constraints, independent_columns, load
from harness import streams
from harness.oracle import LOSSES, constrained_optimum, minimise, rmse
from hingeprox import Model


def coefficients(problem: Reference, model: Model) -> np.ndarray:
    return np.array([model.estimate()["coefficients"][name] for name in problem.names()])


def layers(data: Path) -> None:
    print("| Problem | Order | HPS alone | N-HPS alone | Polished, drawn | Polished, posted |\n" + "|---" * 6 + "|")
    for name in ("plant", "bike", "metro"):
        for order in ("shuffled", "time"):
            problem = load(name, data, in_time_order=order == "time")
            train, perturbed = problem.train, drawn_constraints(problem)
            design, targets = problem.matrix(train), train[problem.target].to_numpy()
            bounded = targets.repeat(PERTURBATIONS)
            best = constrained_optimum(design, targets, perturbed, bounded, problem.tolerance)
            models = [
                Model(problem.spec(solver=solver))
                for solver in ({"polish": False}, {"method": "nhps", "polish": False}, {})
            ]
            for model in models:
                model.learn(train)
            models.append(Model(problem.spec(noisy=False)))
            copies = problem.perturbed(train).with_columns(
                **{key: perturbed[:, j] for j, key in enumerate(problem.numbers)}
            )
            for start in range(0, len(train), 50):
                models[-1].learn(train[start : start + 50])
                models[-1].constrain(copies[PERTURBATIONS * start : PERTURBATIONS * (start + 50)])
            cells = []
            for x in (coefficients(problem, model) for model in models):
                gap, worst = rmse(design @ x - targets) ** 2 / best - 1, np.abs(perturbed @ x - bounded).max()
                cells.append(f"{gap:+.1%}" if abs(gap) > 1e-4 else f"{abs(gap):.0e}")
                cells[-1] += f", {worst / problem.tolerance:.3f}"
            print(f"| {name} | {order} |", " | ".join(cells), "|", flush=True)


def losses(data: Path) -> None:
    print("\n| Problem |", " | ".join(LOSSES), "|\n" + "|---" * (len(LOSSES) + 1) + "|")
    for name, order in (("plant", "shuffled"), ("bike", "shuffled"), ("bike", "time")):
        problem, cells = load(name, data, in_time_order=order == "time"), []
        design, targets = problem.matrix(problem.train), problem.train[problem.target].to_numpy()
        independent = sparse.csr_array(design[:, independent_columns(design)])
        for kind, (keys, loss) in LOSSES.items():
            wanted = 1.0 * (targets > np.median(targets)) if kind == "logistic" else targets
            model = Model(problem.spec(noisy=False, tolerance=None, loss={"kind": kind} | keys))
            model.learn(problem.train, wanted)
            objective = cp.sum(loss(independent @ cp.Variable(independent.shape[1]), wanted))
            # Looser than its default, because some of bike's hours separate the logistic classes.
            best = minimise(objective, tol_gap_rel=1e-5, tol_feas=1e-6)
            reached = cp.sum(loss(cp.Constant(design @ coefficients(problem, model)), wanted)).value
            cells.append(f"{reached / best - 1:.2%}")
        print(f"| {name}, {order} |", " | ".join(cells), "|", flush=True)


def drift(data: Path) -> None:
    print("\n| Stream | `auto` | Best fixed half-life | River |\n|---|---|---|---|")
    problems = [load(name, data) for name in ("air", "plant")]
    real = {each.name: (each.train[each.numbers].to_numpy(), each.train[each.target].to_numpy()) for each in problems}
    for name, stream in (real | {change: streams.drifting(change) for change in streams.CHANGES}).items():
        errors = streams.progressive(*stream, "auto"), streams.best_fixed(*stream), streams.river(*stream)
        print(f"| {name} |", " | ".join(f"{error:.3f}" for error in errors), "|", flush=True)


def intervals(data: Path) -> None:
    print("\n| Stream | Coverage of a 90% interval |\n|---|---|")
    for scale, freedom in streams.NOISES:
        covered = streams.held_out_coverage(scale, freedom)
        print(f"| Student's t noise, scale {scale:g}, {freedom:g} degrees of freedom | {covered:.1%} |")
    air = load("air", data)
    for setting in (None, {"half_life": 100}, "auto"):
        covered = streams.running_coverage(air.train[air.numbers].to_numpy(), air.train[air.target].to_numpy(), setting)
        print(f"| air, drift {setting} | {covered:.1%} |")


def terms(data: Path) -> None:
    print("\n| Problem | Terms | Straight lines | With terms | With `retain` 0 |\n" + "|---" * 5 + "|")
    plant, bike, metro = (load(name, data) for name in ("plant", "bike", "metro"))
    for problem, title, spec in (
        (plant, "Four curves", plant.curved()),
        (plant, "Also a surface for each pair", plant.curved(*combinations(plant.numbers, 2))),
        (bike, "Three curves, `hr` × `workingday`, `hr` × `yr`", bike.curved(("hr", "workingday"), ("hr", "yr"))),
        (metro, "Hour × weekday", metro.spec(noisy=False, tolerance=None, interactions=[["hour", "weekday"]])),
    ):
        cells = []
        for model in map(Model, (problem.spec(noisy=False, tolerance=None), spec, spec | {"retain": 0})):
            model.learn(problem.train)
            cells.append(f"{rmse(model.predict(problem.test) - problem.test[problem.target].to_numpy()):.4g}")
        print(f"| {problem.name} | {title} |", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="the folder of public data")
    for table in (layers, losses, drift, intervals, terms):
        table(parser.parse_args().data)
